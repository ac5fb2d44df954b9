"""The errors that users can act on. Each message names the cause and the cure."""


class LocalCIError(Exception):
    """Base class of the package's own errors."""


class InputError(LocalCIError, ValueError):
    """An argument or input file that cannot be used."""


class ConvergenceError(LocalCIError, RuntimeError):
    """An iteration that did not converge, so that there is no result."""


class InsufficientMemoryError(LocalCIError, MemoryError):
    """A calculation that does not fit in the memory allowed."""


class DeviceError(LocalCIError, RuntimeError):
    """A GPU that was asked for but is missing or fails its self-check."""


class ConvergenceWarning(RuntimeWarning):
    """A calculation that returned with `converged` False, as PySCF's do."""
