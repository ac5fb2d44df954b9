"""What is kept of a solved CI, and its vectors in other layouts."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from pyscf import gto

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import transform_symmetric
from gpu_localci.backend.operations import Array, packed_size
from gpu_localci.locality.truncation import ALL_VIRTUALS
from gpu_localci.sigma.couplings import Couplings
from gpu_localci.space.layout import Block, Family, Layout, arrange


@dataclass(frozen=True, eq=False)
class Root:
    """A normalised CI vector, its <c|G|c>, and its reference state on the stored reference CSFs. Host arrays."""

    vector: np.ndarray
    norm: float
    reference: np.ndarray


@dataclass(frozen=True, eq=False)
class Wavefunction:
    """The roots in the CI's working orbitals. All arrays are on the host.

    Attributes:
        bases: The (virtuals, d) bases that blocks use.
        turn: The working orbitals (inactive, active, virtual) as columns over the reference's own orbitals.
        closed: Boolean: which of the own orbitals are frozen or inactive.
        orbitals: The own orbitals' AO coefficients.
    """

    layout: Layout
    couplings: Couplings
    bases: dict[int, np.ndarray]
    roots: list[Root]
    turn: np.ndarray
    closed: np.ndarray
    orbitals: np.ndarray
    mol: gto.Mole

    @cached_property
    def classes(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For the inactive "i", active "t" and virtual "a" orbitals: the own ones that span them, and their `turn`.

        If symmetry keeps the own virtuals apart, they are sorted by irrep as the working ones are.
        """
        layout, classes = self.layout, {}
        for name, turn in zip(
            "ita", np.hsplit(self.turn, np.cumsum([layout.inactive, layout.active.orbitals])), strict=True
        ):
            own = np.flatnonzero((turn**2).sum(axis=1) > 0.5)
            if name == "a" and layout.irreps is not None and len(own):
                own = own[np.argsort(layout.irreps.virtual[np.abs(turn[own]).argmax(axis=1)], kind="stable")]
            classes[name] = own, turn[own]
        return classes

    def mixture(self, number: int) -> list[tuple[float, Layout, np.ndarray]]:
        """The weights, layouts and vectors whose densities add up to a root's.

        E = E_ref + <c|H - E_ref|c> / <c|G|c>, so the density that gives the energy is that of c over <c|G|c>,
        with the reference state's making up the rest. For CI it is that of c alone.
        """
        root, layout = self.roots[number], self.layout
        if root.norm == 1:
            return [(1.0, layout, root.vector)]
        internal = replace(layout, families=layout.families[:1], blocks=layout.blocks[:1])
        reference = np.zeros(internal.size)
        reference[internal.reference_positions()] = root.reference
        return [(1 / root.norm, layout, root.vector), (1 - 1 / root.norm, internal, reference)]

    def in_own_virtuals(self, layout: Layout, vector: np.ndarray, backend: Backend) -> tuple[Layout, Array]:
        """A vector with all particles in the reference's own virtuals, in the order of `classes`, on the back end."""
        turn = self.classes["a"][1]
        if (irreps := layout.irreps) is not None and np.abs(turn[irreps.virtual[:, None] != irreps.virtual]).max(
            initial=0
        ) > 1e-7:
            layout, vector = layout.whole, embedded(layout, vector)
        members = layout.irreps.columns(1) if layout.irreps else [np.arange(len(turn))]

        @cache
        def turns(basis: int) -> list[Array]:
            parts = (
                [turn[np.ix_(own, own)].T for own in members]
                if basis == ALL_VIRTUALS
                else [(turn @ self.bases[basis]).T]
            )
            return [backend.to_device(np.ascontiguousarray(part)) for part in parts]

        expanded, twins = _untruncated(layout)
        places = {(tile.block, tile.irrep): tile.span for tile in expanded.tiles}
        source, result = backend.to_device(vector), backend.xp.empty(expanded.size)
        for tile in layout.tiles:
            rows, channels = source[tile.span].reshape(len(tile.rows), -1), tile.block.channels
            if channels.particles == 1:
                rows = rows @ turns(tile.block.basis)[tile.irrep]
            elif channels.particles == 2:
                rows = _turned_pairs(rows, turns(tile.block.basis), tile.irrep, channels.antisymmetric, backend)
            result[places[twins[tile.block], tile.irrep]] = rows.reshape(-1)
        return expanded, result


def embedded(layout: Layout, vector: np.ndarray) -> np.ndarray:
    """A host vector in `layout.whole`."""
    if layout.irreps is None:
        return vector
    result = np.zeros(layout.whole.size)
    for tile in layout.tiles:
        matrix = result[tile.block.offset :][: tile.block.size].reshape(-1, tile.block.width)
        matrix[np.ix_(tile.rows, layout.columns(tile))] = vector[tile.span].reshape(len(tile.rows), -1)
    return result


def _untruncated(layout: Layout) -> tuple[Layout, dict[Block, Block]]:
    """The same blocks in all virtuals, and the new block for each old one."""
    if len(layout.dimensions) == 1:
        return layout, {block: block for block in layout.blocks}
    virtuals = layout.dimensions[ALL_VIRTUALS]
    twins = {b: Block(b.channels, b.holes, ALL_VIRTUALS, b.channels.width(virtuals)) for b in layout.blocks}
    families: list[Family] = [
        replace(family, blocks={holes: [twins[block] for block in blocks] for holes, blocks in family.blocks.items()})
        for family in layout.families
    ]
    return arrange(layout.active, layout.inactive, (virtuals,), families, None), twins


def _turned_pairs(rows: Array, turns: list[Array], irrep: int, antisymmetric: int, backend: Backend) -> Array:
    """Rows of pairs of one irrep, with the (old, new) matrix of each particle's irrep applied."""
    parts, start = [], 0
    for first, left in enumerate(turns):
        right = turns[first ^ irrep]
        size = len(left) * len(right) if irrep else packed_size(len(left), antisymmetric)
        if first ^ irrep > first or not size:
            continue
        old, start = backend.xp.ascontiguousarray(rows[:, start : start + size]), start + size
        if irrep:
            half = (old.reshape(-1, len(right)) @ right).reshape(len(rows), len(left), -1)
            parts.append((left.T @ half).reshape(len(rows), -1))
        else:
            parts.append(transform_symmetric(backend, old, left, antisymmetric))
    return backend.xp.concatenate(parts, axis=1)
