"""The closed shells, active space and spin that a file's occupation numbers imply, or that the user asks for."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from pyscf import mcscf, scf

from gpu_localci.errors import InputError
from gpu_localci.space.csf import MAX_ACTIVE_ORBITALS

WHOLE = 1e-6
"""An occupation this close to 0 or 2 is not active."""


@dataclass(frozen=True)
class Request:
    """What the user says about the state. The readers document the fields."""

    charge: int | None = None
    multiplicity: int | None = None
    cas: Sequence[int] | None = None
    active: Sequence[int] | None = None

    def __post_init__(self) -> None:
        for name in ("cas", "active"):
            if isinstance(values := getattr(self, name), np.ndarray):
                object.__setattr__(self, name, values.tolist())
        for name, valid, expected in (
            ("charge", isinstance(self.charge, Integral), "a whole number"),
            ("multiplicity", _counts([self.multiplicity]) and self.multiplicity, "2S + 1, a whole number from 1"),
            ("cas", _counts(self.cas) and np.size(self.cas or ()) == 2, "(electrons, orbitals)"),
            ("active", _counts(self.active), "a list of orbital indices from 0"),
        ):
            if getattr(self, name) is not None and not valid:
                raise InputError(f"{name}={getattr(self, name)!r} is not valid: give {expected}")

    @property
    def names_space(self) -> bool:
        return self.cas is not None or self.active is not None


def _counts(values: Any) -> bool:
    return isinstance(values, list | tuple | range) and all(isinstance(n, Integral) and int(n) >= 0 for n in values)


@dataclass(frozen=True, eq=False)
class Partition:
    """Indices of the file's orbitals, the active electrons, and the doubled spin."""

    closed: np.ndarray
    active: np.ndarray
    virtual: np.ndarray
    electrons: int
    spin: int

    @property
    def blocks(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.closed, self.active, self.virtual

    def describe(self) -> str:
        numbers = ", ".join(str(index + 1) for index in self.active)
        space = f"CAS({self.electrons},{len(self.active)}) in the file's orbitals {numbers} (counted from 1)"
        return f"{len(self.closed)} closed shells, {space if numbers else 'no active orbitals'}"

    def reference(self, mean_field: scf.hf.SCF, orbitals: np.ndarray) -> Any:
        """`mean_field` with these orbitals, in the order of `blocks`; a CASCI on it for more than a determinant."""
        closed, count = len(self.closed), len(self.active)
        mean_field.mo_coeff = orbitals
        mean_field.mo_occ = aufbau(np.arange(orbitals.shape[1]), 2 * closed + self.electrons, self.spin)
        if self.electrons == count == self.spin:
            return mean_field
        cas = mcscf.CASCI(mean_field, count, ((self.electrons + self.spin) // 2, (self.electrons - self.spin) // 2))
        cas.mo_coeff = orbitals
        return cas


def aufbau(order: np.ndarray, electrons: int, spin: int) -> np.ndarray:
    """Occupations of the high-spin determinant that fills the orbitals in the given order."""
    occupations = np.zeros(len(order))
    occupations[order[: (electrons + spin) // 2]] += 1
    occupations[order[: (electrons - spin) // 2]] += 1
    return occupations


def check_spin(electrons: int, orbitals: int, spin: int, name: str) -> None:
    """Raise InputError unless the electrons fit in the orbitals with this doubled spin."""
    if electrons < 0 or (electrons - spin) % 2 or spin > min(electrons, 2 * orbitals - electrons):
        raise InputError(
            f"{name}: {electrons} electrons in {orbitals} orbitals cannot have multiplicity {spin + 1}; "
            "check the charge and multiplicity, or choose the active space with cas or active"
        )


def partition(
    occupations: np.ndarray, energies: np.ndarray, electrons: int, spin: int | None, request: Request, name: str
) -> Partition:
    """Sort the orbitals of a molecule with `electrons` in all. `spin` is doubled, and None if the file lacks it."""
    order = np.lexsort((energies, -occupations.round(6)))
    active, inside = _active(occupations, order, electrons, request, name)
    if len(active) > MAX_ACTIVE_ORBITALS:
        raise InputError(
            f"{name}: {len(active)} active or partly occupied orbitals are too many, since the limit is "
            f"{MAX_ACTIVE_ORBITALS}; choose an active space with cas or active"
        )
    others, paired = order[~np.isin(order, active)], electrons - inside
    if paired < 0 or paired % 2 or paired // 2 > len(others):
        raise InputError(
            f"{name}: with {inside} of {electrons} electrons active, the others do not fill closed shells; "
            "check the charge, or choose the active space with cas"
        )
    if request.multiplicity is not None:
        spin = request.multiplicity - 1
    elif spin is None or (spin - electrons) % 2:
        spin = _implied_spin(occupations[active], inside, name)
    check_spin(inside, len(active), spin, f"{name}, active space")
    closed, virtual = np.split(others, [paired // 2])
    return Partition(closed[np.argsort(energies[closed], kind="stable")], active, virtual, inside, spin)


def _active(
    occupations: np.ndarray, order: np.ndarray, electrons: int, request: Request, name: str
) -> tuple[np.ndarray, int]:
    """The active orbitals and their electrons."""
    total, cas = len(order), request.cas
    if request.active is not None:
        if len(set(request.active)) < len(request.active) or max(request.active, default=0) >= total:
            raise InputError(f"{name} has {total} orbitals; list each active one once, and none beyond them")
        if cas is not None and cas[1] != len(request.active):
            raise InputError(f"cas has {cas[1]} orbitals, but active lists {len(request.active)}; make them agree")
        active = np.array(request.active, dtype=int)
    elif cas is not None:
        first = (electrons - cas[0]) // 2
        if first < 0 or first + cas[1] > total:
            raise InputError(
                f"CAS({cas[0]},{cas[1]}) does not fit the {electrons} electrons and {total} orbitals of {name}"
            )
        active = order[first : first + cas[1]]
    else:
        active = np.flatnonzero((np.abs(occupations) > WHOLE) & (np.abs(occupations - 2) > WHOLE))
    if cas is not None:
        return active, cas[0]
    outside = np.delete(occupations, active)
    if (np.abs(outside - 1) < 0.5).any():
        raise InputError(f"{name}: an orbital with about one electron is not active; add it to the active ones")
    return active, electrons - 2 * int((outside > 1).sum())


def _implied_spin(occupations: np.ndarray, electrons: int, name: str) -> int:
    """A state of spin S has at least 2S open shells, so 2S <= sum min(n, 2 - n). Often only the lowest S is left."""
    highest = min(np.minimum(occupations, 2 - occupations).sum() + 0.01, electrons, 2 * len(occupations) - electrons)
    possible = range(electrons % 2, int(highest) + 1, 2)
    if len(possible) > 1:
        choices = " or ".join(str(spin + 1) for spin in possible)
        raise InputError(f"{name} does not store the spin, and its occupations allow {choices}; give the multiplicity")
    return electrons % 2
