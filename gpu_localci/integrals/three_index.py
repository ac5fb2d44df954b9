"""Three-index AO integrals, for the whole molecule or for some of its atoms.

(mu nu|la si) = sum_PQ (mu nu|P) [U^T U]_PQ (Q|la si), where U is the whitening matrix. Sets of atoms are Boolean
host arrays.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial

import numpy as np
from pyscf import df, gto
from scipy.linalg import lapack

from gpu_localci import ranks
from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import transform_symmetric, triangle_weights
from gpu_localci.backend.operations import Array, packed_size
from gpu_localci.integrals.auxiliary import shell_batches
from gpu_localci.reference.portable import PortableMolecule

BATCH = 1 << 21
"""Elements in one batch of three-index integrals."""

METRIC_THRESHOLD = 1e-9
"""A fitting function whose part outside the others has a smaller Coulomb self-energy is linearly dependent."""


def functions_on(mol: gto.Mole, atoms: np.ndarray) -> np.ndarray:
    """Indices of the basis functions on the given atoms."""
    return np.flatnonzero(np.repeat(atoms[mol._bas[:, gto.ATOM_OF]], np.diff(mol.ao_loc_nr())))


def _only(mol: gto.Mole, atoms: np.ndarray) -> gto.Mole:
    part = mol.copy(deep=False)
    part._bas = mol._bas[atoms[mol._bas[:, gto.ATOM_OF]]]
    return part


class ThreeIndex(ABC):
    """A factorisation of the AO integrals. `description` names it for the log."""

    description: str

    def __init__(self, mol: gto.Mole, backend: Backend) -> None:
        self.mol, self.backend = mol, backend
        self.everywhere = np.ones(mol.natm, dtype=bool)

    @abstractmethod
    def functions(self, atoms: np.ndarray) -> np.ndarray:
        """Ascending indices of the functions Q that describe densities on these atoms."""

    @abstractmethod
    def batches(self, ao_atoms: np.ndarray, fitting_atoms: np.ndarray) -> Iterator[tuple[slice, Array]]:
        """Positions in `functions(fitting_atoms)`, and (Q|mu nu) there, packed in the AOs of `ao_atoms`."""

    @abstractmethod
    def whitening(self, atoms: np.ndarray) -> Array:
        """U for `functions(atoms)`, on the back end; None stands for the identity."""

    def transformed(self, orbitals: Array, atoms: np.ndarray) -> Array:
        """Whitened B[Q, packed pair] over the columns of `orbitals`, which are in the AOs of `atoms`."""
        packed = self.backend.xp.empty((len(self.functions(atoms)), packed_size(orbitals.shape[1], 0)))
        for rows, values in self.batches(atoms, atoms):
            packed[rows] = transform_symmetric(self.backend, values, orbitals)
        return whitened(self.whitening(atoms), packed)

    def host_size(self) -> int:
        """Elements held on the host."""
        return 0


def whitened(whitening: Array, values: Array) -> Array:
    """U times a (Q, anything) matrix, which is overwritten."""
    if whitening is None:
        return values
    step = max(1, BATCH // max(len(values), 1))
    for start in range(0, values.shape[1], step):
        values[: len(whitening), start : start + step] = whitening @ values[:, start : start + step]
    return values[: len(whitening)]


def _three_centre(mol: gto.Mole, auxiliary: gto.Mole, shells: slice) -> np.ndarray:
    ranges = 0, mol.nbas, 0, mol.nbas, shells.start, shells.stop
    return df.incore.aux_e2(mol, auxiliary, "int3c2e", aosym="s2ij", shls_slice=ranges).T


def _three_centre_elsewhere(mol: PortableMolecule, auxiliary: PortableMolecule, shells: slice) -> np.ndarray:
    return _three_centre(mol.restored(), auxiliary.restored(), shells)


class DensityFitting(ThreeIndex):
    """Fitting in the Coulomb metric with the functions of `auxiliary`. Integrals are computed on request."""

    def __init__(self, mol: gto.Mole, auxiliary: gto.Mole, name: str, backend: Backend) -> None:
        super().__init__(mol, backend)
        self._auxiliary, self.description = auxiliary, f"integrals fitted in {name}"

    def functions(self, atoms: np.ndarray) -> np.ndarray:
        return functions_on(self._auxiliary, atoms)

    def batches(self, ao_atoms: np.ndarray, fitting_atoms: np.ndarray) -> Iterator[tuple[slice, Array]]:
        mol, auxiliary = _only(self.mol, ao_atoms), _only(self._auxiliary, fitting_atoms)
        order = mol.nao_nr()
        weights = self.backend.to_device(triangle_weights(order))
        count, portable = ranks.count(), (PortableMolecule(mol), PortableMolecule(auxiliary))
        listed = list(shell_batches(auxiliary, BATCH // packed_size(order, 0)))
        # Ranks that have nothing else to do compute a batch each.
        for first, *others in (listed[start : start + count] for start in range(0, len(listed), count)):
            own = partial(_three_centre, mol, auxiliary, first[0])
            computed = ranks.call(own, _three_centre_elsewhere, [(*portable, shells) for shells, _ in others])
            for (_, functions), values in zip([first, *others], computed, strict=True):
                yield functions, self.backend.to_device(values) * weights

    def whitening(self, atoms: np.ndarray) -> Array:
        metric = _only(self._auxiliary, atoms).intor("int2c2e", hermi=1)
        factor, pivots, rank, _ = lapack.dpstrf(metric, tol=METRIC_THRESHOLD, lower=1)
        matrix = np.zeros((rank, len(metric)))
        matrix[:, pivots[:rank] - 1] = lapack.dtrtri(np.tril(factor[:rank, :rank]), lower=1)[0]
        return self.backend.to_device(matrix)
