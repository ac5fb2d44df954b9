"""A molecule rebuilt from the numbers that PySCF dumps as JSON, with none of its text evaluated."""

from typing import Any

import numpy as np
from pyscf import gto

from gpu_localci.errors import InputError
from gpu_localci.io.atom_line import element
from gpu_localci.io.basis_names import recognise
from gpu_localci.io.stored_basis import LETTERS, MAX_PRIMITIVES, Atom, Shell, stored_molecule


def dumped_molecule(dump: dict[str, Any], name: str) -> tuple[gto.Mole, np.ndarray]:
    """The neutral molecule, and its AO for each of the dumped one's.

    A malformed dump raises LookupError, TypeError or ValueError.
    """
    if dump.get("a") is not None or dump.get("_pseudo") or dump.get("nucmod"):
        raise InputError(
            f"{name} has a periodic cell, GTH pseudopotentials or finite nuclei, which are not read; "
            "for a molecule, pass the PySCF object itself to MRCI"
        )
    values, cart = np.array(dump["_env"], dtype=float).ravel(), bool(dump.get("cart"))

    def numbers(start: int, count: int) -> np.ndarray:
        if start < 0 or count < 1 or start + count > len(values):
            raise ValueError("an index lies outside the molecule's data")
        return values[start : start + count]

    atoms = [
        _atom(str(label), numbers(int(row[gto.PTR_COORD]), 3), int(row[gto.CHARGE_OF]), dict(dump.get("_ecp") or {}))
        for (label, _), row in zip(dump["_atom"], dump["_atm"], strict=True)
    ]
    shells = []
    for atom, momentum, primitives, contractions, _, first_exponent, first, _ in np.array(dump["_bas"], int).tolist():
        if not (0 <= atom < len(atoms) and 0 <= momentum < len(LETTERS) and 0 < contractions <= MAX_PRIMITIVES):
            raise ValueError("a shell is out of range")
        exponents = numbers(first_exponent, primitives)
        Shell(atom, momentum, exponents, np.ones(primitives)).check(name)
        for row in numbers(first, primitives * contractions).reshape(contractions, primitives):
            shells.append(Shell(atom, momentum, exponents, row / gto.gto_norm(momentum, exponents)))
            shells[-1].check(name)
    mol, places = stored_molecule(atoms, shells, cart, name)
    mol.basis_name = recognise(atoms, shells)
    return mol, np.concatenate([np.arange(place.start, place.stop) for place in places])


def _atom(label: str, position: np.ndarray, charge: int, potentials: dict[str, Any]) -> Atom:
    letters = "".join(filter(str.isalpha, label))
    # A ghost is written as GHOST-He or X-He.
    symbol = element(letters) or element(letters.removeprefix("GHOST").removeprefix("X") or "H")
    if symbol is None:
        raise ValueError(f"{label[:20]!r} is not an element")
    stored = potentials.get(label, potentials.get(symbol)) if charge else None
    potential = _potential(*stored) if stored else None
    if charge not in (0, gto.charge(symbol) - (potential[0] if potential else 0)) or charge < 0:
        raise ValueError(f"{symbol} cannot have nuclear charge {charge}")
    return Atom(symbol, position.tolist(), charge, potential)


def _potential(electrons: Any, channels: Any) -> list[Any]:
    """PySCF's nested lists, as numbers only: by angular momentum, by power of r, then (exponent, coefficient)."""
    checked = []
    for momentum, powers in channels:
        radial = [[[float(term[0]), float(term[1])] for term in terms] for terms in powers]
        terms = np.array([term for terms in radial for term in terms]).reshape(-1, 2)
        if momentum not in range(-1, 6) or len(radial) > 7 or not np.isfinite(terms).all() or (terms[:, 0] <= 0).any():
            raise ValueError("a core potential is out of range")
        checked.append([int(momentum), radial])
    return [int(electrons), checked]
