"""The `[operation]` settings."""

from keepworth.settings.section import Section


class OperationSettings(Section):
    pass
