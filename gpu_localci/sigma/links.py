"""Terms without virtual indices, summed into one sparse channel matrix per pair of hole labels.

M_ik[mu', mu] = sum over terms, x, y and remnants of G_L[y, nu, mu'] W[(y, i), (x, k)] G_R[x, nu, mu].
All labels share the pattern, so the values of all come from one product.
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpu_localci.backend import operations as ops
from gpu_localci.backend.base import Backend
from gpu_localci.locality.truncation import ALL_VIRTUALS, NO_SITE, Neighbourhoods
from gpu_localci.sigma.couplings import NEGLIGIBLE, Coefficients
from gpu_localci.sigma.groups import Entry, Group, build_groups
from gpu_localci.sigma.sectors import Connection, Sector, Side, Spectators
from gpu_localci.sigma.share import Share
from gpu_localci.sigma.tables import ChannelMatrix, MixBuilder
from gpu_localci.sigma.terms import INTEGRAL_CLASSES, Fragment
from gpu_localci.sigma.views import View, Views
from gpu_localci.sigma.weights import Axis, Matrix, Weights
from gpu_localci.space.layout import ChannelSet, Family, Layout


class _Product(NamedTuple):
    """sum_nu G_L G_R of one connection: values at (y * x count + x, mu' * channels + mu)."""

    connection: Connection
    adjoint: bool
    active_index: np.ndarray
    element: np.ndarray
    value: np.ndarray


def _by_remnant(part: Coefficients, remnants: np.ndarray, indices: int, channels: int) -> sparse.csr_array:
    where = np.searchsorted(remnants, part.remnant), part.active_index * channels + part.channel
    return sparse.csr_array((part.value, where), shape=(len(remnants), indices * channels))


def channel_products(sector: Sector) -> dict[tuple[ChannelSet, ChannelSet], list[_Product]]:
    """By the channel sets of the bra and the ket."""
    products: dict[tuple[ChannelSet, ChannelSet], list[_Product]] = {}
    for connection in sector.connections:
        _, left, right = connection
        remnants = np.union1d(left.remnants, right.remnants)
        for bra, bra_part in left.coefficients.items():
            first = _by_remnant(bra_part, remnants, left.active_indices, bra.count).T
            for ket, ket_part in right.coefficients.items():
                entries = (first @ _by_remnant(ket_part, remnants, right.active_indices, ket.count)).tocoo()
                kept = np.abs(entries.data) > NEGLIGIBLE
                y, row = np.divmod(entries.row[kept].astype(np.int64), bra.count)
                x, column = np.divmod(entries.col[kept].astype(np.int64), ket.count)
                index, value = y * right.active_indices + x, entries.data[kept]
                forward = _Product(connection, False, index, row * ket.count + column, value)
                products.setdefault((bra, ket), []).append(forward)
                if left is not right:
                    backward = _Product(connection, True, index, column * bra.count + row, value)
                    products.setdefault((ket, bra), []).append(backward)
    return products


def _merge(sectors: list[Sector]) -> list[Sector]:
    """One sector for each kind of spectators: the terms in it link the same blocks."""
    merged: dict[Spectators, Sector] = {}
    for sector in sectors:
        merged.setdefault(sector.spectators, Sector(sector.spectators, True)).connections.extend(sector.connections)
    return list(merged.values())


def _skeleton(sector: Sector) -> Sector:
    """The sector with one side per family, which is all that is needed to list the linked blocks."""
    sides: dict[Family, Side] = {}
    for side in sector.sides:
        fragment = Fragment("h" * (side.family.holes - sector.spectators.holes), (), 0)
        sides.setdefault(side.family, Side(side.family, fragment, 1, {})).coefficients.update(side.coefficients)
    pairs = {
        (left.family, right.family): Connection(term, sides[left.family], sides[right.family])
        for term, left, right in sector.connections
    }
    return Sector(sector.spectators, True, list(pairs.values()))


class Links:
    """Plans the precontracted sectors as one channel mixing. Making it requests its views.

    With screening, blocks with two particles are read in the basis of the block that they add to, and
    different holes are linked only if the active space modulates their coupling; `hole_links` has the rest.
    """

    def __init__(
        self,
        sectors: list[Sector],
        layout: Layout,
        near: Neighbourhoods | None,
        views: Views,
        weights: Weights,
        backend: Backend,
        share: Share,
    ) -> None:
        self._layout, self._views, self._backend = layout, views, backend
        self._weights = cache(weights.on_host)
        self._links: dict[View, list[tuple[View, ChannelMatrix, float, int]]] = {}
        for sector in _merge(sectors):
            matrices = {
                (bra, ket): self._matrix(products, bra, ket, sector.spectators.holes)
                for (bra, ket), products in channel_products(sector).items()
            }
            kept = near.links.fluctuating if near and sector.spectators.particles == 2 else None
            for group in share.of(build_groups(_skeleton(sector)), Group.cost):
                self._link(group, matrices, kept)

    def _link(
        self, group: Group, matrices: dict[tuple[ChannelSet, ChannelSet], ChannelMatrix], kept: np.ndarray | None
    ) -> None:
        views, inactive = self._views, self._layout.inactive
        linked = [
            (block, entry.holes, factor, views.request(block, 0, group.basis if kept is None else block.basis))
            for members in group.members.values()
            for entry, blocks in members.items()
            for block, factor in blocks
        ]
        for _, i, outer, target in linked:
            links, bra = self._links.setdefault(target, []), target.block.channels
            for block, k, inner, source in linked:
                if (matrix := matrices.get((bra, block.channels))) is None:
                    continue
                if kept is not None:
                    if i and k and not kept[i[0], k[0]]:
                        continue
                    source = views.request(block, 0, target.basis, writes=False)
                links.append((source, matrix, outer * inner, i[0] * inactive + k[0] if i and k else sum(i + k)))

    def _axis(self, side: Side) -> Axis:
        labels = [(i,) for i in range(self._layout.inactive)] if "h" in side.fragment.operators else [()]
        return Axis(side.fragment, tuple(Entry(holes, ALL_VIRTUALS) for holes in labels))

    def _matrix(self, products: list[_Product], bra: ChannelSet, ket: ChannelSet, spectators: int) -> ChannelMatrix:
        """The matrices between two channel sets; variant i * inactive + k, without the labels that are absent."""
        elements = np.unique(np.concatenate([product.element for product in products]))
        row, column = np.divmod(elements, ket.count)
        variants = self._layout.inactive ** (bra.holes + ket.holes - 2 * spectators)
        values = partial(self._values, products, elements, variants)
        return ChannelMatrix(np.searchsorted(row, np.arange(bra.count + 1)), column, values, variants)

    def _values(self, products: list[_Product], elements: np.ndarray, variants: int) -> np.ndarray:
        values = np.zeros((variants, len(elements)))
        for (_, left, right), adjoint, index, element, value in products:
            weights = self._weights(Matrix(self._axis(left), self._axis(right), NO_SITE))
            by_labels = weights.transpose((3, 1, 0, 2) if adjoint else (1, 3, 0, 2)).reshape(variants, -1)
            where = index, np.searchsorted(elements, element)
            values += by_labels @ sparse.csr_array((value, where), shape=(by_labels.shape[1], len(elements)))
        return values.ravel()

    def operation(self) -> ops.Mix:
        mix, locate = MixBuilder(self._backend), cache(self._views.source)
        for view, links in self._links.items():
            target = self._views.target(view)
            task = mix.task(target, view.block.channels.count, 1, target.outer_stride)
            for source, matrix, scale, variant in links:
                mix.add(task, locate(source), matrix, scale, variant)
        return mix.finish(INTEGRAL_CLASSES[0], add=True)
