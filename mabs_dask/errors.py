"""What the package raises and warns with. Every layer may import this module."""


class InputError(ValueError):
    """The data or the settings cannot be used. The message is one line that names the cause."""


class RunError(RuntimeError):
    """Valid work could not be finished: a full disk, a corrupt chunk, no workers."""


class InputWarning(UserWarning):
    """The input was read, but may not mean what the fit will take it to mean."""


class FitWarning(UserWarning):
    """The fit finished, but should not be trusted as it stands."""
