"""The CUDA sources on the host under AddressSanitizer, in three thread orders."""

import json

import numpy as np
import pytest

from gpu_localci.backend.cuda.variants import VARIANTS
from gpu_localci.backend.samples import TOLERANCE
from tests.gpu.sanitized_run import run_sanitized


def wrong_cases(process, dtype="float64"):
    errors = json.loads(process.stdout)["errors"]
    assert errors
    return [name for name, error in errors.items() if error > TOLERANCE[np.dtype(dtype)]]


@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
def test_every_variant_equals_its_twin(kernel_directory, dtype):
    process = run_sanitized(kernel_directory, dtype=dtype)
    assert process.returncode == 0, process.stderr
    assert not wrong_cases(process, dtype)
    assert set(json.loads(process.stdout)["kernels"]) == {variant.expression(dtype) for variant in VARIANTS}


def test_a_removed_barrier_is_caught(kernel_directory):
    barrier = "__syncthreads();  // the lower tile is complete"
    assert wrong_cases(run_sanitized(kernel_directory, only="unpack", replace=(barrier, "")))


def test_a_wrong_index_is_caught_even_if_the_result_is_right(kernel_directory):
    process = run_sanitized(kernel_directory, only="precondition", replace=("e < size ? res", "e <= size ? res"))
    assert "AddressSanitizer: heap-buffer-overflow" in process.stderr
