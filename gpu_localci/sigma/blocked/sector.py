"""A sector as panels: for one irrep of the fragments, each side's matrix X[row, (group, remnant, spectators)].

As in `factored`, X is stored transposed if there are no spectator particles. Entries that a group lacks are zero.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from math import ceil
from typing import NamedTuple

import numpy as np

from gpu_localci.backend import operations as ops
from gpu_localci.backend.base import Backend
from gpu_localci.sigma.blocked.rows import Rows
from gpu_localci.sigma.blocked.squares import Squares
from gpu_localci.sigma.blocked.strips import Strip, Strips
from gpu_localci.sigma.groups import Group, build_groups
from gpu_localci.sigma.sectors import Connection, Sector, Side
from gpu_localci.sigma.tables import MixBuilder, Strided
from gpu_localci.sigma.terms import INTEGRAL_CLASSES
from gpu_localci.sigma.weights import Axis
from gpu_localci.space.irreps import Irreps
from gpu_localci.space.layout import TRIPLET


class _Columns(NamedTuple):
    """The columns of one group and one strip, each remnant with the `width` spectator indices of one irrep."""

    group: Group
    strip: Strip
    irrep: int
    width: int
    start: int


@dataclass(eq=False)
class Panel:
    """`offsets` are those of each side's X in the work array; Y lies `size` further."""

    irrep: int
    members: list[_Columns] = field(default_factory=list)
    columns: int = 0
    offsets: dict[Side, int] = field(default_factory=dict)
    size: int = 0


def by_shared_remnants(sector: Sector) -> list[tuple[Sector, np.ndarray]]:
    """The sector split into connections that have the same remnants in common, so that none is padded."""
    pieces: dict[bytes, tuple[Sector, np.ndarray]] = {}
    for connection in sector.connections:
        shared = np.intersect1d(connection.left.remnants, connection.right.remnants, assume_unique=True)
        pieces.setdefault(shared.tobytes(), (replace(sector, connections=[]), shared))[0].connections.append(connection)
    return list(pieces.values())


class BlockedSector:
    """`rows_of` gives the rows of an axis by irrep. X and Y of a batch take about `limit` elements."""

    def __init__(
        self,
        sector: Sector,
        remnants: np.ndarray,
        irreps: Irreps,
        squares: Squares,
        rows_of: Callable[[Axis], list[Rows]],
        limit: int,
    ) -> None:
        self._irreps, self._squares, self._limit, self._groups = irreps, squares, limit, build_groups(sector)
        self.connections: list[Connection] = [
            c for c in sector.connections if any(c in group.connections for group in self._groups)
        ]
        self.label = INTEGRAL_CLASSES[max(term.virtual_indices for term, _, _ in sector.connections)]
        _, particles, spin = sector.spectators
        self.from_left = particles > 0
        self._widths = [len(columns) for columns in irreps.columns(particles, int(spin == TRIPLET))]
        self.axes = {
            side: Axis(side.fragment, tuple(sorted({e for g in self._groups for e in g.members.get(side, ())})))
            for side in replace(sector, connections=self.connections).sides
        }
        self.rows = {side: rows_of(axis) for side, axis in self.axes.items()}
        self._heights = [sum(len(rows[irrep].places) for rows in self.rows.values()) for irrep in range(irreps.order)]
        largest = max(self._heights) * max(self._widths) * int(np.bincount(irreps.of_keys(remnants)).max())
        self._strips = Strips(remnants, irreps, max(1, ceil(2 * largest / limit)))
        self.scratch_size = 0

    def batches(self) -> Iterator[list[Panel]]:
        irreps, used = self._irreps, 0
        batch: dict[int, Panel] = {}
        for (irrep, height), group in product(enumerate(self._heights), self._groups):
            rest = irreps.state ^ irrep ^ irreps.of_holes(group.spectators)
            for spectators, width in enumerate(self._widths):
                for strip in self._strips.by_irrep[rest ^ spectators] if height and width else ():
                    if batch and used + 2 * height * width * strip.remnants > self._limit:
                        yield self._placed(list(batch.values()))
                        batch, used = {}, 0
                    panel = batch.setdefault(irrep, Panel(irrep))
                    panel.members.append(_Columns(group, strip, spectators, width, panel.columns))
                    panel.columns += width * strip.remnants
                    used += 2 * height * width * strip.remnants
        if batch:
            yield self._placed(list(batch.values()))

    def _placed(self, panels: list[Panel]) -> list[Panel]:
        used = 0
        for panel in panels:
            for side, rows in self.rows.items():
                panel.offsets[side] = self._squares.scratch + used + panel.size
                panel.size += len(rows[panel.irrep].places) * panel.columns
            used += 2 * panel.size
        self.scratch_size = max(self.scratch_size, used)
        return panels

    def mixing(self, batch: list[Panel], backend: Backend, *, back: bool) -> ops.Mix:
        """X = G c, or with `back` sigma += G^T Y."""
        mix = MixBuilder(backend)
        for panel, side in product(batch, self.rows):
            (runs, places), removed = self.rows[side][panel.irrep], side.fragment.operators.count("p")
            offset, columns = panel.offsets[side] + back * panel.size, panel.columns
            for run, (group, strip, irrep, width, start) in product(runs, panel.members):
                if self.from_left:
                    first, shape = offset + run.start * columns + start, (run.length, width)
                    own = Strided(first, columns, strip.remnants, run.stride * columns, width)
                else:
                    first, shape = offset + start * len(places) + run.start, (1, run.length)
                    own = Strided(first, 0, strip.remnants, run.stride, len(places))
                rows = run.indices * strip.remnants
                task = [] if back else mix.task(own, rows, *shape)
                for block, factor in group.members.get(side, {}).get(run.entry, ()):
                    if (found := self._squares.locate(block, removed, run.virtual_irrep, irrep)) is None:
                        continue
                    source, target, channels = found
                    matrix = self._strips.matrix(
                        side, block.channels, strip, run.active_irrep, channels if back else rows, transposed=back
                    )
                    if not back:
                        mix.add(task, source, matrix, factor)
                    elif len(matrix.columns):
                        mix.add(mix.task(target, channels, *shape), own, matrix, factor)
        return mix.finish(self.label, add=back)
