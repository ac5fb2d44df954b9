"""Pseudospectral integrals over virtual orbitals: (ac|bd) = sum_g Q[g, a] R[g, c] A_g[b, d].

A_g is the matrix of 1 / |r - r_g|. The form is not symmetric in a and c, but with U = (Q + R) / 2 and the small
D = (Q - R) / 2, its symmetric part has U U - D D in the place of Q R. So X, which is U with its columns
orthonormalised, stands on both sides: the Hamiltonian is symmetric at no extra cost.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from pyscf import gto

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import transform_symmetric, triangle_weights
from gpu_localci.backend.operations import Array, grid_row_size, packed_size
from gpu_localci.integrals.blocks import Footprint
from gpu_localci.integrals.grid_fit import fit_grid, significant
from gpu_localci.integrals.grid_points import GRIDS
from gpu_localci.integrals.three_index import BATCH
from gpu_localci.locality.truncation import ALL_VIRTUALS

LIBRARY_BLOCK = 104
"""Points that libcint takes at a time. Fewer would repeat its work on the pairs of primitives more often."""


def potential_batch(mol: gto.Mole) -> int:
    """Points whose AO integrals are computed together."""
    return int(np.clip(8 * BATCH // mol.nao_nr() ** 2, LIBRARY_BLOCK // 8, LIBRARY_BLOCK))


def potentials(mol: gto.Mole, points: np.ndarray, backend: Backend) -> Iterator[tuple[int, Array]]:
    """The first point of each batch, and A as (points, packed AO pair) on the back end."""
    order, step = mol.nao_nr(), potential_batch(mol)
    rows, columns = np.tril_indices(order)
    weights = backend.to_device(triangle_weights(order))
    for start in range(0, len(points), step):
        values = mol.intor("int1e_grids", grids=points[start : start + step], hermi=1).T[rows, columns]
        values = backend.xp.ascontiguousarray(backend.to_device(values).T)
        values *= weights
        yield start, values


class PairGrid(NamedTuple):
    """The ascending numbers of the points that one basis keeps, and the matrix that takes U there to its X."""

    points: np.ndarray
    turn: Array


class GridIntegrals:
    """The grid of the host (AOs, virtuals) `orbitals`, for each of the `bases` of a `Truncation` by its number.

    Making one fits the grid and screens it for each basis. A is computed only by `rows`. The orbitals k of a `border`,
    (AOs, internals), follow each basis with X[g, k] = 0 and A_g[k, l] = 0, which gives (ac|kb) and no other class.
    """

    def __init__(
        self,
        mol: gto.Mole,
        orbitals: np.ndarray,
        bases: Mapping[int, Array],
        grid: str,
        backend: Backend,
        border: np.ndarray | None = None,
    ) -> None:
        self._mol, self.bases, self._backend = mol, bases, backend
        self._orbitals = backend.to_device(np.ascontiguousarray(orbitals))
        self.bordered = border is not None
        self._border = backend.to_device(np.zeros((len(orbitals), 0)) if border is None else border.copy())
        self.points = np.zeros((0, 3))
        self._mean: Array = None
        if bases:
            self.points, q, r = fit_grid(mol, orbitals, grid)
            q += r
            q /= 2
            self._mean = backend.to_device(q)
        self.pair_grids = {number: self._screen(basis, GRIDS[grid].threshold) for number, basis in bases.items()}
        self.description = f"{'(ia|bc) and ' * self.bordered}(ab|cd) on a {grid} grid of {len(self.points):,} points"
        if set(bases) - {ALL_VIRTUALS}:
            mean = np.mean([len(kept.points) for kept in self.pair_grids.values()])
            self.description += f", of which a pair keeps {mean:,.0f}"

    def _screen(self, basis: Array, threshold: float) -> PairGrid:
        """Orthonormalising on the points that are left makes up for the charge on the others."""
        backend, values = self._backend, self._mean @ basis
        kept = significant(backend.to_host((values * values).sum(axis=1)), threshold)
        values = values[backend.to_device(kept)]
        norms, vectors = np.linalg.eigh(backend.to_host(values.T @ values))
        return PairGrid(kept, basis @ backend.to_device(vectors / np.sqrt(norms) @ vectors.T))

    def order(self, basis: int) -> int:
        """Of the matrices A of a basis, with the border."""
        return int(self.bases[basis].shape[1] + self._border.shape[1])

    def footprint(self) -> Footprint:
        nao, virtuals = self._orbitals.shape
        held = virtuals * (len(self.points) + nao + sum(kept.turn.shape[1] for kept in self.pair_grids.values()))
        batch = 3 * min(potential_batch(self._mol), len(self.points)) * packed_size(nao, 0)
        return Footprint(held + batch, held + batch, batch)

    def release(self) -> None:
        """After this, no more rows can be built."""
        self._mean, self.pair_grids = None, {}

    def rows(self, start: int, stop: int, shifts: Mapping[int, Array]) -> Array:
        """The constant of a `GridProduct`: for each basis in `shifts`, the points start:stop that it keeps.

        Its packed shift is added to the virtual part of every A. A point's AO integrals are computed once.
        """
        backend = self._backend
        points = {n: kept[(start <= kept) & (kept < stop)] for n in shifts for kept in [self.pair_grids[n].points]}
        orders = {n: self.order(n) for n in shifts}
        values = backend.xp.empty(sum(len(points[n]) * grid_row_size(orders[n]) for n in shifts))
        matrices, offset = {}, 0
        for n, order in orders.items():
            size = len(points[n]) * grid_row_size(order)
            matrix = values[offset : offset + size].reshape(len(points[n]), grid_row_size(order))
            virtuals = self.bases[n].shape[1]
            matrix[:, :virtuals] = self._mean[backend.to_device(points[n])] @ self.pair_grids[n].turn
            matrix[:, virtuals:order] = 0
            matrices[n], offset = matrix[:, order:], offset + size
        orbitals = {n: backend.xp.concatenate([self._orbitals @ self.bases[n], self._border], axis=1) for n in shifts}
        for first, ao in potentials(self._mol, self.points[start:stop], backend):
            for n, kept in points.items():
                begin, end = np.searchsorted(kept, [start + first, start + first + len(ao)]).tolist()
                if begin < end:
                    own = ao if end - begin == len(ao) else ao[backend.to_device(kept[begin:end] - start - first)]
                    matrices[n][begin:end] = transform_symmetric(backend, own, orbitals[n])
        for n, matrix in matrices.items():
            virtuals = self.bases[n].shape[1]
            matrix[:, : packed_size(virtuals, 0)] += shifts[n]
            for k in range(virtuals, orders[n]):
                matrix[:, packed_size(k, 0) + virtuals : packed_size(k + 1, 0)] = 0
        return values
