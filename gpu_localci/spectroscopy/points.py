"""The points of a potential curve, checked and in order."""

import numpy as np
from numpy.typing import ArrayLike

from gpu_localci.errors import InputError

FEWEST_POINTS = 5
"""A quartic, the least that the constants need."""

SAME_DISTANCE, SAME_ENERGY = 1e-8, 1e-7


def sorted_points(distances: ArrayLike, energies: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """By rising distance, without repeats and without the points whose energy is NaN, as a failed one's is."""
    try:
        r, e = np.asarray(distances, dtype=float), np.asarray(energies, dtype=float)
    except (TypeError, ValueError):
        raise InputError("distances and energies must be lists of real numbers") from None
    if r.ndim != 1 or r.shape != e.shape:
        raise InputError(f"there are {r.size} distances and {e.size} energies: give two flat lists of one length")
    if not (np.isfinite(r) & (r > 0)).all() or np.isinf(e).any():
        raise InputError("distances must be positive and energies finite: remove the other points")
    order = np.argsort(r[~np.isnan(e)], kind="stable")
    r, e = r[~np.isnan(e)][order], e[~np.isnan(e)][order]
    repeated = np.diff(r, prepend=-1.0) < SAME_DISTANCE
    if (clash := repeated & (np.abs(np.diff(e, prepend=0.0)) > SAME_ENERGY)).any():
        raise InputError(f"there are different energies at {r[clash][0]:g} angstrom: keep one of them")
    if (count := np.count_nonzero(~repeated)) < FEWEST_POINTS:
        raise InputError(
            f"the curve has {count} points: give at least {FEWEST_POINTS}, and best nine, near its minimum"
        )
    return r[~repeated], e[~repeated]


def well(distances: np.ndarray, energies: np.ndarray) -> int:
    """The index of the lowest point with no lower neighbour. An end is never one: MP2's curve falls for ever."""
    inner = energies[1:-1]
    minima = 1 + np.flatnonzero((inner < energies[:-2]) & (inner <= energies[2:]))
    if not minima.size:
        side = "shorter" if energies[0] <= energies[-1] else "longer"
        raise InputError(
            f"the curve has no minimum between {distances[0]:g} and {distances[-1]:g} angstrom: "
            f"add {side} distances, or check that the state is bound"
        )
    return int(minima[energies[minima].argmin()])
