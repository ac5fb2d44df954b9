"""A plan on the GPU, with constants that are resident, streamed from the host, or rebuilt at each use."""

from collections.abc import Callable
from functools import partial
from itertools import groupby

import numpy as np
from numpy.typing import DTypeLike

from gpu_localci.backend.base import Backend, Kernel, Program
from gpu_localci.backend.cuda.binding import Binder
from gpu_localci.backend.cuda.device import Device
from gpu_localci.backend.cuda.placement import place
from gpu_localci.backend.cuda.staging import Staging
from gpu_localci.backend.cuda.timing import EventTimer
from gpu_localci.backend.operations import Array, Constant, Operation, Pack, Plan, Unpack
from gpu_localci.backend.splitting import split
from gpu_localci.errors import InsufficientMemoryError

Step = Callable[[Array], None]
"""Queues a part of the plan on the work array."""


def _resident_step(kernel: Kernel, constant: Array, work: Array) -> None:
    kernel(work, work, constant)


def _recomputed_step(kernels: list[Kernel], constant: Constant, work: Array) -> None:
    values = constant.build().astype(work.dtype, copy=False)
    for kernel in kernels:
        kernel(work, work, values)


def _streamed_step(kernel: Kernel, staging: Staging, values: np.ndarray, work: Array) -> None:
    with staging.staged(values) as constant:
        kernel(work, work, constant)


class CudaProgram(Program):
    """`apply` only queues work. It copies nothing but streamed constants, and never waits for the device."""

    def __init__(
        self,
        backend: Backend,
        device: Device,
        plan: Plan,
        dtype: DTypeLike,
        *,
        recomputed: frozenset[Constant] = frozenset(),
        resident_bytes: int | None = None,
    ) -> None:
        # The base class would build every constant on the device, so its constructor is not called.
        self.backend, self.plan, self.dtype = backend, plan, np.dtype(dtype)
        self._device, self._timer = device, EventTimer(device)
        self.placement = place(plan, self.dtype.itemsize, recomputed, resident_bytes)
        # Streamed constants are built first, while the room of the others is still free.
        self._pinned = {constant: self._build_pinned(constant) for constant in self.placement.streamed}
        self._kept = {constant: self._build(constant) for constant in self.placement.resident}
        self._staging = Staging(device, self.placement.capacity, self.dtype) if self._pinned else None
        binder = Binder(device, dtype)
        self._stages = [
            (
                label,
                [
                    step
                    for _, run in groupby(operations, lambda op: op.constant)
                    for step in self._run_steps(binder, list(run))
                ],
            )
            for label, operations in groupby(plan.operations, key=lambda op: op.label)
        ]
        self._work = device.cupy.empty(plan.work_size, dtype=dtype)

    def _build(self, constant: Constant) -> Array:
        try:
            return super()._build(constant)
        except self._device.cupy.cuda.memory.OutOfMemoryError as error:
            raise InsufficientMemoryError(
                f"the GPU has no room to build a block of {8 * constant.size / 1e6:.4g} MB of integrals "
                f'({error}); lower max_device_memory so that more is streamed, or use device="cpu"'
            ) from error

    def _build_pinned(self, constant: Constant) -> np.ndarray:
        try:
            host = self._device.pinned(constant.size, self.dtype)
        except self._device.cupy.cuda.runtime.CUDARuntimeError as error:
            needed = sum(c.size for c in self.placement.streamed) * self.dtype.itemsize
            raise InsufficientMemoryError(
                f"the host refused the {needed / 1e6:.4g} MB of pinned memory that streaming needs ({error})"
            ) from error
        self._build(constant).get(out=host)
        return host

    def _run_steps(self, binder: Binder, run: list[Operation]) -> list[Step]:
        """The steps of consecutive operations with one constant, which is rebuilt only once for all of them."""
        constant = run[0].constant
        if constant is None or constant in self._kept or constant in self._pinned:
            return [step for op in run for step in self._steps(binder, op)]
        return [partial(_recomputed_step, [binder.bind(op) for op in run], constant)]

    def _steps(self, binder: Binder, op: Operation) -> list[Step]:
        if isinstance(op, Pack | Unpack):
            return [partial(_resident_step, binder.bind(op), None)]
        if op.constant in self._kept:
            return [partial(_resident_step, binder.bind(op), self._kept[op.constant])]
        assert self._staging is not None
        host = self._pinned[op.constant]
        return [
            partial(_streamed_step, binder.bind(piece.op), self._staging, host[piece.start : piece.stop])
            for piece in split(op, self.placement.capacity)
        ]

    def apply(self, vector: Array, out: Array) -> None:
        plan, work = self.plan, self._work
        self._timer.collect()
        work[: plan.size] = vector
        work[plan.size : plan.cleared] = 0
        for label, steps in self._stages:
            with self._device.annotate(label), self._timer.measure(label):
                for step in steps:
                    step(work)
        out[:] = work[plan.size : 2 * plan.size]

    def seconds(self) -> dict[str, float]:
        """Device time so far by operation label, with any time spent waiting for streamed constants."""
        return self._timer.seconds()
