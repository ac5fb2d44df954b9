"""Streams, events, memory and kernel launches of the stand-in."""

import itertools
import time

import numpy as np

from tests.gpu import host_kernels
from tests.gpu.stand_in.array import ndarray, unwrap
from tests.gpu.stand_in.machine import machine, merge


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


class OutOfMemoryError(MemoryError):
    pass


class CompileException(Exception):
    pass


def get_device_count():
    if machine.driver < 13000 or not machine.devices:
        raise CUDARuntimeError(35 if machine.driver < 13000 else 100)
    return machine.devices


def get_device_properties(device):
    return {"name": b"host stand-in", "major": 8, "minor": 0, "totalGlobalMem": machine.total_memory}


class MemoryPool:
    def free_bytes(self):
        return 0

    def used_bytes(self):
        return machine.used

    def get_limit(self):
        return 0


class PinnedMemory:
    def __init__(self, size):
        self._bytes = np.full(size, 255, np.uint8)
        machine.pinned[id(self._bytes)] = self._bytes


def pinned_memory_pointer(mem, offset):
    return mem._bytes[offset:]


class Stream:
    _numbers = itertools.count(1)

    def __init__(self, null=False, non_blocking=False):
        assert null or non_blocking, "the stand-in does not model the implicit waits of a blocking stream"
        self._name = "default" if null else next(self._numbers)
        machine.clocks.setdefault(self._name, {})

    def wait_event(self, event):
        merge(machine.clocks[self._name], event._clock)

    def synchronize(self):
        machine.wait(machine.clocks[self._name])


class Event:
    """An event counts as done only once the host has waited for the work before it."""

    def __init__(self, block=False, disable_timing=False):
        self._timed, self._clock, self._time, self._waits = not disable_timing, {}, None, -1

    def record(self, stream=None):
        self._clock = dict(machine.clocks["default" if stream is None else stream._name])
        self._time, self._waits = time.perf_counter(), machine.counts["waits"]

    def synchronize(self):
        machine.wait(self._clock)

    @property
    def done(self):
        return machine.counts["waits"] != self._waits


def get_elapsed_time(start_event, end_event):
    if not all(event._timed and event._time and event.done for event in (start_event, end_event)):
        raise CUDARuntimeError(600)
    return 1e3 * (end_event._time - start_event._time)


def range_push(message):
    machine.ranges[message] += 1
    machine.open_ranges.append(message)


class RawModule:
    def __init__(self, code=None, *, options=(), name_expressions=None):
        assert isinstance(options, tuple)
        self._kernels = host_kernels.compile_kernels(code, name_expressions, machine.build_directory, machine.flags)

    def get_function(self, name):
        return RawKernel(name, self._kernels[name])


class RawKernel:
    """CuPy passes arguments as raw bytes, unchecked. Here each must have its parameter's exact type."""

    def __init__(self, name, kernel):
        self._name, self._kernel = name, kernel

    def __call__(self, grid, block, args):
        (blocks,), (threads,) = grid, block
        assert isinstance(args, tuple) and 0 < blocks < 2**31 and 0 < threads <= 1024
        values = []
        for n, (argument, (dtype, access)) in enumerate(zip(args, self._kernel.parameters, strict=True)):
            if not isinstance(argument, np.generic if access == "v" else ndarray) or argument.dtype != dtype:
                raise TypeError(
                    f"argument {n} of {self._name} is not a {dtype} {'scalar' if access == 'v' else 'array'}"
                )
            if access == "v":
                values.append(argument)
            else:
                assert argument.flags.c_contiguous
                values.append(np.uintp(unwrap(argument, write=access == "w").ctypes.data))
        machine.counts["launches"] += 1
        machine.kernels[self._name] += 1
        self._kernel(blocks, threads, values, machine.order)
