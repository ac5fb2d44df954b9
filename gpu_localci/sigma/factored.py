"""A sector as batches of gather, matrix products and scatter: X = G c, Y = W X, sigma += G^T Y.

With spectator particles b, X is the matrix [(active index, entry, virtual), (remnant, group, b)] and W acts
from the left. Without, X is stored transposed, so that the virtual index is still the contiguous one.
Groups with the same entries share W and are stacked into one product.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from math import ceil
from typing import NamedTuple

from gpu_localci.backend import operations as ops
from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import packed_size
from gpu_localci.sigma.groups import Entries, Entry, Group
from gpu_localci.sigma.parts import Chunk, Part, Remnants, shared_runs
from gpu_localci.sigma.sectors import Connection, Sector, Side
from gpu_localci.sigma.tables import ConstantPool, MixBuilder, Strided, Tasks, gemm, runs
from gpu_localci.sigma.terms import INTEGRAL_CLASSES
from gpu_localci.sigma.views import Views
from gpu_localci.sigma.weights import Axis, Matrix
from gpu_localci.space.layout import TRIPLET, Layout


class _Extent(NamedTuple):
    """Where each entry starts along a side's axis, and the total length for one active index."""

    entries: Entries
    starts: dict[Entry, int]
    length: int


@dataclass(eq=False)
class _Stack:
    """Groups that are multiplied together. `stored` lists the entries of W, which may be more than X has."""

    groups: list[Group]
    width: int
    gathered: dict[Side, _Extent]
    stored: dict[Side, _Extent]

    def matrix(self, left: Side, right: Side) -> Matrix:
        rows, columns = (Axis(side.fragment, self.stored[side].entries) for side in (left, right))
        return Matrix(rows, columns, self.groups[0].site)


@dataclass(eq=False)
class _Item:
    """Some groups of a stack and one chunk of remnants, with the scratch offsets of X; Y is `size` further."""

    stack: _Stack
    groups: list[Group]
    chunk: Chunk
    offsets: dict[Part, int]
    size: int


class FactoredSector:
    """Plans one sector. Making it requests its views; `operations` needs them all in place."""

    def __init__(self, sector: Sector, groups: list[Group], layout: Layout, views: Views, backend: Backend) -> None:
        self._sector, self._dimensions, self._views, self._backend = sector, layout.dimensions, views, backend
        self._from_left = sector.spectators.particles > 0
        self._label = INTEGRAL_CLASSES[max(term.virtual_indices for term, _, _ in sector.connections)]
        self._stacks = self._stack(groups)
        self._shared_runs = cache(lambda target, sources: shared_runs(target, list(sources)))
        self.scratch_size = 0

    def _extent(self, side: Side, entries: Entries) -> _Extent:
        starts = list(accumulate((entry.length(side.fragment, self._dimensions) for entry in entries), initial=0))
        return _Extent(entries, dict(zip(entries, starts, strict=False)), starts[-1])

    def _stack(self, groups: list[Group]) -> list[_Stack]:
        # In a single basis, one W over all entries serves every group, which takes the part it needs.
        everything: dict[Side, _Extent] = {}
        if len(self._dimensions) == 1:
            for side in self._sector.sides:
                entries = {entry for group in groups for entry in group.members.get(side, ())}
                everything[side] = self._extent(side, tuple(sorted(entries)))
        _, particles, spin = self._sector.spectators
        stacks: dict[tuple[int, int, tuple[tuple[Side, Entries], ...]], _Stack] = {}
        for group in groups:
            listed = dict(group.entries)
            for side, members in group.members.items():
                removed = side.fragment.operators.count("p")
                # Padding with zeros is cheaper than reading W once per group, except in the ring terms.
                if everything and not (particles and removed):
                    listed[side] = everything[side].entries
                for blocks in members.values():
                    for block, _ in blocks:
                        self._views.request(block, removed, group.basis)
            key = group.site, group.basis if particles else 0, tuple(listed.items())
            if key not in stacks:
                size = self._dimensions[group.basis]
                width = packed_size(size, int(spin == TRIPLET)) if particles == 2 else size**particles
                gathered = {side: self._extent(side, entries) for side, entries in listed.items()}
                stacks[key] = _Stack([], width, gathered, everything or gathered)
            stacks[key].groups.append(group)
        return list(stacks.values())

    def _batches(self, limit: int) -> Iterator[list[_Item]]:
        """Items whose X and Y together take about `limit` elements, or one remnant of one group if more."""
        remnants = Remnants(self._sector)
        rows = {side: remnants.rows(side) for side in self._sector.sides}
        largest = max(
            stack.width * sum(rows[side] * extent.length for side, extent in stack.gathered.items())
            for stack in self._stacks
        )
        batch: list[_Item] = []
        used = 0
        for chunk in remnants.chunks(max(1, ceil(2 * largest / limit))):
            for stack in self._stacks:
                sizes = {
                    part: len(part.indices) * extent.length * len(part.remnants) * stack.width
                    for side, extent in stack.gathered.items()
                    for part in chunk[side]
                }
                if not (each := sum(sizes.values())):
                    continue
                pieces = ceil(len(stack.groups) / max(1, limit // (2 * each)))
                step = ceil(len(stack.groups) / pieces)
                for start in range(0, len(stack.groups), step):
                    groups = stack.groups[start : start + step]
                    if batch and used + 2 * each * len(groups) > limit:
                        yield batch
                        batch, used = [], 0
                    starts = accumulate(
                        (size * len(groups) for size in sizes.values()), initial=self._views.scratch + used
                    )
                    batch.append(
                        _Item(stack, groups, chunk, dict(zip(sizes, starts, strict=False)), each * len(groups))
                    )
                    used += 2 * each * len(groups)
                    self.scratch_size = max(self.scratch_size, used)
        if batch:
            yield batch

    def operations(self, weights: ConstantPool, limit: int) -> list[ops.Operation]:
        operations: list[ops.Operation] = []
        for batch in self._batches(limit) if self._stacks else ():
            gather, scatter = MixBuilder(self._backend), MixBuilder(self._backend)
            for item in batch:
                self._move(item, gather, scatter)
            operations.append(gather.finish(self._label, add=False))
            operations += self._products(batch, weights)
            operations.append(scatter.finish(self._label, add=True))
        return operations

    def _move(self, item: _Item, gather: MixBuilder, scatter: MixBuilder) -> None:
        views, width, count = self._views, item.stack.width, len(item.groups)
        for side, extent in item.stack.gathered.items():
            removed = side.fragment.operators.count("p")
            for part in item.chunk[side]:
                remnants, rows = len(part.remnants), len(part.indices) * extent.length
                columns = remnants * count * width
                for entry, start in extent.starts.items():
                    length = entry.length(side.fragment, self._dimensions)
                    for number, group in enumerate(item.groups):
                        if self._from_left:
                            offset = item.offsets[part] + start * columns + number * width
                            x = Strided(offset, columns, remnants, extent.length * columns, count * width)
                            shape = length, width
                        else:
                            x = Strided(
                                item.offsets[part] + number * rows + start, 0, remnants, extent.length, count * rows
                            )
                            shape = 1, length
                        y = Strided(x.offset + item.size, *x[1:])
                        task = gather.task(x, len(part.indices) * remnants, *shape)
                        for block, factor in group.members[side].get(entry, ()):
                            view, channels = views.request(block, removed, group.basis), block.channels
                            gather.add(task, views.source(view), part.gather[channels], factor)
                            scatter.add(
                                scatter.task(views.target(view), channels.count, *shape),
                                y,
                                part.scatter[channels],
                                factor,
                            )

    def _products(self, batch: list[_Item], weights: ConstantPool) -> list[ops.Gemm]:
        """One product per connection and direction. The first into a side overwrites all of its Y."""
        operations = []
        written: set[tuple[_Item, Side]] = set()
        for connection in sorted(self._sector.connections, key=lambda c: c.left is not c.right):
            term, left, right = connection
            items = [item for item in batch if connection in item.groups[0].connections]
            matrices = [item.stack.matrix(left, right) for item in items]
            constant, starts = weights.join(matrices)
            offsets = [starts[matrix] for matrix in matrices]
            for adjoint in (False, True) if left is not right else (False,):
                target = right if adjoint else left
                tasks: dict[bool, Tasks] = {False: {}, True: {}}
                for item, offset in zip(items, offsets, strict=True):
                    add = (item, target) in written
                    self._multiply(item, connection, adjoint, offset, tasks[add], add)
                    written.add((item, target))
                label, transposed = INTEGRAL_CLASSES[term.virtual_indices], adjoint == self._from_left
                operations += [
                    gemm(label, chosen, constant, left=self._from_left, transposed=transposed, add=add)
                    for add, chosen in tasks.items()
                ]
        return operations

    def _ranges(self, stack: _Stack, side: Side, part: Part) -> list[tuple[int, int, int]]:
        """(start in X, start in W, length) of the contiguous pieces of a part's axis."""
        gathered, stored = stack.gathered[side], stack.stored[side]
        if gathered.length == stored.length:
            return [(0, part.indices.start * stored.length, len(part.indices) * stored.length)]
        return runs(
            [
                (
                    n * gathered.length + start,
                    x * stored.length + stored.starts[entry],
                    entry.length(side.fragment, self._dimensions),
                )
                for n, x in enumerate(part.indices)
                for entry, start in gathered.starts.items()
            ]
        )

    def _multiply(
        self, item: _Item, connection: Connection, adjoint: bool, offset: int, tasks: Tasks, add: bool
    ) -> None:
        stack, (_, left, right) = item.stack, connection
        target, source = (right, left) if adjoint else (left, right)
        ld = right.active_indices * stack.stored[right].length
        target_step, source_step = (1, ld) if adjoint else (ld, 1)
        per_remnant = len(item.groups) * stack.width

        def locate(side: Side, part: Part, start: int, remnant: int) -> tuple[int, int]:
            if self._from_left:
                columns = len(part.remnants) * per_remnant
                return item.offsets[part] + start * columns + remnant * per_remnant, columns
            rows = len(part.indices) * stack.gathered[side].length
            return item.offsets[part] + remnant * per_remnant * rows + start, rows

        sources = {part: self._ranges(stack, source, part) for part in item.chunk[source]}
        for part in item.chunk[target]:
            for first, count, holders in self._shared_runs(part, tuple(sources)):
                for start, row, length in self._ranges(stack, target, part) if holders or not add else ():
                    position, y_ld = locate(target, part, start, first)
                    shape = (length, count * per_remnant) if self._from_left else (count * per_remnant, length)
                    tasks[position + item.size, y_ld, *shape] = [
                        (
                            *locate(source, holder, begin, place),
                            offset + row * target_step + column * source_step,
                            ld,
                            depth,
                        )
                        for holder, place in holders
                        for begin, column, depth in sources[holder]
                    ]
