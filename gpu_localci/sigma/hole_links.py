"""The screened (ik|jl) term, pair by pair: sigma_ij += sum_kl V[ij, kl] S C_kl S^T, with S the bases' overlap.

In bases of some twenty functions this takes fewer operations than summing in a common basis first. With two
virtual electrons V also holds -F_ik delta_jl - delta_ik F_jl, where the channel mixing has left those out.
Each coupling is stored once and used in both directions, so H is exactly symmetric.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from gpu_localci.backend import operations as ops
from gpu_localci.backend.base import Backend
from gpu_localci.locality.truncation import ALL_VIRTUALS, HoleLinks, Truncation
from gpu_localci.sigma.share import Share
from gpu_localci.sigma.tables import ChannelMatrix, MixBuilder
from gpu_localci.sigma.terms import INTEGRAL_CLASSES
from gpu_localci.sigma.views import Views
from gpu_localci.space.layout import TRIPLET, Block, ChannelSet, Layout

LABEL = INTEGRAL_CLASSES[0]


def _couplings(links: HoleLinks, channels: ChannelSet) -> np.ndarray:
    """V between the normalised singlet or triplet pairs of each link."""
    i, j, k, m = links.holes.T
    fock = np.where(links.fluctuating | (channels.particles < 2), 0.0, links.fock)
    direct = links.direct - fock[i, k] * (j == m) - fock[j, m] * (i == k)
    exchange = links.exchange - fock[i, m] * (j == k) - fock[j, k] * (i == m)
    sign = -1 if channels.hole_spin == TRIPLET else 1
    return np.asarray((direct + sign * exchange) / np.sqrt((1 + (i == j)) * (1 + (k == m))))


def own_links(links: HoleLinks, truncation: Truncation, share: Share) -> HoleLinks | None:
    """This rank's links, by the flops of their projections; None if it has none."""
    i, j, k, m = links.holes.T
    first, second = np.array(truncation.dimensions)[truncation.pair_basis[[i, k], [j, m]]]
    own = share.chosen(first * second * (first + second))
    taken = replace(links, holes=links.holes[own], direct=links.direct[own], exchange=links.exchange[own])
    return taken if own.any() else None


class HoleLadder:
    """Plans the term for every class with two holes. Making it requests its views."""

    def __init__(
        self, layout: Layout, truncation: Truncation, links: HoleLinks, views: Views, backend: Backend
    ) -> None:
        self._layout, self._truncation, self._links, self._views, self._backend = (
            layout,
            truncation,
            links,
            views,
            backend,
        )
        self._blocks: dict[ChannelSet, list[Block]] = {}
        for block in layout.blocks:
            if block.channels.holes == 2:
                self._blocks.setdefault(block.channels, []).append(block)
                if block.channels.particles < 2:
                    views.request(block, 0, ALL_VIRTUALS)

    def _ends(self, blocks: list[Block]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The links that both pairs have a block for, and the positions of those in `blocks`."""
        position = np.full(self._links.fock.shape, -1)
        position[tuple(np.array([block.holes for block in blocks]).T)] = np.arange(len(blocks))
        i, j, k, m = self._links.holes.T
        present = np.flatnonzero((position[i, j] >= 0) & (position[k, m] >= 0))
        return present, position[i, j][present], position[k, m][present]

    def operations(self) -> list[ops.Operation]:
        overlaps, starts = self._overlaps()
        return [self._mixing(), *(self._projection(overlaps, starts, back=back) for back in (False, True))]

    def _mixing(self) -> ops.Mix:
        """With fewer than two particles a block is at most a vector, which is cheap in the full basis."""
        mix, views = MixBuilder(self._backend), self._views
        for channels, blocks in self._blocks.items():
            if channels.particles == 2:
                continue
            identity = ChannelMatrix.of(sparse.eye_array(channels.count, format="csr"))
            placed = [views.request(block, 0, ALL_VIRTUALS) for block in blocks]
            sources, width = ([views.source(view) for view in placed], channels.width(self._layout.dimensions[0]))
            tasks = [mix.task(views.target(view), channels.count, 1, width) for view in placed]
            present, first, second = self._ends(blocks)
            for p, q, value in zip(
                first.tolist(), second.tolist(), _couplings(self._links, channels)[present].tolist(), strict=True
            ):
                mix.add(tasks[p], sources[q], identity, value)
                if p != q:
                    mix.add(tasks[q], sources[p], identity, value)
        return mix.finish(LABEL, add=True)

    def _overlaps(self) -> tuple[ops.Constant, np.ndarray]:
        """The (second pair, first pair) overlap of every link, and where each starts."""
        xp, bases, dimensions = self._backend.xp, self._truncation.bases, np.array(self._layout.dimensions)
        i, j, k, m = self._links.holes.T
        first, second = self._truncation.pair_basis[i, j], self._truncation.pair_basis[k, m]
        starts = np.append(0, np.cumsum(dimensions[first] * dimensions[second]))

        def build() -> ops.Array:
            values = xp.empty(int(starts[-1]))
            for run in np.split(np.arange(len(first)), np.flatnonzero(np.diff(first)) + 1):
                others = xp.concatenate([bases[basis] for basis in second[run]], axis=1)
                values[int(starts[run[0]]) : int(starts[run[-1] + 1])] = (others.T @ bases[first[run[0]]]).reshape(-1)
            return values

        return ops.Constant(int(starts[-1]), build), starts

    def _projection(self, overlaps: ops.Constant, starts: np.ndarray, *, back: bool) -> ops.Project:
        tasks, segments, scales, done = (
            [ops.table([], ops.ProjectTask)],
            [ops.table([], ops.ProjectSegment)],
            [np.zeros(0)],
            0,
        )
        for channels, blocks in self._blocks.items():
            if channels.particles < 2:
                continue
            present, target, source = self._ends(blocks)
            if back:
                present, target, source = (array[target != source] for array in (present, source, target))
            order = np.argsort(target, kind="stable")
            offsets, sizes = np.array([(block.offset, self._layout.dimensions[block.basis]) for block in blocks]).T
            edges = done + np.searchsorted(target[order], np.arange(len(blocks) + 1))
            shape = np.tile([channels.count, channels.antisymmetric], (len(blocks), 1))
            tasks.append(np.column_stack([self._layout.size + offsets, sizes, shape, edges[:-1], edges[1:]]))
            segments.append(np.column_stack([offsets[source], sizes[source], starts[present]])[order])
            scales.append(_couplings(self._links, channels)[present][order])
            done += len(order)
        return ops.Project(
            LABEL, np.concatenate(tasks), np.concatenate(segments), np.concatenate(scales), overlaps, not back, True
        )
