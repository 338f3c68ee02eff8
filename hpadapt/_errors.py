"""The exception and the warnings that users can catch."""


class InputError(ValueError):
    """A fault in the input that the user can mend. The message names the cause, the place and the way out."""


class AccuracyWarning(UserWarning):
    """A result is less accurate than was asked for, or a figure in it has no finite value."""


class InputWarning(UserWarning):
    """The input was accepted, but may not mean what its author intended."""
