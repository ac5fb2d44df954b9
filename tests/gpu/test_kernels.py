"""The CUDA back end against the NumPy twin, on the stand-in and on a real GPU."""

import mmap
from dataclasses import replace

import numpy as np
import pytest

from gpu_localci.backend import operations as ops
from gpu_localci.backend import samples
from gpu_localci.backend.cuda import dense, variants
from gpu_localci.backend.cuda.schedule import schedule
from gpu_localci.backend.cuda.self_check import measure_errors
from gpu_localci.backend.numpy_executor import NumpyBackend
from gpu_localci.backend.samples import TOLERANCE, relative_error
from gpu_localci.backend.select import select_backend
from tests.gpu.stand_in.array import wrap

DOUBLE = TOLERANCE[np.dtype(np.float64)]
PLAIN = {"constant_left": False, "transposed": False, "accumulate": False}


@pytest.mark.parametrize("dtype", TOLERANCE, ids=str)
def test_self_check_passes_and_reaches_everything(gpu, cuda, dtype):
    assert max(measure_errors(cuda, dtype).values()) <= TOLERANCE[dtype]
    if gpu:
        assert set(gpu.kernels) == {variant.expression(dtype) for variant in variants.VARIANTS}
        assert gpu.counts["cublas"] and gpu.counts["cutensor"]


def test_sizes_of_real_calculations(cuda):
    for sample in (
        samples.gemm_sample([(130, 97, [130]), (3, 1000, [1000]), (300, 400, [2, 5])], **PLAIN),
        samples.project_sample([(130, 2, [101]), (20, 1, [300]), (250, 1, [70])], transposed=True, accumulate=False),
        samples.mix_sample([(3000, 1, 1, [40]), (2, 1, 10**4, [3]), (4, 50, 130, [4])], accumulate=False),
        *samples.packing_samples([(300, 1), (3, 500)]),
        samples.grid_sample([(135, 1, 3), (70, 40, 1)]),
    ):
        assert sample.error(cuda) <= DOUBLE, sample.name


def test_results_repeat_bit_for_bit(gpu, cuda):
    for sample in samples.samples()[::4]:
        results = []
        for order in range(2):
            if gpu:
                gpu.order = order
            results.append(sample.run(cuda))
        assert np.array_equal(*results)


def test_offsets_beyond_32_bits(stand_in):
    """All operands lie past element 2^32 of one array, whose other pages are never touched."""
    stand_in.total_memory += 2**35
    far, room = 2**32 + 5, 10**6
    no_reserve = getattr(mmap, "MAP_NORESERVE", 0x4000)
    pages = mmap.mmap(-1, 4 * (far + 3 * room), flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | no_reserve)
    host = np.frombuffer(pages, np.float32)
    source, target, constant = far, far + room, far + 2 * room
    chosen = [s for s in samples.samples() if s.name in ("gemm", "project", "mix", "unpack", "pack", "grid")]
    for sample in chosen:
        op, tasks = sample.op, sample.op.tasks.copy()
        host[source:][: len(sample.source)], host[target:][: len(sample.target)] = (
            sample.source,
            sample.target,
        )
        if op.constant is None:
            tasks[:, :2] += (source, target) if isinstance(op, ops.Unpack) else (target, source)
            op = replace(op, tasks=tasks)
        elif isinstance(op, ops.GridProduct):
            host[constant:][: op.constant.size] = op.constant.build()
            tasks[:, :3] += target, source, constant
            op = replace(op, tasks=tasks)
        else:
            host[constant:][: op.constant.size] = op.constant.build()
            segments = op.segments.copy()
            tasks[:, 0] += target
            segments[:, 0] += source
            segments[:, -1 if isinstance(op, ops.Mix) else 2] += constant
            op = replace(op, tasks=tasks, segments=segments)
        select_backend("gpu").bind(op, np.float32)(wrap(host), wrap(host), wrap(host))
        result = host[target:][: len(sample.target)]
        assert relative_error(result, sample.expected) <= TOLERANCE[host.dtype], sample.name


def test_launches_do_not_grow_with_the_tasks():
    few, many = (samples.gemm_sample(samples.GEMM_SHAPES * n, **PLAIN).op for n in (1, 10))
    assert len(schedule(few)) == len(schedule(many)) == len(variants.GEMM)
    products, rest = dense.separate_large(many, smallest_flops=1)
    assert 0 < len(products) <= dense.CUBLAS_CALLS and len(rest.tasks) < len(many.tasks)


@pytest.mark.parametrize(
    ("rows", "columns", "tile"),
    [(10, 12, (16, 16)), (30, 25, (32, 32)), (60, 55, (64, 64)), (500, 500, (128, 64)), (1, 1000, (4, 64))],
)
def test_tile_follows_the_block_size(rows, columns, tile):
    (launch,) = schedule(samples.gemm_sample([(rows, columns, [2])], **PLAIN).op)
    assert (launch.variant.rows, launch.variant.columns) == tile


@pytest.mark.parametrize("cutensor", [True, False])
@pytest.mark.parametrize(
    ("subscripts", "left", "right"),
    [
        ("pqx,rsx->srqp", (3, 4, 5), (2, 6, 5)),
        ("ab,ab->", (3, 4), (3, 4)),
        ("a,b->ba", (3,), (4,)),
        ("ax,xb->ba", (3, 0), (0, 4)),
        ("ax,xb->ba", (0, 3), (3, 4)),
    ],
)
def test_contract(gpu, cuda, cutensor, subscripts, left, right):
    cuda.cutensor_flops = 1
    if not cutensor:
        cuda.cutensor = None
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal(left[::-1]), rng.standard_normal(right)
    result = cuda.to_host(cuda.contract(subscripts, cuda.to_device(a).T, cuda.to_device(b)))
    expected = np.einsum(subscripts, a.T, b)
    assert result.shape == expected.shape and relative_error(result, expected) <= DOUBLE
    if gpu:
        assert gpu.counts["cutensor"] == (cutensor and a.size > 0 and expected.ndim > 0)


@pytest.mark.parametrize("size", [0, 1, 1024, 1025])
def test_precondition_floors_small_denominators(cuda, size):
    residual, diagonal = np.linspace(1, 2, size), np.linspace(0.5, -0.5, size)
    result = cuda.to_device(residual)
    cuda.precondition(result, cuda.to_device(diagonal), 0.5)
    NumpyBackend().precondition(residual, diagonal, 0.5)
    assert relative_error(cuda.to_host(result), residual) <= DOUBLE


def test_arrays_that_a_kernel_would_misread_are_refused(cuda):
    kernel = cuda.bind(samples.packing_samples([(2, 1)])[0].op, np.float64)
    good = cuda.xp.zeros(100)
    for bad in (cuda.xp.zeros(100, np.float32), cuda.xp.zeros(200)[::2]):
        with pytest.raises(TypeError, match="contiguous float64"):
            kernel(bad, good, None)
