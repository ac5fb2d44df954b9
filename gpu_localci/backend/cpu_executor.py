"""The compiled CPU executor: tasks are cut into pieces of similar cost, which threads take in turn.

Every output element is summed by one thread in a fixed order, so results repeat bit for bit.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from threadpoolctl import ThreadpoolController

from gpu_localci.backend import cpu_grid, cpu_mix
from gpu_localci.backend import cpu_kernels as kernels
from gpu_localci.backend import operations as ops
from gpu_localci.backend.base import SMALLEST_DENOMINATOR, Backend, Kernel

JOBS_PER_THREAD = 8
SERIAL_COST = 2e6
"""Below this many flops, waking other threads costs more than it saves."""
MIX_WIDTH = 256
"""Columns mixed at a time: the same columns of all channels then stay in cache."""
MEMORY_COST = 16
"""Flops that a core does in the time that it moves one number to or from memory."""

_thread = threading.local()


def thread_count() -> int:
    """OMP_NUM_THREADS if it is set, as for PySCF and BLAS; else the cores that this process may use."""
    requested = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if requested.isdigit() and int(requested):
        return int(requested)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _workers(count: int, process: int) -> ThreadPoolExecutor:
    """One pool per `process`, because threads do not survive a fork."""
    return ThreadPoolExecutor(count, thread_name_prefix="gpu_localci")


@cache
def _blas_libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _cut(pieces: np.ndarray, cost: np.ndarray, axis: int, parts: Any) -> tuple[np.ndarray, np.ndarray]:
    """Cut each piece's range (start, length), in columns `axis` and `axis + 1`, into `parts` even ones."""
    parts = np.clip(np.ceil(parts), 1, np.maximum(pieces[:, axis + 1], 1)).astype(np.int64)
    owner = np.repeat(np.arange(len(pieces)), parts)
    number = np.arange(len(owner)) - (np.cumsum(parts) - parts)[owner]
    pieces, parts = pieces[owner], parts[owner]
    begin, end = (pieces[:, axis + 1] * n // parts for n in (number, number + 1))
    pieces[:, axis] += begin
    pieces[:, axis + 1] = end - begin
    return pieces, cost[owner] / parts


def _whole(*lengths: Any) -> np.ndarray:
    """One piece for each task."""
    columns = [column for length in lengths for column in (np.zeros_like(length), length)]
    return np.stack([np.arange(len(lengths[0])), *columns], axis=1)


def _pieces(op: ops.Operation, threads: int) -> tuple[np.ndarray, np.ndarray]:
    """The pieces of an operation, and their costs in flops."""
    cost = ops.operation_flops(op)
    if isinstance(op, ops.Gemm):
        gemm = ops.GemmTask(*op.tasks.T)
        cost += MEMORY_COST * (gemm.rows * gemm.columns + cost / 2 / np.maximum(np.minimum(gemm.rows, gemm.columns), 1))
        # BLAS repacks the uncut operand for every piece, so cut no finer than the threads need.
        share = cost * threads / max(cost.sum(), 1)
        parts = np.where(share * JOBS_PER_THREAD > 2, threads * np.ceil(share / threads), 1)
        parts = np.minimum(parts, cost / SERIAL_COST)
        tall = gemm.rows > gemm.columns
        pieces, cost = _cut(_whole(gemm.rows, gemm.columns), cost, 1, np.where(tall, parts, 1))
        pieces, cost = _cut(pieces, cost, 3, np.where(tall, 1, parts)[pieces[:, 0]])
    elif isinstance(op, ops.Mix):
        mix = ops.MixTask(*op.tasks.T)
        cost = MEMORY_COST * (cost / 2 * (1 + 8 / np.maximum(mix.width, 1)) + mix.channels * mix.height * mix.width)
        pieces, cost = _cut(_whole(mix.channels, mix.width), cost, 3, mix.width / MIX_WIDTH)
        order = np.argsort(pieces[:, 3] // (MIX_WIDTH // 2), kind="stable")
        pieces, cost = pieces[order], cost[order]
    elif isinstance(op, ops.GridProduct):
        grid = ops.GridTask(*op.tasks.T)
        # Every piece unpacks all of its task's A, so cut no finer than the threads and the buffers need.
        parts = np.maximum(grid.channels / cpu_grid.CHANNELS, cost * threads / max(cost.sum(), SERIAL_COST))
        cost = cost + MEMORY_COST * np.ceil(parts) * grid.points * grid.order**2
        pieces, cost = _cut(_whole(grid.channels), cost, 1, parts)
    elif isinstance(op, ops.Project):
        pieces = _whole(ops.ProjectTask(*op.tasks.T).channels)
    else:
        pieces, cost = _whole(ops.PackTask(*op.tasks.T).channels), MEMORY_COST * cost
    if not isinstance(op, ops.Gemm | ops.GridProduct):
        pieces, cost = _cut(pieces, cost, 1, cost * threads * JOBS_PER_THREAD / max(cost.sum(), SERIAL_COST))
    filled = pieces[:, 2::2].all(axis=1)
    return pieces[filled], cost[filled]


def _kernel(op: ops.Operation) -> tuple[Callable[..., None], tuple[Any, ...]]:
    """The compiled function and its arguments after (pieces, source, target, constant)."""
    if isinstance(op, ops.Gemm):
        return kernels.gemm, (op.tasks, op.segments, op.constant_left, op.transposed, op.accumulate)
    if isinstance(op, ops.Project):
        largest = int(max(op.tasks[:, 1].max(initial=0), op.segments[:, 1].max(initial=0)))
        return kernels.project, (op.tasks, op.segments, op.scales, largest, op.transposed, op.accumulate)
    if isinstance(op, ops.Mix):
        return cpu_mix.mix, (op.tasks, op.segments, op.scales, op.pointers, op.columns, op.accumulate)
    if isinstance(op, ops.GridProduct):
        return cpu_grid.grid_product, (op.tasks, cpu_grid.room_needed(op))
    return kernels.repack, (op.tasks, isinstance(op, ops.Pack), isinstance(op, ops.Pack) and op.accumulate)


class CpuBackend(Backend):
    """Numba kernels on `threads` threads, with single-threaded BLAS inside."""

    name = "cpu"

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or thread_count()

    def bind(self, op: ops.Operation, dtype: DTypeLike) -> Kernel:
        function, arguments = _kernel(op)
        pieces, cost = _pieces(op, self.threads)
        count = int(min(self.threads * JOBS_PER_THREAD, cost.sum() / SERIAL_COST)) if self.threads > 1 else 1
        edges = np.searchsorted(np.cumsum(cost) - cost / 2, np.arange(1, count) * cost.sum() / max(count, 1))
        jobs = [job for job in np.split(pieces, edges) if len(job)]

        def kernel(source: np.ndarray, target: np.ndarray, constant: np.ndarray | None) -> None:
            self.for_each(lambda job: function(job, source, target, constant, *arguments), jobs)

        return kernel

    def grid_scratch(self, op: ops.GridProduct) -> int:
        return min(self.threads, len(_pieces(op, self.threads)[0])) * cpu_grid.room_needed(op)

    def for_each(self, function: Callable[[Any], None], items: Iterable[Any]) -> None:
        """Threads take the items in turn. Within one, BLAS and any further `for_each` are serial."""
        listed = list(items)
        helpers = min(self.threads, len(listed)) - 1
        if helpers < 1 or getattr(_thread, "busy", False):
            super().for_each(function, listed)
            return
        queue = iter(listed)

        def work() -> None:
            _thread.busy = True
            try:
                for item in queue:
                    function(item)
            finally:
                _thread.busy = False
                deque(queue, maxlen=0)  # after an error or Ctrl-C, leave the others nothing to take

        with _blas_libraries().limit(limits=1):
            others = [_workers(self.threads - 1, os.getpid()).submit(work) for _ in range(helpers)]
            try:
                work()
            finally:
                wait(others)
        for other in others:
            other.result()

    def precondition(self, residual: np.ndarray, diagonal: np.ndarray, shift: float) -> None:
        kernels.precondition(residual, diagonal, shift, SMALLEST_DENOMINATOR)
