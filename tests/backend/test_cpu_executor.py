"""The compiled kernels against their NumPy twins."""

import numpy as np
import pytest

from gpu_localci.backend import cpu_executor, cpu_grid
from gpu_localci.backend.cpu_executor import CpuBackend
from gpu_localci.backend.numpy_executor import NumpyBackend
from gpu_localci.backend.samples import TOLERANCE, gemm_sample, grid_sample, samples
from gpu_localci.integrals.exact import expand_rows


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("threads", [1, 3])
def test_every_operation(dtype, threads, monkeypatch):
    # So that even these small samples are cut into pieces and shared out.
    monkeypatch.setattr(cpu_executor, "SERIAL_COST", 100.0)
    for sample in samples(seed=threads):
        assert sample.error(CpuBackend(threads), dtype) < TOLERANCE[np.dtype(dtype)], sample.name


def test_a_grid_of_several_blocks():
    sample = grid_sample([(5, 2 * cpu_grid.CHANNELS + 1, 2 * cpu_grid.POINTS + 1), (11, 2, cpu_grid.POINTS + 1)])
    assert sample.error(CpuBackend(threads=2)) < TOLERANCE[np.dtype(np.float64)]


def test_preconditioner():
    residual, diagonal = np.random.default_rng(0).standard_normal((2, 1000))
    expected = residual.copy()
    NumpyBackend().precondition(expected, diagonal, diagonal[3])
    CpuBackend().precondition(residual, diagonal, diagonal[3])
    np.testing.assert_allclose(residual, expected, rtol=1e-14)


def test_rows_of_a_triangle():
    rng = np.random.default_rng(0)
    matrix, weights = rng.standard_normal((41, 41)), rng.random(41)
    matrix += matrix.T
    rows = expand_rows(matrix[np.tril_indices(41)], weights, 5, 30)
    np.testing.assert_allclose(rows, (weights[:, None] * matrix * weights)[5:30], rtol=1e-14)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("accumulate", [False, True])
def test_thin_products(dtype, transposed, accumulate):
    shapes = [(rows, 64 + 3 * rows, [80 - rows, 67]) for rows in range(1, 17)]
    sample = gemm_sample(shapes, constant_left=False, transposed=transposed, accumulate=accumulate)
    assert sample.error(CpuBackend(), dtype) < TOLERANCE[np.dtype(dtype)]
