"""The stand-in's modules, under CuPy's names."""

from types import ModuleType

import numpy as np

from tests.gpu.stand_in import libraries, routines, runtime
from tests.gpu.stand_in.array import ndarray
from tests.gpu.stand_in.machine import machine

MODULES = {}
"""What to put in sys.modules."""


def _module(name, **members):
    MODULES[name] = module = ModuleType(name)
    vars(module).update(members)
    parent, _, child = name.rpartition(".")
    if parent:
        setattr(MODULES[parent], child, module)


_module(
    "cupy",
    __version__="stand-in",
    ndarray=ndarray,
    float32=np.float32,
    float64=np.float64,
    int64=np.int64,
    RawModule=runtime.RawModule,
    get_default_memory_pool=lambda: runtime.MemoryPool(),
    **routines.ROUTINES,
)
_module("cupy.linalg", **routines.LINALG)
_module(
    "cupy.cuda",
    Stream=runtime.Stream,
    Event=runtime.Event,
    PinnedMemory=runtime.PinnedMemory,
    PinnedMemoryPointer=runtime.pinned_memory_pointer,
    get_current_stream=lambda: runtime.Stream(null=True),
    get_elapsed_time=runtime.get_elapsed_time,
    get_cublas_handle=lambda: 1,
)
_module(
    "cupy.cuda.runtime",
    CUDARuntimeError=runtime.CUDARuntimeError,
    getDevice=lambda: 0,
    getDeviceCount=runtime.get_device_count,
    getDeviceProperties=runtime.get_device_properties,
    driverGetVersion=lambda: machine.driver,
    runtimeGetVersion=lambda: 13000,
    memGetInfo=lambda: (machine.total_memory - machine.used, machine.total_memory),
)
_module("cupy.cuda.memory", OutOfMemoryError=runtime.OutOfMemoryError)
_module("cupy.cuda.compiler", CompileException=runtime.CompileException)
_module("cupy.cuda.nvtx", RangePush=runtime.range_push, RangePop=lambda: machine.open_ranges.pop())
_module("cupy.cuda.cublas", **libraries.CUBLAS)
_module("cupy.cuda.cusolver")
_module("cupyx")
_module("cupyx.cutensor", contraction=libraries.contraction)
