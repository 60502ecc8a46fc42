"""The error that users can put right themselves."""


class InputError(ValueError):
    """A fault in the input or the settings. The message names the place, the cause and the cure."""
