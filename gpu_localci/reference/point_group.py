"""The point group of a reference, as D2h or a subgroup, and orbitals adapted to it."""

from dataclasses import dataclass
from itertools import combinations
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from pyscf import symm
from pyscf.lib.exceptions import PointGroupSymmetryError
from scipy import linalg

from gpu_localci.errors import InputError
from gpu_localci.reference.orbitals import Reference

SUBGROUPS = {"Dooh": "D2h", "Coov": "C2v", "SO3": "D2h"}

IMPURITY = 1e-8
"""The largest share of an orbital outside its irrep. The energy's error is about as large."""

ASYMMETRY = 1e-5
"""The largest one-electron integral between different irreps, in hartree."""


class Species(NamedTuple):
    """A state's irrep in the subgroup and, in a linear molecule, |Lambda| if its name gave one."""

    irrep: int
    axial: int | None = None


@dataclass(frozen=True, eq=False)
class PointGroup:
    """`overlaps[irrep]` takes AO coefficients to those in an orthonormal basis of that irrep."""

    full_name: str
    overlaps: dict[int, np.ndarray]

    @property
    def name(self) -> str:
        return SUBGROUPS.get(self.full_name, self.full_name)

    def irrep_name(self, irrep: int) -> str:
        return str(symm.irrep_id2name(self.name, irrep))

    def species(self, wfnsym: str | int) -> Species:
        """From PySCF's name or number of an irrep, of the full group or of the subgroup."""
        known = symm.param.IRREP_ID_TABLE[self.name]
        names = {name.lower(): number for name, number in known.items()}
        try:
            number = int(wfnsym) if isinstance(wfnsym, Integral) else symm.irrep_name2id(self.full_name, wfnsym)
        except (KeyError, ValueError, IndexError, PointGroupSymmetryError):
            number = None
        if number is not None and number >= 0 and number % 10 in known.values():
            linear = self.full_name in ("Dooh", "Coov")
            return Species(number % 10, abs(symm.basis.linearmole_irrep2momentum(number)) if linear else None)
        if str(wfnsym).lower() in names:
            return Species(names[str(wfnsym).lower()])
        also = f", or PySCF's names for {self.full_name}" * (self.name != self.full_name)
        raise InputError(f"wfnsym={wfnsym!r} is no irrep of {self.name}: give one of {', '.join(known)}{also}")

    def irreps_of(self, orbitals: np.ndarray) -> np.ndarray | None:
        """The irrep of each column of AO coefficients, or None unless all have one."""
        shares = np.array([((overlap @ orbitals) ** 2).sum(axis=0) for overlap in self.overlaps.values()])
        if (shares.sum(axis=0) - shares.max(axis=0) > IMPURITY).any():
            return None
        return np.array(list(self.overlaps))[shares.argmax(axis=0)]

    def adapted(self, orbitals: np.ndarray) -> np.ndarray | None:
        """Orbitals of the same span that each have an irrep, or None if the span is not symmetric."""
        if self.irreps_of(orbitals) is not None:
            return orbitals
        parts = {irrep: overlap @ orbitals for irrep, overlap in self.overlaps.items()}
        turned = orbitals @ linalg.eigh(sum(irrep * part.T @ part for irrep, part in parts.items()))[1]
        return None if self.irreps_of(turned) is None else turned

    def commutes_with(self, operator: np.ndarray, orbitals: np.ndarray) -> bool:
        """Whether an AO matrix has the symmetry, among orbitals that each have an irrep."""
        irreps = self.irreps_of(orbitals)
        parts = [orbitals[:, irreps == irrep] for irrep in self.overlaps]
        return all(np.abs(a.T @ operator @ b).max(initial=0) < ASYMMETRY for a, b in combinations(parts, 2))


def point_group(source: Any, overlap: np.ndarray) -> PointGroup | None:
    """That of the object's molecule or, if it has only integrals, of the `orbsym` tags on its orbitals."""
    mol, tags = source.mol, getattr(source.mo_coeff, "orbsym", None)
    if mol.natm and mol.symmetry and mol.symm_orb is not None:
        functions, labels = np.hstack(mol.symm_orb), np.repeat(mol.irrep_id, [u.shape[1] for u in mol.symm_orb])
    elif not mol.natm and tags is not None and mol.groupname != "C1":
        functions, labels = np.asarray(source.mo_coeff), np.asarray(tags)
    else:
        return None
    overlaps = {}
    for irrep in np.unique(labels % 10).tolist():
        own = functions[:, labels % 10 == irrep]
        values, vectors = linalg.eigh(own.T @ overlap @ own)
        kept = values > 1e-12 * values.max()
        overlaps[irrep] = (vectors[:, kept] / np.sqrt(values[kept])).T @ own.T @ overlap
    return PointGroup(mol.groupname, overlaps)


def own_wfnsym(source: Any) -> str | int | None:
    """The irrep that all CI solvers of a CAS object are set to, if there is one."""
    solver = getattr(source, "fcisolver", None)
    asked = {getattr(each, "wfnsym", None) for each in getattr(solver, "fcisolvers", [solver])}
    return asked.pop() if len(asked) == 1 else None


def axial_momentum(reference: Reference) -> np.ndarray | None:
    """i L about the axis of a linear molecule among the active orbitals, or None if it leads out of them."""
    mol, active = reference.mol, reference.active
    coordinates = mol.atom_coords()
    axis = coordinates[1] - coordinates[0] if mol.natm > 1 else np.array([0.0, 0.0, 1.0])
    with mol.with_common_origin(coordinates[0]):
        turned = np.tensordot(axis / linalg.norm(axis), mol.intor("int1e_cg_irxp"), 1) @ active
    leak = np.sum((np.hstack([reference.inactive, reference.virtual]).T @ turned) ** 2)
    return np.asarray(active.T @ turned) if leak < 0.3 else None
