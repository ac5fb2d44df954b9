"""Signs of life from long iterations."""

import time

from gpu_localci.report import PROGRESS, QUIET_SECONDS, Report


class Progress:
    """Prints an iteration's state now and then, so that short runs stay silent; always, if verbose."""

    def __init__(self, report: Report, name: str) -> None:
        self._report, self._name = report, name
        self._last = time.monotonic()

    def __call__(self, cycle: int, energy: float, gradient: float) -> None:
        if self._report.verbose > PROGRESS or time.monotonic() - self._last >= QUIET_SECONDS:
            self._report.line(f"  {self._name} cycle {cycle:3d}   E = {energy:.8f}   gradient {gradient:.1e}")
            self._last = time.monotonic()
