"""Plans whose constants do something more as they are built."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array, Constant, Plan
from gpu_localci.report import Report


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
