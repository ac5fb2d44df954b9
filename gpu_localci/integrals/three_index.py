"""Three-index AO integrals, for the whole molecule or for some of its atoms.

(mu nu|la si) = sum_PQ (mu nu|P) [U^T U]_PQ (Q|la si), where U is the whitening matrix. Sets of atoms are Boolean
host arrays.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from pyscf import df, gto
from scipy.linalg import lapack

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import transform_axis, transform_symmetric, triangle_weights, unpack_symmetric
from gpu_localci.backend.operations import Array, packed_size
from gpu_localci.integrals.auxiliary import shell_batches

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

    def half_transformed(self, orbitals: Array, ao_atoms: np.ndarray, fitting_atoms: np.ndarray) -> Array:
        """(Q|mu i) as [Q, mu, i], not whitened, for the columns of `orbitals`, which are in the AOs of `ao_atoms`."""
        half = self.backend.xp.empty((len(self.functions(fitting_atoms)), *orbitals.shape))
        for rows, packed in self.batches(ao_atoms, fitting_atoms):
            half[rows] = transform_axis(unpack_symmetric(self.backend, packed, len(orbitals)), 2, orbitals)
        return half

    def potentials(self, densities: Array, fitting_atoms: np.ndarray) -> Array:
        """sum_Q densities[Q, n] (Q|mu nu) as [n, packed pair], over all AOs."""
        total = self.backend.xp.zeros((densities.shape[1], packed_size(self.mol.nao_nr(), 0)))
        for rows, packed in self.batches(self.everywhere, fitting_atoms):
            total += densities[rows].T @ packed
        return total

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
        for shells, functions in shell_batches(auxiliary, BATCH // packed_size(order, 0)):
            ranges = 0, mol.nbas, 0, mol.nbas, shells.start, shells.stop
            values = df.incore.aux_e2(mol, auxiliary, "int3c2e", aosym="s2ij", shls_slice=ranges).T
            yield functions, self.backend.to_device(values) * weights

    def whitening(self, atoms: np.ndarray) -> Array:
        metric = _only(self._auxiliary, atoms).intor("int2c2e", hermi=1)
        factor, pivots, rank, _ = lapack.dpstrf(metric, tol=METRIC_THRESHOLD, lower=1)
        matrix = np.zeros((rank, len(metric)))
        matrix[:, pivots[:rank] - 1] = lapack.dtrtri(np.tril(factor[:rank, :rank]), lower=1)[0]
        return self.backend.to_device(matrix)
