"""Pivoted Cholesky decomposition of the AO integrals, for basis sets without a fitting set.

(mu nu|la si) = sum_Q L[Q, mu nu] L[Q, la si], with no element in error by more than the threshold.
"""

from collections.abc import Callable, Iterator

import numpy as np
from pyscf import gto
from pyscf.gto import moleintor
from scipy.linalg import lapack

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import triangle_weights
from gpu_localci.backend.operations import Array, packed_size
from gpu_localci.integrals.three_index import BATCH, ThreeIndex, functions_on

COLUMNS = 400
"""About this many candidate pivots are computed in one round."""

SPAN = 1e-2
"""A round takes no pivot below this fraction of the largest, so that few vectors are wasted."""


class _ShellPairs:
    """Integrals by pair of shells, over the AO pairs mu >= nu."""

    def __init__(self, mol: gto.Mole) -> None:
        self._mol, self._name, starts = mol, mol._add_suffix("int2e"), mol.ao_loc_nr()
        self._optimizer = moleintor.make_cintopt(mol._atm, mol._bas, mol._env, self._name)
        self.shells = [(i, i + 1, j, j + 1) for i in range(mol.nbas) for j in range(i + 1)]
        self.members, self._kept = [], []
        for i, _, j, _ in self.shells:
            mu, nu = np.mgrid[starts[i] : starts[i + 1], starts[j] : starts[j + 1]]
            self._kept.append(mu >= nu)
            self.members.append((mu * (mu + 1) // 2 + nu)[mu >= nu])

    def _integrals(self, shells: tuple[int, ...], symmetry: str) -> np.ndarray:
        mol = self._mol
        return moleintor.getints4c(
            self._name, mol._atm, mol._bas, mol._env, shells, 1, symmetry, cintopt=self._optimizer
        )

    def diagonal(self) -> np.ndarray:
        values = np.empty(packed_size(self._mol.nao, 0))
        for shells, members, kept in zip(self.shells, self.members, self._kept, strict=True):
            values[members] = np.einsum("ijij->ij", self._integrals(2 * shells, "s1"))[kept]
        return values

    def rows(self, pair: int) -> np.ndarray:
        """(members of the pair, all AO pairs)."""
        everything = 2 * (0, self._mol.nbas)
        return self._integrals(self.shells[pair] + everything, "s2kl")[self._kept[pair]]


def decompose(mol: gto.Mole, threshold: float, backend: Backend, require: Callable[[float], None]) -> list[Array]:
    """Blocks of Cholesky vectors over the plain AO triangle. `require` is told the bytes held as they grow."""
    pairs = _ShellPairs(mol)
    residual = pairs.diagonal()
    order, starts = np.concatenate(pairs.members), np.cumsum([0, *map(len, pairs.members)])
    blocks: list[Array] = []
    while (largest := residual.max()) > threshold:
        floor, by_pair = max(threshold, SPAN * largest), np.maximum.reduceat(residual[order], starts[:-1])
        ranked = np.argsort(-by_pair, kind="stable")[: (by_pair > floor).sum()]
        chosen = ranked[: 1 + np.searchsorted(np.cumsum(np.diff(starts)[ranked]), COLUMNS)]
        members = np.concatenate([pairs.members[pair] for pair in chosen])
        require(8.0 * (sum(block.size for block in blocks) + 3 * len(members) * len(residual)))
        rows, columns = (
            backend.to_device(np.vstack([pairs.rows(pair) for pair in chosen])),
            backend.to_device(members),
        )
        for block in blocks:
            rows -= block[:, columns].T @ block
        square = backend.to_host(rows[:, columns])
        factor, pivots, rank, _ = lapack.dpstrf(square, tol=floor, lower=1)
        # The recomputed diagonal has less rounding error than the updated one, so the loop always ends.
        residual[members] = np.diag(square)
        if rank:
            inverse = lapack.dtrtri(np.tril(factor[:rank, :rank]), lower=1)[0]
            blocks.append(backend.to_device(inverse) @ rows[backend.to_device(pivots[:rank] - 1)])
            residual -= backend.to_host((blocks[-1] * blocks[-1]).sum(axis=0))
    return blocks


class Cholesky(ThreeIndex):
    """The vectors are made at once and wait on the host. They serve every part of the molecule."""

    def __init__(self, mol: gto.Mole, threshold: float, backend: Backend, require: Callable[[float], None]) -> None:
        super().__init__(mol, backend)
        blocks, weights = decompose(mol, threshold, backend, require), triangle_weights(mol.nao)
        self._blocks = [backend.to_host(blocks.pop(0)) * weights for _ in range(len(blocks))]
        self._count = sum(map(len, self._blocks))
        self.description = f"{self._count} Cholesky vectors (threshold {threshold:g} Eh)"

    def functions(self, atoms: np.ndarray) -> np.ndarray:
        return np.arange(self._count)

    def batches(self, ao_atoms: np.ndarray, fitting_atoms: np.ndarray) -> Iterator[tuple[slice, Array]]:
        functions = functions_on(self.mol, ao_atoms)
        mu, nu = (functions[index] for index in np.tril_indices(len(functions)))
        pairs, step, done = mu * (mu + 1) // 2 + nu, max(1, BATCH // len(mu)), 0
        for block in self._blocks:
            for start in range(0, len(block), step):
                values = block[start : start + step].take(pairs, axis=1)
                yield slice(done, done + len(values)), self.backend.to_device(values)
                done += len(values)

    def whitening(self, atoms: np.ndarray) -> None:
        return None

    def host_size(self) -> int:
        return sum(block.size for block in self._blocks)
