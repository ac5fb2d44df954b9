"""Estimates of the complete-basis-set (CBS) limit from energies in several basis sets (Roskop et al. 2013)."""

from collections.abc import Mapping
from math import isfinite
from numbers import Integral, Real

from gpu_localci.errors import InputError


def _largest(energies: Mapping[int, float], count: int) -> tuple[list[int], list[float]]:
    """The `count` largest cardinal numbers, ascending, and their energies."""
    if not isinstance(energies, Mapping) or not all(isinstance(x, Integral) and x >= 2 for x in energies):
        raise InputError("give the energies by cardinal number, as in {3: e_triple_zeta, 4: e_quadruple_zeta}")
    if len(energies) < count:
        raise InputError(f"this extrapolation needs {count} basis sets, not {len(energies)}: add a larger one")
    cardinals = sorted(energies)[-count:]
    for x in cardinals:
        if not isinstance(energies[x], Real) or not isfinite(energies[x]):
            raise InputError(f"the energy for X = {x} is {energies[x]!r}: give that of a converged calculation")
    return cardinals, [float(energies[x]) for x in cardinals]


def extrapolate_correlation(energies: Mapping[int, float]) -> float:
    """E(CBS) of E(X) = E(CBS) + A / X^3, through the two largest cardinal numbers X (equation 13).

    `energies` are correlation energies without [2]_R12, which removes this very term.
    """
    (x, y), (small, large) = _largest(energies, 2)
    return (y**3 * large - x**3 * small) / (y**3 - x**3)


def extrapolate_reference(energies: Mapping[int, float]) -> float:
    """E(CBS) of E(X) = E(CBS) + A exp(-b X), through the three largest cardinal numbers X (equation 14).

    `energies` are SCF or CASSCF energies.
    """
    (x, y, z), (small, middle, large) = _largest(energies, 3)
    if y - x != z - y:
        raise InputError(f"the cardinal numbers {x}, {y} and {z} are not evenly spaced: take consecutive basis sets")
    first, second = middle - small, large - middle
    if not first < second <= 0:
        raise InputError(
            f"the reference energies {small:.8f}, {middle:.8f} and {large:.8f} do not fall by ever smaller steps, "
            "so they have no exponential limit: check that all are of the same state and active space"
        )
    return large + second**2 / (first - second)


def composite_energy(e_tot: float, e_ref: float, e_ref_large: float) -> float:
    """The starred energy, such as MRCI*: the correlation of one basis set on the reference energy of a larger one.

    `e_tot` may include [2]_R12, but not [2]_S, which estimates the same change in the reference energy.
    """
    return e_ref_large + (e_tot - e_ref)
