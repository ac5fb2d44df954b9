"""Local multireference configuration interaction on GPUs and CPUs."""

from gpu_localci.corrections.density_set import DensitySet
from gpu_localci.corrections.extrapolation import composite_energy, extrapolate_correlation, extrapolate_reference
from gpu_localci.corrections.mrmp2 import MRMP2
from gpu_localci.corrections.r12 import R12
from gpu_localci.errors import (
    ConvergenceError,
    ConvergenceWarning,
    DeviceError,
    InputError,
    InsufficientMemoryError,
    LocalCIError,
)
from gpu_localci.hybrid import Hybrid, follow_active
from gpu_localci.io.curve import read_curve
from gpu_localci.io.density.reader import read_density
from gpu_localci.io.density.writer import write_density
from gpu_localci.io.fcidump import read_fcidump
from gpu_localci.io.molden import read_molden
from gpu_localci.io.molden_out import write_molden, write_natural_orbitals
from gpu_localci.io.pyscf_checkpoint import read_checkpoint
from gpu_localci.io.qcschema import to_qcschema, write_qcschema
from gpu_localci.locality.schemes import PNO, Centroids, Spheres
from gpu_localci.mrci import MRCI
from gpu_localci.ranks import use_mpi
from gpu_localci.reference.gvb import GVB
from gpu_localci.spectroscopy import (
    Spectrum,
    analyze_curve,
    analyze_states,
    fit_gaussians,
    plot_spectra,
    spectroscopic_constants,
    vibrational_levels,
)
from gpu_localci.version import __version__
from gpu_localci.workflows.bde import bde
from gpu_localci.workflows.bde_result import BondEnergy
from gpu_localci.workflows.curve import Curve
from gpu_localci.workflows.pictures import plot_pairs, write_active_cubes, write_active_molden
from gpu_localci.workflows.scan import scan
from gpu_localci.workflows.spectro import spectro

__all__ = [
    "GVB",
    "MRCI",
    "MRMP2",
    "PNO",
    "R12",
    "BondEnergy",
    "Centroids",
    "ConvergenceError",
    "ConvergenceWarning",
    "Curve",
    "DensitySet",
    "DeviceError",
    "Hybrid",
    "InputError",
    "InsufficientMemoryError",
    "LocalCIError",
    "Spectrum",
    "Spheres",
    "__version__",
    "analyze_curve",
    "analyze_states",
    "bde",
    "composite_energy",
    "extrapolate_correlation",
    "extrapolate_reference",
    "fit_gaussians",
    "follow_active",
    "plot_pairs",
    "plot_spectra",
    "read_checkpoint",
    "read_curve",
    "read_density",
    "read_fcidump",
    "read_molden",
    "scan",
    "spectro",
    "spectroscopic_constants",
    "to_qcschema",
    "use_mpi",
    "vibrational_levels",
    "write_active_cubes",
    "write_active_molden",
    "write_density",
    "write_molden",
    "write_natural_orbitals",
    "write_qcschema",
]
