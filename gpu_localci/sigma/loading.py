"""Plans whose constants do something more as they are built, or come from a file."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import accumulate

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array, Constant, Operation, Pack, Plan, Unpack
from gpu_localci.backend.splitting import smallest_capacity, split
from gpu_localci.report import Report
from gpu_localci.scratch import ScratchFile


def _with_builders(plan: Plan, builders: dict[Constant, Callable[[], Array]]) -> Plan:
    constants = {old: replace(old, build=build) for old, build in builders.items()}
    operations = [
        replace(op, constant=constants[op.constant]) if op.constant in constants else op for op in plan.operations
    ]
    return replace(plan, operations=tuple(operations))


def announced(plan: Plan, recomputed: frozenset[Constant], report: Report) -> Plan:
    """The plan with constants that report the progress of their building."""
    stored = [constant for constant in plan.constants() if constant not in recomputed]
    advance = report.progress(sum(constant.size for constant in stored))

    def build(constant: Constant) -> Array:
        values = constant.build()
        advance(constant.size)
        return values

    return _with_builders(plan, {constant: partial(build, constant) for constant in stored})


def built_once(plan: Plan, recomputed: frozenset[Constant], backend: Backend) -> Plan:
    """The plan with constants that wait on the host between their first request and their second."""
    waiting: dict[Constant, np.ndarray] = {}

    def build(constant: Constant) -> Array:
        if constant in waiting:
            return backend.to_device(waiting.pop(constant))
        values = constant.build()
        waiting[constant] = backend.to_host(values)
        return values

    return _with_builders(plan, {c: partial(build, c) for c in plan.constants() if c not in recomputed})


def piece_size(backend: Backend) -> int:
    """Elements that are read from a scratch file at a time."""
    return backend.batch_size // 2


def through_file(
    plan: Plan, spilled: frozenset[Constant], file: ScratchFile, backend: Backend
) -> tuple[Plan, frozenset[Constant]]:
    """Write the `spilled` constants to `file`. Returns the plan in which their operations are cut into pieces, and
    the pieces' constants, each of which reads a short range of the file."""
    listed = [constant for constant in plan.constants() if constant in spilled]
    starts = dict(zip(listed, accumulate((constant.size for constant in listed), initial=0), strict=False))

    def writing(constant: Constant) -> Callable[[], None]:
        def write(offset: int, values: np.ndarray) -> None:
            file.write(starts[constant] + offset, values)

        return constant.divert(write) if constant.divert else lambda: write(0, backend.to_host(constant.build()))

    for work in [writing(constant) for constant in listed]:
        work()

    @cache
    def reading(start: int, size: int) -> Constant:
        return Constant(size, lambda: backend.to_device(file.read(start, size)))

    operations: list[Operation] = []
    for op in plan.operations:
        if isinstance(op, Pack | Unpack) or op.constant not in spilled:
            operations.append(op)
            continue
        for piece in split(op, max(piece_size(backend), smallest_capacity(op))):
            constant = reading(starts[op.constant] + piece.start, piece.stop - piece.start)
            operations.append(replace(piece.op, constant=constant))
    cut = replace(plan, operations=tuple(operations))
    return cut, frozenset(cut.constants()) - frozenset(plan.constants())
