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
from gpu_localci.locality.truncation import ALL_VIRTUALS
from gpu_localci.sigma.couplings import NEGLIGIBLE, Coefficients
from gpu_localci.sigma.groups import Entry, build_groups
from gpu_localci.sigma.sectors import Connection, Sector, Side, Spectators
from gpu_localci.sigma.tables import ChannelMatrix, MixBuilder
from gpu_localci.sigma.terms import INTEGRAL_CLASSES, Fragment
from gpu_localci.sigma.views import View, Views
from gpu_localci.sigma.weights import Axis, Weights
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


def _products(sector: Sector) -> dict[tuple[ChannelSet, ChannelSet], list[_Product]]:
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
        merged.setdefault(sector.spectators, Sector(sector.spectators, True)).connections.extend(
            sector.connections
        )
    return list(merged.values())


def _skeleton(sector: Sector) -> Sector:
    """The sector with one side per family, which is all that is needed to list the linked blocks."""
    sides: dict[Family, Side] = {}
    for side in sector.sides:
        fragment = Fragment("h" * (side.family.holes - sector.spectators.holes), (), 0)
        sides.setdefault(side.family, Side(side.family, fragment, 1, {})).coefficients.update(
            side.coefficients
        )
    pairs = {
        (left.family, right.family): Connection(term, sides[left.family], sides[right.family])
        for term, left, right in sector.connections
    }
    return Sector(sector.spectators, True, list(pairs.values()))


class Links:
    """Plans the precontracted sectors as one channel mixing."""

    def __init__(
        self, sectors: list[Sector], layout: Layout, views: Views, weights: Weights, backend: Backend
    ) -> None:
        self._layout, self._views, self._backend = layout, views, backend
        self._weights = cache(lambda axes: backend.to_host(weights.build(axes)))
        self._groups: list[
            tuple[dict[tuple[ChannelSet, ChannelSet], ChannelMatrix], list[tuple[View, int, float]]]
        ] = []
        for sector in _merge(sectors):
            matrices = {
                (bra, ket): self._matrix(products, bra, ket, sector.spectators.holes)
                for (bra, ket), products in _products(sector).items()
            }
            for group in build_groups(_skeleton(sector)):
                linked = [
                    (views.request(block, 0, group.basis), entry.holes[0] if entry.holes else 0, factor)
                    for members in group.members.values()
                    for entry, blocks in members.items()
                    for block, factor in blocks
                ]
                self._groups.append((matrices, linked))

    def _axis(self, side: Side) -> Axis:
        labels = [(i,) for i in range(self._layout.inactive)] if "h" in side.fragment.operators else [()]
        return Axis(side.fragment, tuple(Entry(holes, ALL_VIRTUALS) for holes in labels))

    def _matrix(
        self, products: list[_Product], bra: ChannelSet, ket: ChannelSet, spectators: int
    ) -> ChannelMatrix:
        """The matrices between two channel sets; variant i * inactive + k, without the labels that are absent."""
        elements = np.unique(np.concatenate([product.element for product in products]))
        row, column = np.divmod(elements, ket.count)
        variants = self._layout.inactive ** (bra.holes + ket.holes - 2 * spectators)
        values = partial(self._values, products, elements, variants)
        return ChannelMatrix(np.searchsorted(row, np.arange(bra.count + 1)), column, values, variants)

    def _values(self, products: list[_Product], elements: np.ndarray, variants: int) -> np.ndarray:
        values = np.zeros((variants, len(elements)))
        for (_, left, right), adjoint, index, element, value in products:
            weights = self._weights((self._axis(left), self._axis(right)))
            by_labels = weights.transpose((3, 1, 0, 2) if adjoint else (1, 3, 0, 2)).reshape(variants, -1)
            where = index, np.searchsorted(elements, element)
            values += by_labels @ sparse.csr_array((value, where), shape=(by_labels.shape[1], len(elements)))
        return values.ravel()

    def operation(self) -> ops.Mix:
        mix, views = MixBuilder(self._backend), self._views
        for matrices, linked in self._groups:
            sources = [
                (view.block.channels, views.source(view), label, factor) for view, label, factor in linked
            ]
            for view, i, outer in linked:
                bra, target = view.block.channels, views.target(view)
                task = mix.task(target, bra.count, 1, target.outer_stride)
                for ket, source, k, inner in sources:
                    if (matrix := matrices.get((bra, ket))) is not None:
                        variant = i * self._layout.inactive + k if bra.holes == ket.holes else i + k
                        mix.add(task, source, matrix, outer * inner, variant)
        return mix.finish(INTEGRAL_CLASSES[0], add=True)
