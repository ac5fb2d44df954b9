"""Which kernel variant takes each task of an operation, and which blocks of its grid the task owns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_localci.backend import operations as ops
from gpu_localci.backend.cuda import variants
from gpu_localci.backend.cuda.variants import Variant
from gpu_localci.errors import DeviceError

LOAD_COST = 12
"""Multiply-adds that take as long as bringing one element to shared memory; about a GPU's machine balance."""

BLOCK_COST = 128
"""Elements that a streaming kernel could move in the time that a block takes to find its task."""

LARGEST_GRID = 2**31 - 1


@dataclass(frozen=True)
class Launch:
    """Row n of `tasks` owns blocks starts[n] to starts[n + 1] - 1 of one grid."""

    variant: Variant
    tasks: ops.Table
    starts: ops.Table


def _tiles(extent: ops.Array, size: int) -> ops.Array:
    return -(-extent // size)


def _blocks_and_cost(op: ops.Operation, variant: Variant) -> tuple[np.ndarray, np.ndarray]:
    """For each task, the blocks that it needs in `variant`, and a measure of their time, padding included."""
    area = variant.rows * variant.columns
    product_cost = area + LOAD_COST * (variant.rows + variant.columns)
    if isinstance(op, ops.Gemm):
        gemm = ops.GemmTask(*op.tasks.T)
        blocks = _tiles(gemm.rows, variant.rows) * _tiles(gemm.columns, variant.columns)
        return blocks, blocks * product_cost
    if isinstance(op, ops.Project):
        project = ops.ProjectTask(*op.tasks.T)
        strips = _tiles(project.order, variant.rows)
        return project.channels * strips, strips**2 * product_cost
    if isinstance(op, ops.Mix):
        mix = ops.MixTask(*op.tasks.T)
        spans = _tiles(mix.height * mix.width, variant.columns)
        # Channels do not enter the cost: a thread walks its row of M whether or not its neighbours have one.
        return _tiles(mix.channels, variant.rows) * spans, spans * (variant.columns + BLOCK_COST)
    if isinstance(op, ops.GridProduct):
        grid = ops.GridTask(*op.tasks.T)
        strips = _tiles(grid.order, variant.columns)
        if variant in variants.TO_GRID:
            blocks = grid.channels * _tiles(grid.points, variant.rows) * strips
        elif variant in variants.ON_GRID:
            blocks = grid.points * _tiles(grid.channels, variant.rows) * strips
        else:
            blocks = grid.channels * strips * (strips + 1) // 2
        return blocks, blocks * product_cost
    packing = ops.PackTask(*op.tasks.T)
    strips = _tiles(packing.order, variant.rows)
    pairs = strips * (strips + 1) // 2
    return packing.channels * pairs, pairs * (area + BLOCK_COST)


CANDIDATES: dict[type, Sequence[Variant]] = {
    ops.Gemm: variants.GEMM,
    ops.Project: variants.PROJECT,
    ops.Mix: variants.MIX,
    ops.Unpack: variants.UNPACK,
    ops.Pack: variants.PACK,
    ops.GridProduct: variants.GRID,
}


def intermediate_starts(op: ops.GridProduct) -> ops.Table:
    """Where each task's (points, channels, order) block starts in an intermediate, and then the total size."""
    task = ops.GridTask(*op.tasks.T)
    return np.concatenate([[0], np.cumsum(task.points * task.channels * task.order)])


def schedule(op: ops.Operation) -> list[Launch]:
    """At most one launch per variant, whatever the number of tasks. Tasks that write nothing get none."""
    if not isinstance(op, ops.GridProduct):
        return _launches(op, op.tasks, CANDIDATES[type(op)])
    tasks = np.column_stack([op.tasks, intermediate_starts(op)[:-1]])
    stages = variants.TO_GRID, variants.ON_GRID, variants.FROM_GRID
    return [launch for stage in stages for launch in _launches(op, tasks, stage)]


def _launches(op: ops.Operation, tasks: ops.Table, candidates: Sequence[Variant]) -> list[Launch]:
    blocks, costs = zip(*(_blocks_and_cost(op, variant) for variant in candidates), strict=True)
    choice = np.argmin(costs, axis=0)
    flops = ops.operation_flops(op)
    launches = []
    for index, variant in enumerate(candidates):
        taken = np.flatnonzero((choice == index) & (blocks[index] > 0))
        if len(taken):
            # Long blocks go first, so that short ones fill the end of the launch.
            taken = taken[np.argsort(-flops[taken] / blocks[index][taken], kind="stable")]
            starts = np.concatenate([[0], np.cumsum(blocks[index][taken])])
            if starts[-1] > LARGEST_GRID:
                raise DeviceError(f"{op.label} needs {starts[-1]} thread blocks, more than a CUDA grid holds")
            launches.append(Launch(variant, tasks[taken], starts))
    return launches
