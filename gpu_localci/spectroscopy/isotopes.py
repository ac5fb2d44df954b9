"""Isotopes and their masses, from QCElemental's copy of NIST's table."""

import re
from collections.abc import Sequence
from math import inf
from numbers import Real
from typing import NamedTuple

from gpu_localci.errors import InputError

Atoms = Sequence[str | float]
"""Two atoms, each a symbol, an isotope such as "13C" or "D", or a mass in dalton."""


class Isotope(NamedTuple):
    """`element` is None for a bare mass, which is in dalton."""

    label: str
    element: str | None
    mass: float


def isotope(atom: str | float) -> Isotope:
    """A bare symbol stands for the element's most abundant isotope."""
    if isinstance(atom, Real) and not isinstance(atom, bool) and 0 < float(atom) < inf:
        return Isotope(f"{atom:g}", None, float(atom))
    match = re.fullmatch(r"(\d{0,3})-?([a-z]{1,2})-?(\d{0,3})", str(atom).strip(), re.ASCII | re.IGNORECASE)
    if match and not (match[1] and match[3]):
        from qcelemental import periodictable
        from qcelemental.exceptions import NotAnElementError

        name = match[2] + match[1] + match[3]
        try:
            if (mass := periodictable.to_mass(name)) > 0:
                element = periodictable.to_E(name)
                return Isotope(f"{periodictable.to_A(name)}{element}", element, mass)
        except NotAnElementError:
            pass
    raise InputError(f"{atom!r} is not an atom: give a symbol, an isotope such as 13C or D, or a mass in dalton")


def isotopes(atoms: Atoms) -> tuple[Isotope, Isotope]:
    if isinstance(atoms, str) or not hasattr(atoms, "__len__") or len(atoms) != 2:
        raise InputError(f"atoms={atoms!r} is not valid: give two, such as ('H', 'F') or ('13C', '16O')")
    return isotope(atoms[0]), isotope(atoms[1])


def reduced_mass(atoms: Atoms) -> float:
    """From the masses of the neutral atoms, in dalton."""
    first, second = isotopes(atoms)
    return first.mass * second.mass / (first.mass + second.mass)


def check_substitution(atoms: Atoms, substituted: Atoms) -> None:
    """Raise InputError unless both are isotopologues of one molecule, in either order."""
    old, new = ([atom.element for atom in isotopes(pair)] for pair in (atoms, substituted))
    for order in new, new[::-1]:
        if all(a is None or b is None or a == b for a, b in zip(old, order, strict=True)):
            return
    names = (" and ".join(map(str, pair)) for pair in (substituted, atoms))
    raise InputError("{} are not isotopes of {}: keep the elements, and change only the mass numbers".format(*names))
