"""The inactive Fock matrix and every integral with two or more active indices.

They are a few matrices over all orbitals, so even a local calculation keeps them whole. That also keeps the
1/R terms (tu|ii) and (tu|ab) together, which cancel only in their sum.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array
from gpu_localci.integrals.blocks import Bases, Blocks, Index, ReferenceField, restrict, unordered


@dataclass(frozen=True, eq=False)
class ActiveField(Blocks):
    """f[p, q], (tu|pq) and (tp|uq) as [t, u, p, q], over internal and then virtual orbitals."""

    fock: Array
    coulomb: Array
    exchange: Array
    internals: int
    bases: Bases
    backend: Backend

    @classmethod
    def of(
        cls, field: ReferenceField, coulomb: Array, exchange: Array, internals: int, bases: Bases, backend: Backend
    ) -> "ActiveField":
        """Take over approximate matrices, with f = F - sum_tu D_tu ((pq|tu) - (pt|uq) / 2).

        Taking the active field out with the integrals that later put it back makes the Hamiltonian
        normal-ordered against the whole reference: its mean field is exact even if they are not.
        """
        active = slice(internals - len(field.density), internals)
        coulomb[:, :, active, active] = backend.to_device(field.active_eri)
        exchange[:, :, active, :] = coulomb[:, :, active, :].transpose(0, 2, 1, 3)
        exchange[:, :, :, active] = coulomb[:, :, active, :].transpose(2, 0, 3, 1)
        mean_field = backend.contract("tu,tupq->pq", backend.to_device(field.density), coulomb - 0.5 * exchange)
        return cls(backend.to_device(field.fock) - mean_field, coulomb, exchange, internals, bases, backend)

    def within(self, basis: Array, bases: Bases) -> "ActiveField":
        """The same with the virtuals reduced to `basis`, in terms of which `bases` are given."""
        o = self.internals
        turn = self.backend.xp.zeros((len(self.fock), o + basis.shape[1]))
        turn[:o, :o], turn[o:, o:] = self.backend.xp.eye(o), basis
        fock, coulomb, exchange = (turn.T @ matrix @ turn for matrix in (self.fock, self.coulomb, self.exchange))
        return replace(self, fock=fock, coulomb=coulomb, exchange=exchange, bases=bases)

    def _active_positions(self, indices: tuple[Index, ...]) -> list[int]:
        first = self.internals - len(self.coulomb)
        return [n for n, index in enumerate(indices) if isinstance(index, np.ndarray) and index[0] >= first]

    def holds(self, indices: tuple[Index, ...]) -> bool:
        return len(indices) == 2 or len(self._active_positions(indices)) >= 2

    def block(self, *indices: Index) -> Array:
        """An active index must list all active orbitals."""
        if len(indices) == 2:
            return self._part(self.fock[None, None], *indices)[0, 0]
        active = self._active_positions(indices)
        for order in ([0, 1, 2, 3], [2, 3, 0, 1]):
            if order[0] in active and order[1] in active:
                return unordered(self._part(self.coulomb, indices[order[2]], indices[order[3]]), order)
        t, u = active
        return unordered(self._part(self.exchange, indices[1 - t], indices[5 - u]), [t, u, 1 - t, 5 - u])

    def _part(self, matrices: Array, p: Index, q: Index) -> Array:
        rows, columns = (slice(self.internals, None) if isinstance(n, int) else slice(None) for n in (p, q))
        return restrict(matrices[:, :, rows, columns], (None, None, p, q), self.bases, self.backend)
