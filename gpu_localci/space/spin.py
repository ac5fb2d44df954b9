"""Angular-momentum coupling as small dense tensors.

Every spin is given doubled, so that it is an integer. A spin axis runs from M = S down to M = -S.
"""

from functools import cache
from math import factorial, sqrt

import numpy as np

SINGLET = np.array([[0.0, 1.0], [-1.0, 0.0]])
"""epsilon[sigma, tau]: turns a creation operator into a spinor that transforms like an annihilator."""


def coupled_spins(first: int, second: int) -> range:
    """The doubled spins in first x second."""
    return range(abs(first - second), first + second + 1, 2)


@cache
def clebsch_gordan(first: int, second: int, total: int) -> np.ndarray:
    """<j1 m1, j2 m2 | J M> as an (m1, m2, M) array, from Racah's formula."""
    result = np.zeros((first + 1, second + 1, total + 1))
    if total not in coupled_spins(first, second):
        return result
    excess = (first + second - total) // 2
    triangle = factorial(excess) * factorial(first - excess) * factorial(second - excess)
    for i, j in np.ndindex(first + 1, second + 1):
        k = i + j - excess
        if not 0 <= k <= total:
            continue
        projections = 1
        for count in (i, first - i, j, second - j, k, total - k):
            projections *= factorial(count)
        series = 0.0
        for z in range(excess + 1):
            counts = (z, excess - z, i - z, second - j - z, first - excess - i + z, j - excess + z)
            if min(counts) >= 0:
                series += (-1) ** z / float(np.prod([float(factorial(count)) for count in counts]))
        result[i, j, k] = series * sqrt((total + 1) * triangle * projections / factorial(total + excess + 1))
    return result


def couple(first: np.ndarray, second: np.ndarray, total: int) -> np.ndarray:
    """Couple two multiplets of shape (product states, M) to one of spin `total`, first index slowest."""
    coefficients = clebsch_gordan(first.shape[1] - 1, second.shape[1] - 1, total)
    return np.einsum("am,bn,mnk->abk", first, second, coefficients).reshape(-1, total + 1)


def electron_spins(count: int) -> tuple[int, ...]:
    """The doubled spins of 0, 1 or 2 electrons or holes."""
    return (0, 2) if count == 2 else (count,)


def electron_multiplet(count: int, spin: int) -> np.ndarray:
    """The spin function of 0, 1 or 2 electrons or holes, shape (2**count, M)."""
    return couple(np.eye(2), np.eye(2), spin) if count == 2 else np.eye(count + 1)


@cache
def channel_multiplet(
    holes: int, particles: int, hole_spin: int, particle_spin: int, outer_spin: int, active_spin: int, total: int
) -> np.ndarray:
    """[[holes x particles]^outer x active]^total, shape (2**holes * 2**particles * M_active, M)."""
    outer = couple(electron_multiplet(holes, hole_spin), electron_multiplet(particles, particle_spin), outer_spin)
    return couple(outer, np.eye(active_spin + 1), total)
