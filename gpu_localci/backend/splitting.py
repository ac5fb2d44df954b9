"""An operation as pieces that each read one short range of its constant, so that it can be streamed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpu_localci.backend import operations as ops

Summing = ops.Gemm | ops.Project | ops.Mix
"""The operations that have segments and a constant."""


@dataclass(frozen=True)
class Piece:
    """`op` is to be given constant[start:stop] as its constant."""

    op: Summing | ops.GridProduct
    start: int
    stop: int


def _terms(op: Summing) -> tuple[np.ndarray, np.ndarray]:
    """Task and segment index of every term of the sums, ordered by task."""
    first, counts = op.tasks[:, -2], op.tasks[:, -1] - op.tasks[:, -2]
    tasks = np.repeat(np.arange(len(counts)), counts)
    return tasks, np.arange(len(tasks)) + (first - (np.cumsum(counts) - counts))[tasks]


def _stored_shape(op: ops.Gemm, task: ops.GemmTask, segment: ops.GemmSegment) -> tuple[ops.Array, ops.Array]:
    """Rows and columns of W as it lies in the constant."""
    rows, columns = (task.rows, segment.depth) if op.constant_left else (segment.depth, task.columns)
    return (columns, rows) if op.transposed else (rows, columns)


def _ranges(op: Summing) -> tuple[ops.Array, ops.Array, ops.Array]:
    """For each term: the start and length of its part of the constant, and the least it can be cut to."""
    task_index, segment_index = _terms(op)
    tasks, segments = op.tasks[task_index].T, op.segments[segment_index].T
    if isinstance(op, ops.Gemm):
        gemm = ops.GemmSegment(*segments)
        rows, columns = _stored_shape(op, ops.GemmTask(*tasks), gemm)
        used = rows * columns > 0
        return gemm.constant, used * ((rows - 1) * gemm.constant_ld + columns), used * columns
    if isinstance(op, ops.Project):
        project = ops.ProjectSegment(*segments)
        length = ops.ProjectTask(*tasks).order * project.order
        return project.constant, length, length
    mix = ops.MixSegment(*segments)
    begin, end = op.pointers[mix.pointers], op.pointers[mix.pointers + ops.MixTask(*tasks).channels]
    return mix.values + begin, end - begin, end - begin


def smallest_capacity(op: Summing | ops.GridProduct) -> int:
    """Elements of the shortest range that `split` can work with: a row of W, a whole A or M, or a grid point."""
    if isinstance(op, ops.GridProduct):
        return ops.grid_row_size(int(np.max(ops.GridTask(*op.tasks.T).order, initial=0)))
    return int(_ranges(op)[2].max(initial=0))


def _cut_task(op: ops.Gemm, task: ops.GemmTask, capacity: int) -> Iterator[tuple[ops.GemmTask, list[ops.GemmSegment]]]:
    """Tasks and segments with the same effect, in which each W has only as many stored rows as fit."""

    def rows_that_fit(s: ops.GemmSegment) -> int:
        return (capacity - int(_stored_shape(op, task, s)[1])) // max(s.constant_ld, 1) + 1

    segments = [s for s in map(ops.GemmSegment._make, op.segments[task.first : task.last].tolist()) if s.depth]
    if not (segments and task.rows and task.columns):
        yield task, []
    elif op.constant_left == op.transposed:  # stored rows run along the depth
        parts = [
            s._replace(
                source=s.source + k * (s.source_ld if op.constant_left else 1),
                constant=s.constant + k * s.constant_ld,
                depth=min(rows_that_fit(s), s.depth - k),
            )
            for s in segments
            for k in range(0, s.depth, rows_that_fit(s))
        ]
        yield task, parts
    else:
        # All segments are cut at the same places, so that the new tasks do not overlap.
        step, extent = min(map(rows_that_fit, segments)), task.rows if op.constant_left else task.columns
        for n in range(0, extent, step):
            if op.constant_left:
                part = task._replace(target=task.target + n * task.target_ld, rows=min(step, extent - n))
            else:
                part = task._replace(target=task.target + n, columns=min(step, extent - n))
            yield part, [s._replace(constant=s.constant + n * s.constant_ld) for s in segments]


def _cut(op: ops.Gemm, capacity: int) -> ops.Gemm:
    tasks: list[ops.GemmTask] = []
    segments: list[ops.GemmSegment] = []
    for whole in map(ops.GemmTask._make, op.tasks.tolist()):
        for task, parts in _cut_task(op, whole, capacity):
            tasks.append(task._replace(first=len(segments), last=len(segments) + len(parts)))
            segments += parts
    return replace(op, tasks=ops.table(tasks, ops.GemmTask), segments=ops.table(segments, ops.GemmSegment))


def _piece(op: Summing, task_index: np.ndarray, segment_index: np.ndarray, start: int) -> Summing:
    """The operation that adds the given terms, with offsets into the constant counted from `start`."""
    kept, first, counts = np.unique(task_index, return_index=True, return_counts=True)
    tasks, segments = op.tasks[kept], op.segments[segment_index]
    tasks[:, -2], tasks[:, -1] = first, first + counts
    if isinstance(op, ops.Gemm):
        segments[:, ops.GemmSegment._fields.index("constant")] -= start
        return replace(op, tasks=tasks, segments=segments, accumulate=True)
    is_mix = isinstance(op, ops.Mix)
    column = ops.MixSegment._fields.index("values") if is_mix else ops.ProjectSegment._fields.index("constant")
    segments[:, column] -= start
    return replace(op, tasks=tasks, segments=segments, scales=op.scales[segment_index], accumulate=True)


def _split_points(op: ops.GridProduct, capacity: int) -> Iterator[Piece]:
    """Each piece takes, of every task, the next points that lie within its range."""
    task = ops.GridTask(*op.tasks[ops.operation_flops(op) > 0].T)
    rows, starts, left = np.asarray(ops.grid_row_size(task.order)), np.array(task.constant), np.array(task.points)
    while left.any():
        start = int(starts[left > 0].min())
        points = ((start + capacity - starts) // rows).clip(0, left)
        tasks = np.column_stack(task._replace(constant=starts - start, points=points))[points > 0]
        starts, left = starts + points * rows, left - points
        yield Piece(replace(op, tasks=tasks), start, int(starts[points > 0].max()))


def split(op: Summing | ops.GridProduct, capacity: int) -> list[Piece]:
    """Pieces that, run in order, have the effect of `op`, and read at most `capacity` elements each."""
    if op.constant.size <= capacity:
        return [Piece(op, 0, op.constant.size)]
    if capacity < smallest_capacity(op):
        raise ValueError(f"{op.label} cannot be split into ranges of {capacity} elements")
    if isinstance(op, ops.GridProduct):
        return list(_split_points(op, capacity))
    pieces = []
    if not op.accumulate:
        cleared = op.tasks.copy()
        cleared[:, -2:] = 0
        pieces.append(Piece(replace(op, tasks=cleared), 0, 0))
    if isinstance(op, ops.Gemm) and _ranges(op)[1].max(initial=0) > capacity:
        op = _cut(op, capacity)
    (task_index, segment_index), (starts, lengths, _) = _terms(op), _ranges(op)
    stops, waiting = starts + lengths, lengths > 0
    while waiting.any():
        start = int(starts[waiting].min())
        taken = waiting & (stops <= start + capacity)
        part = _piece(op, task_index[taken], segment_index[taken], start)
        pieces.append(Piece(part, start, int(stops[taken].max())))
        waiting &= ~taken
    return pieces
