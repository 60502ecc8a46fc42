"""The `[pricing]` settings."""

from keepworth.settings.section import Section


class PricingSettings(Section):
    pass
