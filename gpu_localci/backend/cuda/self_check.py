"""Comparison of every kernel and library call with its NumPy twin, on the device that is about to be used."""

from copy import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_localci.backend.numpy_executor import NumpyBackend
from gpu_localci.backend.operations import Gemm
from gpu_localci.backend.samples import TOLERANCE, relative_error, samples
from gpu_localci.errors import DeviceError

if TYPE_CHECKING:
    from gpu_localci.backend.cuda.backend import CudaBackend

_passed: set[tuple[Any, int]] = set()


def measure_errors(backend: "CudaBackend", dtype: np.dtype) -> dict[str, float]:
    """Relative deviation from the twin, by case."""
    # The samples are small, so the libraries see them only with their thresholds lowered.
    eager = copy(backend)
    eager.cublas_flops = eager.cutensor_flops = 1
    errors = {}
    for sample in samples():
        errors[sample.name] = sample.error(backend, dtype)
        if isinstance(sample.op, Gemm):
            errors[f"{sample.name} by cuBLAS"] = sample.error(eager, dtype)

    rng, twin = np.random.default_rng(0), NumpyBackend()
    residual, diagonal = rng.standard_normal((2, 2500)).astype(dtype)
    on_device = backend.to_device(residual)
    backend.precondition(on_device, backend.to_device(diagonal), 0.25)
    twin.precondition(residual, diagonal, 0.25)
    errors["precondition"] = relative_error(backend.to_host(on_device), residual)

    left, right = rng.standard_normal((5, 7, 6)).astype(dtype), rng.standard_normal((7, 9)).astype(dtype)
    expected = twin.contract("pqr,qa->rap", left, right)
    for name, contractor in ("contract", backend), ("large contract", eager):
        result = contractor.contract("pqr,qa->rap", backend.to_device(left), backend.to_device(right))
        errors[name] = relative_error(backend.to_host(result), expected)
    return errors


def self_check(backend: "CudaBackend") -> dict[str, float]:
    """The largest relative deviation in each precision. Raises DeviceError if any is beyond rounding."""
    largest = {}
    for dtype, tolerance in TOLERANCE.items():
        with backend.annotate("self-check"):
            errors = measure_errors(backend, dtype)
        if failed := [f"{name} by {error:.1e}" for name, error in errors.items() if error > tolerance]:
            raise DeviceError(
                f"GPU {backend.device.summary()} failed the self-check in {dtype}. It differs from NumPy in "
                f'{", ".join(failed)}. Use device="cpu", and report the output of gpu-localci doctor.'
            )
        largest[dtype.name] = max(errors.values())
    return largest


def check_once(backend: "CudaBackend") -> None:
    """Run the self-check unless this device has passed it in this process."""
    key = backend.xp, backend.device.number
    if key not in _passed:
        self_check(backend)
        _passed.add(key)
