"""Vibrational levels by the sinc discrete variable representation of Colbert and Miller, as in Roskop 2013."""

from collections.abc import Callable
from math import ceil, inf, pi, sqrt
from numbers import Integral

import numpy as np
from scipy import linalg, optimize

from gpu_localci.errors import InputError
from gpu_localci.spectroscopy.gaussians import GaussianFit
from gpu_localci.spectroscopy.isotopes import Atoms, reduced_mass
from gpu_localci.spectroscopy.units import BOHR, DALTON, WAVENUMBER

POINTS_PER_WAVELENGTH = 5
FEWEST_POINTS, MOST_POINTS = 250, 6000

TOLERANCE = 0.5
"""A level that moves by more with what is assumed outside the curve's points is left out, in cm-1."""

Potential = Callable[[np.ndarray], np.ndarray]


def vibrational_levels(
    potential: Potential, atoms: Atoms, r_min: float, r_max: float, *, j: int = 0, points: int | None = None
) -> np.ndarray:
    """The levels below both ends of the potential, in cm-1 above its minimum. The first is the zero-point energy.

    On a grid of spacing d, T[m, n] = (-1)^(m - n) / (2 mu d^2) times pi^2 / 3 for m = n, and else 2 / (m - n)^2.

    Args:
        potential: Gives energies in hartree for an array of distances in angstrom.
        atoms: Two symbols, isotopes such as "13C" or "D", or masses in dalton.
        r_min, r_max: The ends of the grid, which act as walls: a level that reaches them comes out too high.
        j: The rotational quantum number, which adds j (j + 1) / (2 mu r^2).
        points: By default five to the shortest wavelength.
    """
    mass = reduced_mass(atoms) * DALTON
    if not isinstance(j, Integral) or j < 0 or not (0 if j else -inf) < r_min < r_max < inf:
        raise InputError("give a whole number j >= 0 and finite r_min < r_max, with r_min above 0 if j is")
    sample = np.linspace(r_min, r_max, 2001)
    values = _values(potential, sample)
    if (lowest := int(values.argmin())) in (0, len(sample) - 1):
        raise InputError(f"the potential is lowest at {sample[lowest]:g} angstrom: choose a range around its well")
    refined = optimize.minimize_scalar(
        lambda r: _values(potential, np.array([r]))[0], bounds=sample[[lowest - 1, lowest + 1]], options={"xatol": 1e-9}
    )
    bottom = min(refined.fun, values[lowest])
    depth = min(values[0], values[-1]) - bottom
    if points is None:
        wavelengths = (r_max - r_min) / BOHR * sqrt(2 * mass * depth) / (2 * pi)
        points = max(FEWEST_POINTS, ceil(POINTS_PER_WAVELENGTH * wavelengths))
    if not isinstance(points, Integral) or not 3 <= points <= MOST_POINTS:
        raise InputError(
            f"the grid would have {points} points, but may have 3 to {MOST_POINTS}: "
            "check the units of the curve, or shorten its range"
        )

    grid, spacing = np.linspace(r_min, r_max, points, retstep=True)
    steps = np.arange(1, points)
    hamiltonian = linalg.toeplitz([pi**2 / 3, *(2 * (-1.0) ** steps / steps**2)]) / (2 * mass * (spacing / BOHR) ** 2)
    diagonal = _values(potential, grid) - bottom + (j * (j + 1) / (2 * mass * (grid / BOHR) ** 2) if j else 0)
    # No level reaches so far up a wall, whose full height would only cost digits.
    hamiltonian += np.diag(np.minimum(diagonal, 1e4 * depth))
    levels = np.linalg.eigvalsh(hamiltonian)
    return levels[levels < depth] * WAVENUMBER


def _values(potential: Potential, distances: np.ndarray) -> np.ndarray:
    values = np.asarray(potential(distances), dtype=float)
    if values.shape != distances.shape or not np.isfinite(values).all():
        raise InputError("the potential must give one finite energy for each distance in an array: check its range")
    return values


def determined_levels(fit: GaussianFit, atoms: Atoms) -> np.ndarray:
    """Those levels of a fitted curve that its points determine, in cm-1 above the fit's minimum.

    A wave function reaches beyond the points. The fit is continued there by parabolas, and again by tangents in
    a smaller box, and the levels are kept as far as both agree and their turning points are among the points.
    """
    span, inside = fit.r_max - fit.r_min, fit(np.linspace(fit.r_min, fit.r_max, 2001))
    inner = min(0.9 * fit.r_min, span)
    curved = vibrational_levels(_continued(fit, 1.0), atoms, fit.r_min - inner, fit.r_max + span / 2)
    straight = vibrational_levels(_continued(fit, 0.0), atoms, fit.r_min - inner, fit.r_max + span / 4)
    count = min(len(curved), len(straight))
    ceiling = (min(inside[0], inside[-1]) - inside.min()) * WAVENUMBER
    sound = (np.abs(curved[:count] - straight[:count]) < TOLERANCE) & (curved[:count] < ceiling)
    return curved[: int(np.cumprod(sound).sum())]


def _continued(fit: GaussianFit, bending: float) -> Potential:
    """The fit, going on from each end with its slope and `bending` times its curvature, but never downhill."""

    def potential(distances: np.ndarray) -> np.ndarray:
        values = fit(np.clip(distances, fit.r_min, fit.r_max))
        for end, direction in (fit.r_min, -1), (fit.r_max, 1):
            slope, curvature = fit.derivatives(end)
            slope, curvature = max(direction * slope, 0.0), bending * curvature
            beyond = np.clip(direction * (distances - end), 0, slope / -curvature if curvature < 0 else inf)
            values = values + slope * beyond + curvature * beyond**2 / 2
        return values

    return potential
