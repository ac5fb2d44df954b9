"""The current CUDA device: its properties, its memory, and compiling and launching kernels on it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpu_localci.backend.cuda.variants import COMPILE_OPTIONS, Variant, expressions, source_text
from gpu_localci.backend.operations import Array
from gpu_localci.errors import DeviceError


class Device:
    """The device that is current in CuPy. All work goes to CuPy's current stream."""

    def __init__(self) -> None:
        import cupy

        self.cupy: Any = cupy
        self.number: int = cupy.cuda.runtime.getDevice()
        self._modules: dict[tuple[str, np.dtype], Any] = {}
        self._functions: dict[tuple[Variant, np.dtype], Any] = {}

    def summary(self) -> str:
        """Number, name, architecture and memory, in one line."""
        found = self.cupy.cuda.runtime.getDeviceProperties(self.number)
        return (
            f"{self.number}: {found['name'].decode()}, sm_{found['major']}{found['minor']}, "
            f"{found['totalGlobalMem'] / 1e9:.1f} GB"
        )

    def free_memory(self) -> int:
        """Bytes that can be allocated, with those that CuPy's pool holds unused, and within its limit."""
        pool = self.cupy.get_default_memory_pool()
        free = self.cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        limit = pool.get_limit()
        return int(min(free, limit - pool.used_bytes()) if limit else free)

    def upload(self, array: np.ndarray) -> Array:
        """A C-contiguous copy on the device, as the kernels need it."""
        return self.cupy.asarray(array, order="C")

    def pinned(self, size: int, dtype: np.dtype) -> np.ndarray:
        """A flat page-locked host array. CuPy's pinned pool would round its size up to a power of two."""
        cuda = self.cupy.cuda
        memory = cuda.PinnedMemoryPointer(cuda.PinnedMemory(size * dtype.itemsize), 0)
        return np.frombuffer(memory, dtype, size)

    @contextmanager
    def annotate(self, label: str) -> Iterator[None]:
        """An NVTX range."""
        self.cupy.cuda.nvtx.RangePush(label)
        try:
            yield
        finally:
            self.cupy.cuda.nvtx.RangePop()

    def launch(self, variant: Variant, dtype: DTypeLike, blocks: int, *arguments: Any) -> None:
        """Queue a kernel. Scalars must be NumPy scalars of the parameters' exact types."""
        key = variant, np.dtype(dtype)
        if key not in self._functions:
            self._functions[key] = self._compile(*key)
        self._functions[key]((blocks,), (variant.threads,), arguments)

    def _compile(self, variant: Variant, dtype: np.dtype) -> Any:
        key = variant.file, dtype
        if key not in self._modules:
            self._modules[key] = self.cupy.RawModule(
                code=source_text(variant.file), options=COMPILE_OPTIONS, name_expressions=expressions(*key)
            )
        try:
            return self._modules[key].get_function(variant.expression(dtype))
        except (RuntimeError, OSError, self.cupy.cuda.compiler.CompileException) as error:
            raise DeviceError(
                f"NVRTC cannot build {variant.file} for GPU {self.summary()}: {error}\n"
                "Install the extra that matches the driver: gpu_localci[cuda12] or gpu_localci[cuda13]."
            ) from error
