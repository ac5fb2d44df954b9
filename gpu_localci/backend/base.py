"""What every back end offers, and the program that runs a plan on one."""

import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpu_localci.backend.operations import Array, Constant, GridProduct, Operation, Plan

Kernel = Callable[[Array, Array, Array], None]
"""An operation bound to a back end and a precision: kernel(source, target, constant or None)."""

SMALLEST_DENOMINATOR = 1e-2
"""Floor of the preconditioner's denominators, which keeps near-degenerate rows from swamping an update."""


class Backend(ABC):
    """An array module and an executor of block operations. The defaults are those of the host."""

    name: str
    description: str = ""
    """One line that says which device was taken and why; set by `select_backend`."""
    xp: Any = np
    threads: int = 1
    """The most items that `for_each` works on at once."""
    batch_size: int = 1 << 23
    """Elements of scratch that one batch of a plan should use."""

    @abstractmethod
    def bind(self, op: Operation, dtype: DTypeLike) -> Kernel:
        """Prepare `op` for repeated use on float64 or float32 arrays."""

    @abstractmethod
    def grid_scratch(self, op: GridProduct) -> int:
        """Elements that the intermediates of `op` take while it runs."""

    def run(self, op: Operation, source: Array, target: Array) -> None:
        """Execute `op` once on flat, contiguous float64 arrays."""
        self.bind(op, np.float64)(source, target, None if op.constant is None else op.constant.build())

    def load(
        self,
        plan: Plan,
        dtype: DTypeLike,
        *,
        recomputed: frozenset[Constant] = frozenset(),
        resident_bytes: int | None = None,
    ) -> "Program":
        """Build the constants of `plan`, except those to be `recomputed` at each use.

        A device with memory of its own keeps no more than `resident_bytes` of them there.
        """
        return Program(self, plan, dtype, recomputed=recomputed)

    def least_resident_bytes(self, plan: Plan, dtype: DTypeLike) -> int:
        """The smallest `resident_bytes` with which `plan` can be loaded."""
        return 0

    def free_memory(self) -> int | None:
        """Bytes that the device can still allocate, or None if its memory is the host's."""
        return None

    def for_each(self, function: Callable[[Any], None], items: Iterable[Any]) -> None:
        """Call `function` on independent items, on several threads where that helps."""
        for item in items:
            function(item)

    def to_device(self, array: np.ndarray) -> Array:
        """A host array as an array of this back end."""
        return array

    def to_host(self, array: Array) -> np.ndarray:
        """The one place where arrays return to the host."""
        return np.asarray(array)

    def contract(self, subscripts: str, left: Array, right: Array) -> Array:
        """Dense contraction of two arrays, in einsum notation with an explicit output and no batch index."""
        inputs, output = subscripts.split("->")
        first, second = inputs.split(",")
        summed = [index for index in first if index in second]
        axes = [first.index(index) for index in summed], [second.index(index) for index in summed]
        kept = [index for index in first + second if index not in summed]
        return self.xp.tensordot(left, right, axes).transpose([kept.index(index) for index in output])

    def precondition(self, residual: Array, diagonal: Array, shift: float) -> None:
        """In place: residual /= max(|diagonal - shift|, SMALLEST_DENOMINATOR)."""
        residual /= np.maximum(np.abs(diagonal - shift), SMALLEST_DENOMINATOR)

    def annotate(self, label: str) -> AbstractContextManager[Any]:
        """A named range for profilers."""
        return nullcontext()

    def synchronize(self) -> None:  # noqa: B027 - host work is synchronous
        """Wait for queued work, so that a clock can be read."""


class Program:
    """A plan with its constants and work array in place, in one precision."""

    def __init__(
        self,
        backend: Backend,
        plan: Plan,
        dtype: DTypeLike,
        *,
        recomputed: frozenset[Constant] = frozenset(),
    ) -> None:
        self.backend, self.plan, self.dtype = backend, plan, np.dtype(dtype)
        self._kept = {c: self._build(c) for c in plan.constants() if c not in recomputed}
        self._kernels = [backend.bind(op, dtype) for op in plan.operations]
        self._work = backend.xp.empty(plan.work_size, dtype=dtype)
        self._seconds: dict[str, float] = defaultdict(float)

    def _build(self, constant: Constant) -> Array:
        return constant.build().astype(self.dtype, copy=False)

    def apply(self, vector: Array, out: Array) -> None:
        """out = the plan's map of `vector`. Both are float64, whatever the program's precision."""
        plan, work = self.plan, self._work
        work[: plan.size] = vector
        work[plan.size : plan.cleared] = 0
        last = constant = None
        for op, kernel in zip(plan.operations, self._kernels, strict=True):
            start = time.perf_counter()
            if op.constant is not last:  # a product and its transpose share one rebuilding
                last, constant = op.constant, None if op.constant is None else self._kept.get(op.constant)
                if constant is None and op.constant is not None:
                    constant = self._build(op.constant)
            kernel(work, work, constant)
            self._seconds[op.label] += time.perf_counter() - start
        out[:] = work[plan.size : 2 * plan.size]

    def seconds(self) -> dict[str, float]:
        """Time spent so far, by operation label."""
        return dict(self._seconds)
