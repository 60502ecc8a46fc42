"""The `[inputs]` settings."""

from keepworth.settings.section import Section


class InputsSettings(Section):
    pass
