"""The table of iterations."""

import time

from gpu_localci.report import Report
from gpu_localci.solver.davidson import Step


class IterationTable:
    """Prints one row for each step that it is called with."""

    def __init__(self, report: Report) -> None:
        self._report, self._last = report, time.perf_counter()
        report.line(f"  {'iteration':>9}  {'E(corr) / Eh':>15}  {'change':>9}  {'residual':>8}  {'seconds':>8}")

    def __call__(self, step: Step) -> None:
        self._last, seconds = time.perf_counter(), time.perf_counter() - self._last
        row = f"{step.number:9d}  {step.energy:15.10f}  {step.change:9.1e}  {step.residual:8.1e}  {seconds:8.2f}"
        self._report.line(f"  {row}")
