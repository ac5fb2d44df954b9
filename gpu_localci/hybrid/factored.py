"""Density-fitted or Cholesky integrals for the hybrid methods: (pq|rs) = sum_Q B[Q, p, q] B[Q, r, s]."""

from collections.abc import Iterator

import numpy as np

from gpu_localci.backend.dense import unpack_symmetric
from gpu_localci.backend.operations import Array, packed_size
from gpu_localci.hybrid.integrals import HybridIntegrals, Stacks
from gpu_localci.hybrid.spaces import Spaces
from gpu_localci.integrals.three_index import BATCH, ThreeIndex


class FactoredIntegrals(HybridIntegrals):
    """Holds B over all correlated orbitals, and nothing with four indices."""

    @staticmethod
    def size(spaces: Spaces, three_index: ThreeIndex) -> int:
        """Elements held on the back end at the peak."""
        count, total = len(three_index.functions(three_index.everywhere)), spaces.total
        passing = max(packed_size(total, 0) + count, 3 * spaces.occupied * spaces.virtual)
        return count * (total**2 + passing) + 4 * min(BATCH, count * total**2)

    def __init__(self, three_index: ThreeIndex, spaces: Spaces) -> None:
        super().__init__(spaces, backend := three_index.backend)
        self.description = three_index.description
        orbitals = backend.to_device(np.ascontiguousarray(spaces.orbitals))
        self._factors = unpack_symmetric(
            backend, three_index.transformed(orbitals, three_index.everywhere), spaces.total
        )

    def _batches(self) -> Iterator[Array]:
        step = max(1, BATCH // self.spaces.total**2)
        return (self._factors[start : start + step] for start in range(0, len(self._factors), step))

    def _mixed(self) -> Array:
        """B[Q, (k, c)]."""
        o = self.spaces.occupied
        return self.backend.xp.ascontiguousarray(self._factors[:, :o, o:]).reshape(len(self._factors), -1)

    def exchange(self) -> Array:
        o, v, mixed = self.spaces.occupied, self.spaces.virtual, self._mixed()
        return self.backend.xp.ascontiguousarray((mixed.T @ mixed).reshape(o, v, o, v).transpose(0, 2, 1, 3))

    def diagonals(self, orbitals: np.ndarray) -> tuple[Array, Array]:
        xp, rotation = self.backend.xp, self.backend.to_device(np.ascontiguousarray(orbitals))
        coulomb, exchange = xp.zeros(orbitals.shape), xp.zeros(orbitals.shape)
        for batch in self._batches():
            rotated = rotation.T @ batch @ rotation
            charges = xp.ascontiguousarray(rotated.diagonal(0, 1, 2))
            coulomb += charges.T @ charges
            exchange += (rotated * rotated).sum(axis=0)
        return coulomb, exchange

    def one_particle_terms(self, opposite: Array, same: Array) -> tuple[Array, Array]:
        xp, spaces, mixed = self.backend.xp, self.spaces, self._mixed()
        o, v = spaces.occupied, spaces.virtual
        weighted = xp.empty((len(mixed), o, v))
        for i in range(o):
            weighted[:, i] = mixed @ (opposite[i] + same[i]).transpose(0, 2, 1).reshape(o * v, v)
        holes = (weighted @ self._factors[:, o:]).sum(axis=0)
        return holes, self.backend.contract("zka,zkq->aq", weighted, self._factors[:, :o])

    def operators(self, densities: Stacks) -> Stacks:
        xp, contract, total, x = self.backend.xp, self.backend.contract, self.spaces.total, self.spaces.leading
        coulomb, exchange = (xp.zeros((len(stack), total, total)) for stack in densities[:2])
        pair = xp.zeros((len(densities.pair), total, x))
        for batch in self._batches():
            leading = xp.ascontiguousarray(batch[:, :x])
            coulomb += contract("nz,zpq->npq", contract("nxs,zxs->nz", densities.coulomb, leading), batch)
            for n in range(len(exchange)):
                exchange[n] += contract("zxp,zxq->pq", densities.exchange[n] @ batch, leading)
            for n in range(len(pair)):
                pair[n] += contract("zqp,zqx->px", batch, densities.pair[n] @ leading.transpose(0, 2, 1))
        return Stacks(coulomb, exchange, pair)
