"""Spectroscopy of a diatomic molecule from its potential curve. Distances are in angstrom."""

from gpu_localci.spectroscopy.constants import Constants, spectroscopic_constants
from gpu_localci.spectroscopy.dvr import vibrational_levels
from gpu_localci.spectroscopy.gaussians import GaussianFit, fit_gaussians
from gpu_localci.spectroscopy.plot import plot_spectra
from gpu_localci.spectroscopy.spectrum import Spectrum, analyze_curve, analyze_states

__all__ = [
    "Constants",
    "GaussianFit",
    "Spectrum",
    "analyze_curve",
    "analyze_states",
    "fit_gaussians",
    "plot_spectra",
    "spectroscopic_constants",
    "vibrational_levels",
]
