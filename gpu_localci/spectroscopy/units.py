"""Conversions to and from atomic units."""

from pyscf.data import nist
from scipy import constants

BOHR = nist.BOHR
"""In angstrom, as PySCF converts geometries."""

WAVENUMBER = constants.value("hartree-inverse meter relationship") / 100
ELECTRONVOLT = constants.value("Hartree energy in eV")
KILOJOULE = constants.value("Hartree energy") * constants.Avogadro / 1000
KILOCALORIE = KILOJOULE / constants.calorie
"""A hartree in cm-1, eV, kJ/mol and kcal/mol."""

DALTON = 1 / constants.value("electron mass in u")
"""In electron masses."""
