"""Double buffering: one range of a constant is copied to the device while a kernel reads the last."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_localci.backend.cuda.device import Device
from gpu_localci.backend.operations import Array


@dataclass
class _Buffer:
    array: Array
    filled: Any
    released: Any
    holds: tuple[int, int] | None = None


class Staging:
    """Two device buffers and the stream that fills them. Events order the streams; the host never waits."""

    def __init__(self, device: Device, capacity: int, dtype: np.dtype) -> None:
        self._cuda = cuda = device.cupy.cuda
        # A blocking stream would take turns with the default stream instead of overlapping it.
        self._copier = cuda.Stream(non_blocking=True)
        self._buffers = [
            _Buffer(device.cupy.empty(capacity, dtype), *(cuda.Event(disable_timing=True) for _ in range(2)))
            for _ in range(2)
        ]
        # The pool may have handed out memory that queued kernels still use.
        for buffer in self._buffers:
            buffer.released.record(cuda.get_current_stream())

    @contextmanager
    def staged(self, values: np.ndarray) -> Iterator[Array]:
        """`values`, a part of a pinned array that never changes, for kernels queued inside the block."""
        if not values.size:
            yield self._buffers[0].array[:0]
            return
        computer, key = self._cuda.get_current_stream(), (values.ctypes.data, values.size)
        if self._buffers[-1].holds != key:
            self._buffers.reverse()
        buffer = self._buffers[-1]
        view = buffer.array[: values.size]
        if buffer.holds != key:
            self._copier.wait_event(buffer.released)
            view.set(values, stream=self._copier)
            buffer.filled.record(self._copier)
            computer.wait_event(buffer.filled)
            buffer.holds = key
        try:
            yield view
        finally:
            buffer.released.record(computer)
