"""Device time by label, from events that are read only after they have passed."""

from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gpu_localci.backend.cuda.device import Device


class EventTimer:
    """Times ranges of queued work without making the host wait for them."""

    def __init__(self, device: Device) -> None:
        self._cuda = device.cupy.cuda
        self._pending: deque[tuple[str, Any, Any]] = deque()
        self._spare: list[Any] = []
        self._seconds: dict[str, float] = defaultdict(float)

    def _mark(self) -> Any:
        event = self._spare.pop() if self._spare else self._cuda.Event()
        event.record(self._cuda.get_current_stream())
        return event

    @contextmanager
    def measure(self, label: str) -> Iterator[None]:
        """Add the device time of the work queued inside the block to `label`."""
        start = self._mark()
        yield
        self._pending.append((label, start, self._mark()))

    def collect(self) -> None:
        """Read the ranges that have finished, and keep their events for reuse."""
        while self._pending and self._pending[0][2].done:
            label, start, stop = self._pending.popleft()
            self._seconds[label] += self._cuda.get_elapsed_time(start, stop) / 1e3
            self._spare += [start, stop]

    def seconds(self) -> dict[str, float]:
        """Wait for the last range, and give the totals."""
        if self._pending:
            self._pending[-1][2].synchronize()
        self.collect()
        return dict(self._seconds)
