"""The CI space as hole-particle tensors, and where each block lies in the CI vector.

With b+ creating an inactive hole and a+ a virtual electron, a class of h holes and p particles is

    (h! p!)^(-1/2) sum C[i, j, channel, a, b] [[b+_i b+_j] [a+_a a+_b]] |active CSF>,

coupled to the total spin in the order of the brackets. C is symmetric in two holes or particles that
form a singlet and antisymmetric for a triplet. Only i >= j is stored, times sqrt(2) for i > j, and [a, b] is
packed, so the stored numbers are coefficients of orthonormal CSFs. Spins are doubled.
"""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import groupby, product
from typing import NamedTuple

import numpy as np

from gpu_localci.backend.operations import packed_size
from gpu_localci.locality.truncation import ALL_VIRTUALS, WEAK
from gpu_localci.space.configurations import excited_configurations
from gpu_localci.space.csf import csf_keys
from gpu_localci.space.irreps import Irreps, configuration_irreps
from gpu_localci.space.spin import coupled_spins, electron_spins

TRIPLET = 2
Holes = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class ActiveSpace:
    """The active orbitals and electrons, the total doubled spin, and the reference configurations' codes."""

    orbitals: int
    electrons: int
    spin: int
    references: np.ndarray

    @cached_property
    def reference_keys(self) -> np.ndarray:
        return csf_keys(self.references, self.orbitals, self.spin)


class Multiplet(NamedTuple):
    """Channels that share their spin couplings: one for each active CSF in `keys`."""

    outer_spin: int
    active_spin: int
    keys: np.ndarray


@dataclass(frozen=True, eq=False)
class ChannelSet:
    """The channels of a class that have one spin of the holes and one of the particles."""

    holes: int
    particles: int
    hole_spin: int
    particle_spin: int
    multiplets: tuple[Multiplet, ...]

    @cached_property
    def count(self) -> int:
        return sum(len(multiplet.keys) for multiplet in self.multiplets)

    @property
    def keys(self) -> np.ndarray:
        """The active CSF of each channel."""
        return np.concatenate([multiplet.keys for multiplet in self.multiplets])

    @property
    def antisymmetric(self) -> int:
        """1 if [a, b] is antisymmetric, else 0."""
        return int(self.particle_spin == TRIPLET)

    def width(self, virtuals: int) -> int:
        """Coefficients per channel in a basis of `virtuals` functions."""
        return packed_size(virtuals, self.antisymmetric) if self.particles == 2 else virtuals**self.particles


@dataclass(eq=False)
class Block:
    """The (channels, width) matrix of one channel set and one tuple of holes, in one virtual basis."""

    channels: ChannelSet
    holes: Holes
    basis: int
    width: int
    offset: int = 0

    @property
    def size(self) -> int:
        return self.channels.count * self.width


@dataclass(frozen=True, eq=False)
class Family:
    """Channel sets of one class that exist for the same holes, in the same bases."""

    holes: int
    particles: int
    channel_sets: tuple[ChannelSet, ...]
    blocks: dict[Holes, list[Block]] = field(default_factory=dict)


class Tile(NamedTuple):
    """The stored part of a block whose particles have one `irrep`: a matrix of some `rows` and `width` columns."""

    block: Block
    irrep: int
    rows: np.ndarray
    width: int
    offset: int

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + len(self.rows) * self.width)


@dataclass(frozen=True, eq=False)
class Layout:
    """All blocks of the CI vector. `dimensions` are those of the virtual bases.

    With `irreps` only the tiles that symmetry allows are stored; the blocks' offsets are then those of `whole`.
    """

    active: ActiveSpace
    inactive: int
    dimensions: tuple[int, ...]
    families: tuple[Family, ...]
    blocks: tuple[Block, ...]
    irreps: Irreps | None = None

    @cached_property
    def whole(self) -> "Layout":
        """The same space without symmetry."""
        return self if self.irreps is None else replace(self, irreps=None)

    @cached_property
    def tiles(self) -> list[Tile]:
        """In the order of the vector. Tiles whose columns mean the same are neighbours."""
        if (irreps := self.irreps) is None:
            rows = cache(np.arange)
            return [Tile(block, 0, rows(block.channels.count), block.width, block.offset) for block in self.blocks]
        members = cache(lambda channels: np.equal.outer(np.arange(irreps.order), irreps.of_keys(channels.keys)))
        tiles, offset = [], 0
        for kind, run in groupby(self.blocks, lambda block: (block.channels.particles, block.channels.antisymmetric)):
            for (irrep, columns), block in product(enumerate(irreps.columns(*kind)), run):
                allowed = members(block.channels)[irreps.state ^ irreps.of_holes(block.holes) ^ irrep]
                if len(columns) and allowed.any():
                    tiles.append(Tile(block, irrep, np.flatnonzero(allowed), len(columns), offset))
                    offset = tiles[-1].span.stop
        return tiles

    @cached_property
    def size(self) -> int:
        return self.tiles[-1].span.stop

    def stacks(self) -> list[list[Tile]]:
        """The runs of tiles with the same columns. Each run is one contiguous matrix."""

        def columns(tile: Tile) -> tuple[int, ...]:
            return tile.block.channels.particles, tile.block.basis, tile.block.channels.antisymmetric, tile.irrep

        return [list(run) for _, run in groupby(self.tiles, columns)]

    def columns(self, tile: Tile) -> np.ndarray:
        """Which of its block's columns a tile holds."""
        channels = tile.block.channels
        if self.irreps is None:
            return np.arange(tile.width)
        return self.irreps.columns(channels.particles, channels.antisymmetric)[tile.irrep]

    def stored_references(self) -> np.ndarray:
        """Boolean: which of `active.reference_keys` symmetry allows."""
        return np.isin(self.active.reference_keys, self.blocks[0].channels.keys[self.tiles[0].rows])

    def reference_positions(self) -> np.ndarray:
        """Where the stored reference CSFs lie in the vector, in the order of `active.reference_keys`."""
        keys = self.blocks[0].channels.keys[self.tiles[0].rows]
        return np.searchsorted(keys, self.active.reference_keys[self.stored_references()])


def channel_sets(
    active: ActiveSpace, holes: int, particles: int, codes: np.ndarray, *, interacting: bool = False
) -> tuple[ChannelSet, ...]:
    """All spin couplings of the active configurations `codes` with the holes and particles of a class."""
    sets = []
    for hole_spin, particle_spin in product(electron_spins(holes), electron_spins(particles)):
        multiplets = [
            Multiplet(outer, spin, keys)
            for outer in coupled_spins(hole_spin, particle_spin)
            if not (interacting and holes == particles == 2 and outer)
            for spin in coupled_spins(outer, active.spin)
            if len(keys := csf_keys(codes, active.orbitals, spin))
        ]
        if multiplets:
            sets.append(ChannelSet(holes, particles, hole_spin, particle_spin, tuple(multiplets)))
    return tuple(sets)


def _members(
    pair_basis: np.ndarray, single_basis: list[int] | None, holes: int, particles: int, level: int
) -> dict[Holes, int]:
    """The hole tuples that exist at an excitation level, and the basis of each."""
    active, strong = len(pair_basis) - 1, pair_basis != WEAK
    members: dict[Holes, int] = {}
    if holes == 2:
        for i, j in np.argwhere(np.tril(strong[:active, :active])).tolist():
            if particles == 2 or single_basis is None or strong[i, active] or strong[j, active]:
                members[i, j] = int(pair_basis[i, j])
    else:
        for hole in range(active) if holes else [active]:
            if level < 2 or strong[hole, active]:
                basis = ALL_VIRTUALS if level < 2 else int(pair_basis[hole, active])
                members[(hole,)[:holes]] = single_basis[hole] if single_basis and particles == 1 else basis
    return members if particles else dict.fromkeys(members, ALL_VIRTUALS)


def build_layout(
    active: ActiveSpace,
    pair_basis: np.ndarray,
    dimensions: tuple[int, ...],
    *,
    single_basis: list[int] | None = None,
    interacting: bool = False,
    irreps: Irreps | None = None,
) -> Layout:
    """Lay out every CSF within two electrons of a reference, less weak pairs and in the pairs' bases.

    `pair_basis` and `single_basis` are those of a `Truncation`. References and their single excitations are
    never dropped. `irreps` needs untruncated virtuals.
    """
    families = []
    for holes, particles in product(range(3), repeat=2):
        # Excitation levels that are truncated alike form one family.
        merged: dict[tuple[tuple[Holes, int], ...], list[np.ndarray]] = {}
        for level, codes in excited_configurations(active.references, active.orbitals, holes, particles).items():
            if irreps is not None:
                codes = codes[np.isin(configuration_irreps(codes, irreps.active), irreps.reachable(holes, particles))]
            if len(codes):
                merged.setdefault(
                    tuple(_members(pair_basis, single_basis, holes, particles, level).items()), []
                ).append(codes)
        for members, parts in merged.items():
            sets = channel_sets(active, holes, particles, np.sort(np.concatenate(parts)), interacting=interacting)
            family = Family(holes, particles, sets)
            for (labels, basis), channels in product(members, sets):
                width = channels.width(dimensions[basis])
                if width and not (channels.hole_spin == TRIPLET and labels[0] == labels[1]):
                    family.blocks.setdefault(labels, []).append(Block(channels, labels, basis, width))
            if family.blocks:
                families.append(family)
    return arrange(active, len(pair_basis) - 1, dimensions, families, irreps)


def arrange(
    active: ActiveSpace, inactive: int, dimensions: tuple[int, ...], families: list[Family], irreps: Irreps | None
) -> Layout:
    """Give the families' blocks their offsets."""
    blocks = [block for family in families for group in family.blocks.values() for block in group]
    # Blocks that meet the same (ac|bd) are neighbours, so that the ladder term is one product per basis.
    blocks.sort(key=lambda block: (block.channels.particles, block.basis, block.channels.particle_spin))
    size = 0
    for block in blocks:
        block.offset, size = size, size + block.size
    return Layout(active, inactive, dimensions, tuple(families), tuple(blocks), irreps)
