"""Density fitting whose passes over the three-centre integrals are divided over the MPI ranks that are free."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpu_localci import ranks
from gpu_localci.backend.operations import Array
from gpu_localci.backend.select import select_backend
from gpu_localci.integrals.three_index import DensityFitting
from gpu_localci.reference.portable import PortableMolecule


def _elsewhere(
    molecules: Sequence[PortableMolecule], device: str, method: Callable[..., Array], matrix: np.ndarray, *atoms: Any
) -> np.ndarray:
    backend, (mol, auxiliary) = select_backend(device), (each.restored() for each in molecules)
    return backend.to_host(method(DensityFitting(mol, auxiliary, "", backend), backend.to_device(matrix), *atoms))


class DividedFitting(DensityFitting):
    """Each rank takes the fitting functions of some atoms, and sends only what it has reduced them to."""

    def _parts(self, atoms: np.ndarray) -> list[np.ndarray]:
        """Runs of `atoms` with about equally many functions, one for each rank if there are enough."""
        sizes = np.diff(self._auxiliary.aoslice_by_atom()[:, 2:]).ravel() * atoms
        owners = ((np.cumsum(sizes) - sizes / 2) * ranks.count() / max(sizes.sum(), 1)).astype(int)
        return [(owners == rank) & (sizes > 0) for rank in np.unique(owners[sizes > 0])]

    def _each(self, method: Callable[..., Array], arguments: list[tuple[Any, ...]]) -> list[Array]:
        """The results of a method of `DensityFitting` whose first argument is an array of the back end."""
        backend, molecules = self.backend, (PortableMolecule(self.mol), PortableMolecule(self._auxiliary))
        sent = [(molecules, backend.name, method, backend.to_host(matrix), *rest) for matrix, *rest in arguments[1:]]
        own, *others = ranks.call(lambda: method(self, *arguments[0]), _elsewhere, sent)
        return [own, *map(backend.to_device, others)]

    def half_transformed(self, orbitals: Array, ao_atoms: np.ndarray, fitting_atoms: np.ndarray) -> Array:
        if len(parts := self._parts(fitting_atoms)) < 2:
            return super().half_transformed(orbitals, ao_atoms, fitting_atoms)
        halves = self._each(DensityFitting.half_transformed, [(orbitals, ao_atoms, part) for part in parts])
        return self.backend.xp.concatenate(halves)

    def potentials(self, densities: Array, fitting_atoms: np.ndarray) -> Array:
        if len(parts := self._parts(fitting_atoms)) < 2:
            return super().potentials(densities, fitting_atoms)
        edges = np.cumsum([0, *(len(self.functions(part)) for part in parts)]).tolist()
        arguments = [(densities[edges[n] : edges[n + 1]], part) for n, part in enumerate(parts)]
        return sum(self._each(DensityFitting.potentials, arguments))
