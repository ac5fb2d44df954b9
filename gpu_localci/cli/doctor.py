"""`gpu-localci doctor`: versions, BLAS, threads, the GPU, and the kernel self-check."""

import argparse
import os
import platform
from collections.abc import Iterator
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import psutil
from threadpoolctl import threadpool_info

from gpu_localci.backend.select import gpu_obstacle
from gpu_localci.errors import DeviceError
from gpu_localci.version import __version__

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
CUDA_PACKAGES = ("cupy", "cutensor", "nvidia-cuda-nvrtc", "nvidia-cublas")

Line = tuple[str, str]


def add_parser(subparsers: Any) -> None:
    """Register the subcommand."""
    summary = "show versions, BLAS, threads and GPU, and check the CUDA kernels"
    parser = subparsers.add_parser("doctor", help=summary, description=summary)
    parser.add_argument("--require-gpu", action="store_true", help="fail if there is no usable GPU")
    parser.set_defaults(handler=doctor)


def _host() -> Iterator[Line]:
    yield "gpu_localci", __version__
    yield "Python", f"{platform.python_version()} on {platform.system()} {platform.machine()}"
    for name in ("NumPy", "SciPy", "PySCF", "Numba"):
        yield name, import_module(name.lower()).__version__
    memory = psutil.virtual_memory()
    yield "Cores", f"{psutil.cpu_count(logical=False)} physical, {psutil.cpu_count()} logical"
    yield "Memory", f"{memory.available / 1e9:.1f} of {memory.total / 1e9:.1f} GB available"
    # A thread pool is seen only after its library has been loaded.
    for name in ("scipy.linalg", "pyscf.lib"):
        import_module(name)
    for pool in threadpool_info():
        kind = " ".join(str(pool[key]) for key in ("internal_api", "version", "architecture") if pool.get(key))
        owner = Path(pool["filepath"]).parts[-3:-1]
        label = "BLAS" if pool["user_api"] == "blas" else "OpenMP"
        yield label, f"{kind}, threads: {pool['num_threads']} ({'/'.join(owner)})"
    settings = [f"{name}={os.environ[name]}" for name in THREAD_VARIABLES if name in os.environ]
    yield "Threads", ", ".join([f"Numba: {import_module('numba').config.NUMBA_NUM_THREADS}", *settings])
    names = {package.name: package.version for package in metadata.distributions() if package.name}
    found = [f"{name} {names[name]}" for name in sorted(names) if name.lower().startswith(CUDA_PACKAGES)]
    yield "CUDA packages", ", ".join(found) or "none"


def _gpu() -> Iterator[Line]:
    from gpu_localci.backend.cuda.backend import CudaBackend
    from gpu_localci.backend.cuda.self_check import self_check

    backend = CudaBackend(check=False)
    runtime = backend.xp.cuda.runtime
    driver, built = (f"{n // 1000}.{n % 1000 // 10}" for n in (runtime.driverGetVersion(), runtime.runtimeGetVersion()))
    yield "GPU", f"{backend.device.summary()}, {backend.free_memory() / 1e9:.1f} GB free"
    yield "CUDA", f"driver {driver}, runtime {built}"
    yield "Contractions", "cuTENSOR" if backend.cutensor else "cuBLAS (cuTENSOR is not installed)"
    errors = ", ".join(f"{error:.0e} in {dtype}" for dtype, error in self_check(backend).items())
    yield "Self-check", f"passed; largest relative deviation from NumPy {errors}"


def _show(label: str, text: str) -> None:
    print(f"{label:<14}{text}", flush=True)


def doctor(arguments: argparse.Namespace) -> int:
    """Print the report. A failed self-check is an error, and a missing GPU only with --require-gpu."""
    for line in _host():
        _show(*line)
    if obstacle := gpu_obstacle():
        _show("GPU", f"none: {obstacle}")
        _show("Self-check", "not run")
        if arguments.require_gpu:
            raise DeviceError(f"no usable GPU: {obstacle}")
    else:
        for line in _gpu():
            _show(*line)
    return 0
