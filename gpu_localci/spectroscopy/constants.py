"""Spectroscopic constants from the derivatives of a curve at its minimum (Bochevarov 2006, equations 9 to 11)."""

from dataclasses import dataclass
from math import factorial, sqrt

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from gpu_localci.errors import InputError
from gpu_localci.spectroscopy.isotopes import Atoms, reduced_mass
from gpu_localci.spectroscopy.points import sorted_points, well
from gpu_localci.spectroscopy.units import BOHR, DALTON, WAVENUMBER

DEGREE, POINTS = 8, 9

WINDOW = 0.12
"""All points within this fraction of the bond length are fitted, which averages noise, and at least POINTS."""


@dataclass(frozen=True, kw_only=True)
class Constants:
    """The constants of E(v, J) = we (v + 1/2) - wexe (v + 1/2)^2 + B_v J (J + 1) - centrifugal J^2 (J + 1)^2.

    Attributes:
        re, e_min: The minimum, in angstrom and hartree.
        we, wexe, be, alpha_e, centrifugal: In cm-1, with B_v = be - alpha_e (v + 1/2).
        uncertainty: By name, how much each changes with a simpler polynomial. It shows noise and coarse grids.
    """

    re: float
    e_min: float
    we: float
    wexe: float
    be: float
    alpha_e: float
    centrifugal: float
    uncertainty: dict[str, float]

    @property
    def zpe_dunham(self) -> float:
        """The zero-point energy to second order, Y00 + we / 2 - wexe / 4, in cm-1."""
        coupling = self.alpha_e * self.we / (12 * self.be)
        return self.be / 4 + coupling + coupling**2 / self.be + self.we / 2 - self.wexe / 2


def spectroscopic_constants(distances: ArrayLike, energies: ArrayLike, atoms: Atoms) -> Constants:
    """From a polynomial through the points near the minimum.

    The variable is (r - r0) / (r + r0), in which coarse grids converge far better than in r. The degree is 8,
    or lower if noise in the energies makes the fourth derivative less certain with that.

    Args:
        distances, energies: In angstrom and hartree, in any order.
        atoms: Two symbols, isotopes such as "13C" or "D", or masses in dalton.
    """
    mass, (r, e) = reduced_mass(atoms) * DALTON, sorted_points(distances, energies)
    lowest = well(r, e)
    centre, offset = r[lowest], e[lowest]
    away = np.abs(np.log(r / centre))
    near = np.argsort(away, kind="stable")[: max(POINTS, np.count_nonzero(away <= WINDOW))]

    def fitted(degree: int, pole: float = centre) -> dict[str, float] | None:
        minimum = _derivatives(r[near] / BOHR, e[near] - offset, degree, centre / BOHR, pole / BOHR)
        return None if minimum is None else _constants(*minimum, mass)

    fits = {degree: fitted(degree) for degree in range(4, min(DEGREE, len(near) - 1) + 1)}
    # On an even grid, odd and even derivatives improve in turn, so a fit is judged by the one two degrees lower.
    pairs = [(fits[degree], fits[max(degree - 2, 4)]) for degree in fits if degree > 5 or degree == max(fits) > 4]
    pairs = pairs or [(fits[4], fitted(4, pole=1e3 * centre))]
    candidates = [(fit, {name: abs(fit[name] - other[name]) for name in fit}) for fit, other in pairs if fit and other]
    if not candidates:
        raise InputError(
            f"the points near {centre:g} angstrom do not form a smooth minimum: give more of them, with more digits"
        )
    values, uncertainty = min(candidates, key=lambda candidate: candidate[1]["wexe"] + candidate[1]["we"])
    return Constants(**values | {"e_min": float(values["e_min"] + offset)}, uncertainty=uncertainty)


def _derivatives(r: np.ndarray, e: np.ndarray, degree: int, centre: float, pole: float) -> tuple[float, list] | None:
    """The minimum nearest `centre` of a polynomial in (r - centre) / (r + pole), and derivatives 0 to 4 by r there."""
    x = (r - centre) / (r + pole)
    polynomial = Polynomial.fit(x, e, degree, full=True)[0]  # `full` turns off the warning about rank
    slope, curvature = polynomial.deriv(), polynomial.deriv(2)
    place = 0.0
    for _ in range(50):
        if curvature(place) <= 0 or not x.min() <= place <= x.max():
            return None
        step = slope(place) / curvature(place)
        place -= step
        if abs(step) < 1e-12 * np.ptp(x):
            break
    else:
        return None
    length = (centre + pole * place) / (1 - place)
    shift = Polynomial([0, *((place - 1) * (-1 / (length + pole)) ** n for n in range(1, 5))])
    series = Polynomial([polynomial.deriv(n)(place) / factorial(n) for n in range(5)])(shift)
    return float(length), [float(series.deriv(n)(0.0)) for n in range(5)]


def _constants(r: float, derivatives: list[float], mass: float) -> dict[str, float]:
    """From atomic units."""
    energy, _, second, third, fourth = derivatives
    b, w = 1 / (2 * mass * r**2), sqrt(second / mass)
    return {
        "re": r * BOHR,
        "e_min": energy,
        "we": w * WAVENUMBER,
        "wexe": b**2 * r**4 / (4 * w**2) * (10 * b * r**2 * third**2 / (3 * w**2) - fourth) * WAVENUMBER,
        "be": b * WAVENUMBER,
        "alpha_e": -2 * b**2 / w * (2 * b * r**3 * third / w**2 + 3) * WAVENUMBER,
        "centrifugal": 4 * b**3 / w**2 * WAVENUMBER,
    }
