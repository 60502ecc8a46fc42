"""The `[spend]` settings."""

from keepworth.settings.section import Section


class SpendSettings(Section):
    pass
