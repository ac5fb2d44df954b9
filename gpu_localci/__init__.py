"""Local multireference configuration interaction on GPUs and CPUs."""

from gpu_localci.errors import (
    ConvergenceError,
    ConvergenceWarning,
    DeviceError,
    InputError,
    InsufficientMemoryError,
    LocalCIError,
)
from gpu_localci.hybrid import Hybrid
from gpu_localci.locality.schemes import PNO, Centroids, Spheres
from gpu_localci.mrci import MRCI
from gpu_localci.reference.gvb import GVB
from gpu_localci.version import __version__

__all__ = [
    "GVB",
    "MRCI",
    "PNO",
    "Centroids",
    "ConvergenceError",
    "ConvergenceWarning",
    "DeviceError",
    "Hybrid",
    "InputError",
    "InsufficientMemoryError",
    "LocalCIError",
    "Spheres",
    "__version__",
]
