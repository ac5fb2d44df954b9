"""The state of the pretended GPU: counters, memory, and the order of work on its streams."""

import weakref
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from tests.gpu import host_kernels


class StreamRaceError(AssertionError):
    """Two streams use one allocation, one of them to write, and no event orders them."""


@dataclass
class Allocation:
    """The last write, and each stream's last read since, as ticks of the streams' clocks."""

    start: int
    size: int
    written: dict = field(default_factory=dict)
    read: dict = field(default_factory=dict)


def merge(clock, other):
    for stream, tick in other.items():
        clock[stream] = max(clock.get(stream, 0), tick)


class Machine:
    """Work runs at once, and vector clocks tell whether a real device would have kept that order.

    Attributes:
        counts: "uploads", "downloads", "uploaded bytes", "downloaded bytes", "waits" of the host for the
            device, "launches" of our kernels, "cublas" and "cutensor" calls, and "pageable" copies on a
            second stream, which would not overlap.
        kernels: Launches by kernel instance.
        ranges: NVTX ranges by label.
        used, peak: Bytes of device memory.
    """

    def __init__(self):
        self.build_directory = None
        self.flags = host_kernels.FAST
        self.allocations, self.used = {}, 0
        self.pinned = weakref.WeakValueDictionary()
        self.clocks = {"default": {}}
        self.reset()

    def reset(self):
        self.counts, self.kernels, self.ranges, self.open_ranges = Counter(), Counter(), Counter(), []
        self.order = host_kernels.FORWARD
        self.total_memory, self.peak = self.used + 16 * 10**9, self.used
        self.driver, self.devices = 13000, 1

    def allocation(self, array):
        """The allocation that `array` is a view of. A new one may reuse memory of the default stream."""
        while isinstance(array.base, np.ndarray):
            array = array.base
        key = id(array)
        if key not in self.allocations:
            self.allocations[key] = Allocation(array.ctypes.data, array.nbytes)
            weakref.finalize(array, self._free, key)
            self.used += array.nbytes
            self.peak = max(self.peak, self.used)
            self.access(self.allocations[key], write=True)
        return self.allocations[key]

    def _free(self, key):
        self.used -= self.allocations.pop(key).size

    def access(self, allocation, *, write, stream="default"):
        clock = self.clocks[stream]
        clock[stream] = clock.get(stream, 0) + 1
        for other, tick in [*allocation.written.items(), *(allocation.read.items() if write else ())]:
            if clock.get(other, 0) < tick:
                raise StreamRaceError(f"stream {stream} uses memory without waiting for stream {other}")
        if write:
            allocation.written, allocation.read = {stream: clock[stream]}, {}
        else:
            allocation.read[stream] = clock[stream]

    def wait(self, clock=None):
        """The host waits for `clock`, or for the default stream, so all later work follows it."""
        self.counts["waits"] += 1
        for other in self.clocks.values():
            merge(other, self.clocks["default"] if clock is None else clock)

    def transfer(self, direction, size):
        self.counts[f"{direction}s"] += 1
        self.counts[f"{direction}ed bytes"] += size


machine = Machine()
