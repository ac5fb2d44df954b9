"""The blocks that a sector couples, grouped by the labels of their spectator holes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from typing import NamedTuple

from gpu_localci.backend.operations import packed_size
from gpu_localci.locality.truncation import ALL_VIRTUALS, NO_SITE
from gpu_localci.sigma.sectors import Connection, Sector, Side
from gpu_localci.sigma.terms import Fragment
from gpu_localci.space.layout import TRIPLET, Block, Holes


class Entry(NamedTuple):
    """The inactive and virtual indices of a fragment: the holes it removes and its particles' basis."""

    holes: Holes
    basis: int

    def length(self, fragment: Fragment, dimensions: tuple[int, ...]) -> int:
        """Number of values that the fragment's virtual indices take."""
        particles, size = fragment.operators.count("p"), dimensions[self.basis]
        return packed_size(size, fragment.antisymmetric("p")) if particles == 2 else int(size**particles)


Entries = tuple[Entry, ...]
Members = dict[Entry, list[tuple[Block, float]]]
"""For each entry, the blocks that it reads and the factor that turns their stored numbers into tensor elements."""


@dataclass(frozen=True, eq=False)
class Group:
    """All blocks with the same spectator holes. Their spectator particles meet in the common `basis`,
    and their integrals are those near `site`."""

    spectators: Holes
    site: int
    basis: int
    members: dict[Side, Members]
    connections: list[Connection]

    @cached_property
    def entries(self) -> dict[Side, Entries]:
        return {side: tuple(sorted(members)) for side, members in self.members.items()}

    def cost(self) -> float:
        """In proportion to other groups of its sector: each block meets every entry."""
        sides = self.members.values()
        return sum(map(len, sides)) * sum(block.size for side in sides for pairs in side.values() for block, _ in pairs)


def _removals(block: Block, count: int) -> Iterator[tuple[Holes, Holes, float]]:
    """(removed, spectators, factor) for each way to take `count` holes out of a block."""
    holes = block.holes
    if count == 1 and len(holes) == 2 and holes[0] != holes[1]:
        yield holes[:1], holes[1:], sqrt(0.5)
        yield holes[1:], holes[:1], -sqrt(0.5) if block.channels.hole_spin == TRIPLET else sqrt(0.5)
    else:
        yield holes[:count], holes[count:], 1.0


def make_group(
    spectators: Holes, present: dict[Side, Members], connections: list[Connection], site: int, common_basis: int
) -> list[Group]:
    """The group of the connections that have entries on both sides, if any. Blocks that share a basis keep it."""
    connections = [c for c in connections if present.get(c.left) and present.get(c.right)]
    used = {side: present[side] for _, left, right in connections for side in (left, right)}
    bases = {block.basis for members in used.values() for pairs in members.values() for block, _ in pairs}
    return (
        [Group(spectators, site, bases.pop() if len(bases) == 1 else common_basis, used, connections)] if used else []
    )


def build_groups(sector: Sector) -> list[Group]:
    """The groups of a sector, with only the sides that have a partner in them."""
    found: dict[Holes, dict[Side, Members]] = {}
    for side in sector.sides:
        operators = side.fragment.operators
        for blocks in side.family.blocks.values():
            for block in blocks:
                if block.channels not in side.coefficients:
                    continue
                basis = block.basis if "p" in operators else ALL_VIRTUALS
                for removed, spectators, factor in _removals(block, operators.count("h")):
                    members = found.setdefault(spectators, {}).setdefault(side, {})
                    members.setdefault(Entry(removed, basis), []).append((block, factor))
    return [
        group
        for spectators, present in sorted(found.items())
        for group in make_group(spectators, present, sector.connections, NO_SITE, ALL_VIRTUALS)
    ]
