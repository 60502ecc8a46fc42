"""The `[campaigns]` settings."""

from keepworth.settings.section import Section


class CampaignsSettings(Section):
    pass
