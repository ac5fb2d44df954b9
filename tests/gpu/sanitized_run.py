"""Runs samples on the stand-in with sanitized kernels, and prints their errors as JSON.

It is a program of its own because AddressSanitizer must be loaded before Python starts, to guard NumPy's
allocations, and because it ends the process at the first fault.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from gpu_localci.backend.cuda import device
from gpu_localci.backend.cuda.backend import CudaBackend
from gpu_localci.backend.numpy_executor import NumpyBackend
from gpu_localci.backend.samples import relative_error, samples
from tests.gpu import host_kernels
from tests.gpu.stand_in import MODULES, machine


def run_sanitized(directory, *, dtype="float64", only="", replace=("", "")):
    """The finished process for the cases that start with `only`, after a replacement in the sources."""
    runtimes = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    settings = {
        "LD_PRELOAD": " ".join(runtimes),
        "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0",
    }
    return subprocess.run(
        [sys.executable, "-m", "tests.gpu.sanitized_run", directory, dtype, only, *replace],
        cwd=Path(__file__).parents[2],
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )


def precondition_error(backend, dtype):
    residual, diagonal = np.random.default_rng(1).standard_normal((2, 2051)).astype(dtype)
    result = backend.to_device(residual)
    backend.precondition(result, backend.to_device(diagonal), -0.5)
    NumpyBackend().precondition(residual, diagonal, -0.5)
    return relative_error(backend.to_host(result), residual)


def main(directory, dtype, only, old, new):
    sys.modules.update(MODULES)
    machine.build_directory, machine.flags = directory, host_kernels.SANITIZED
    source_text = device.source_text
    device.source_text = lambda name: source_text(name).replace(old, new)
    backend = CudaBackend(check=False)
    cases = {sample.name: sample.error for sample in samples(seed=1)} | {"precondition": precondition_error}
    errors = {}
    for order in host_kernels.ORDERS:
        machine.order = order
        errors |= {
            f"{name}, order {order}": run(backend, dtype) for name, run in cases.items() if name.startswith(only)
        }
    print(json.dumps({"errors": errors, "kernels": list(machine.kernels)}))


if __name__ == "__main__":
    main(*sys.argv[1:])
