"""The references along a path: each starts from its nearest finished neighbour, and is computed only once."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import gto

from gpu_localci.io.records import Records
from gpu_localci.reference.arrays import to_arrays
from gpu_localci.reference.carry import Snapshot
from gpu_localci.reference.casscf import active_density
from gpu_localci.reference.molecule import moved
from gpu_localci.reference.portable import PortableMolecule
from gpu_localci.reference.recipe import Recipe
from gpu_localci.reference.relax import relax
from gpu_localci.reference.state_casscf import States, build_for, restore_for
from gpu_localci.report import Report
from gpu_localci.workflows.path import ScanPath
from gpu_localci.workflows.scan_points import SentReference


@dataclass(frozen=True, eq=False)
class PathReferences:
    """The references of one recipe, as the records called `name`.

    Attributes:
        leader: Other references, whose relaxed geometries these share.
    """

    name: str
    recipe: Recipe
    states: States
    mol: gto.Mole
    path: ScanPath
    records: Records
    leader: "PathReferences | None" = None

    def _key(self, index: int) -> str:
        return f"{self.name} {index}"

    def __contains__(self, index: int) -> bool:
        return self._key(index) in self.records

    def finished(self) -> list[int]:
        return [index for index in self.path.order if index in self]

    def coordinates(self, index: int) -> np.ndarray:
        """Of a finished point, in angstrom."""
        return self.records[self._key(index)].arrays["coordinates"]

    def occupations(self, index: int) -> list[float]:
        """Of a finished point's active orbitals, each of which keeps its place along the path."""
        return self.records[self._key(index)].notes["occupations"]

    def stored(self, index: int) -> Any:
        """A finished point's PySCF object."""
        return restore_for(self.states, self.recipe, self.mol, self.records[self._key(index)].arrays)

    def sent(self, index: int) -> SentReference:
        """A finished point, for another rank."""
        return SentReference(
            self.states, self.recipe, PortableMolecule(self.mol), self.records[self._key(index)].arrays
        )

    def obtain(self, index: int, report: Report) -> Any:
        """A point's PySCF object, which is computed and recorded unless that has been done."""
        if index in self:
            return self.stored(index)
        neighbour = self.path.nearest(index, self.finished())
        previous = None if neighbour is None else Snapshot.of(self.stored(neighbour))
        if self.leader is not None:
            mol = moved(self.mol, self.leader.obtain(index, report).mol.atom_coords(unit="angstrom"))
        else:
            mol = moved(self.mol, self.path.geometry(index, None if previous is None else previous.coordinates))
        if self.path.frames is None and self.leader is None:
            assert self.path.coordinate is not None
            reference = relax(self.recipe, mol, report, previous, frozen=[self.path.coordinate.atoms])
            reference.mol = self.states.molecule(reference.mol)
        else:
            reference = build_for(self.states, self.recipe, mol, report, previous)
        occupations = np.diag(active_density(reference)) if hasattr(reference, "ncas") else np.ones(mol.spin)
        self.records.put(self._key(index), {"occupations": occupations.tolist()}, to_arrays(reference))
        return reference
