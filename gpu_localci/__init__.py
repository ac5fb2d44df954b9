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
from gpu_localci.workflows.curve import Curve
from gpu_localci.workflows.pictures import plot_pairs, write_active_cubes, write_active_molden
from gpu_localci.workflows.scan import scan

__all__ = [
    "GVB",
    "MRCI",
    "PNO",
    "Centroids",
    "ConvergenceError",
    "ConvergenceWarning",
    "Curve",
    "DeviceError",
    "Hybrid",
    "InputError",
    "InsufficientMemoryError",
    "LocalCIError",
    "Spheres",
    "__version__",
    "plot_pairs",
    "scan",
    "write_active_cubes",
    "write_active_molden",
]
