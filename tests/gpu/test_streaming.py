"""Programs on the GPU: placement, splitting, double buffering, timing and NVTX ranges."""

import re
from dataclasses import replace

import numpy as np
import pytest

from gpu_localci.backend import operations as ops
from gpu_localci.backend import samples
from gpu_localci.backend.cuda.binding import table_bytes
from gpu_localci.backend.numpy_executor import NumpyBackend
from gpu_localci.backend.samples import TOLERANCE, relative_error
from gpu_localci.backend.select import select_backend
from gpu_localci.backend.splitting import smallest_capacity, split
from gpu_localci.errors import InsufficientMemoryError
from tests.gpu.stand_in import runtime
from tests.gpu.stand_in.machine import StreamRaceError

ORDER, ROWS = 60, 5
SIZE = ORDER * ROWS
CONSTANTS = 8 * 4 * ORDER**2


def make_plan(backend):
    """x -> sum of x W W^T over four matrices W, by way of scratch."""
    operations = []
    for values in np.random.default_rng(0).standard_normal((4, ORDER**2)):
        constant = ops.Constant(ORDER**2, lambda values=values: backend.to_device(values), recomputable=True)
        for label, source, target, back in ("there", 0, 2 * SIZE, False), ("back", 2 * SIZE, SIZE, True):
            tasks = ops.table([(target, ORDER, ROWS, ORDER, 0, 1)], ops.GemmTask)
            segments = ops.table([(source, ORDER, 0, ORDER, ORDER)], ops.GemmSegment)
            operations.append(ops.Gemm(label, tasks, segments, constant, False, back, back))
    return ops.Plan(SIZE, 2 * SIZE, 3 * SIZE, tuple(operations))


def error_of(program, backend):
    vector, expected, out = np.linspace(-1, 1, SIZE), np.empty(SIZE), backend.xp.empty(SIZE)
    twin = NumpyBackend()
    twin.load(make_plan(twin), np.float64).apply(vector, expected)
    on_device = backend.to_device(vector)
    for _ in range(2):
        program.apply(on_device, out)
    return relative_error(backend.to_host(out), expected)


@pytest.mark.parametrize("sample", [s for s in samples.samples() if s.op.constant], ids=lambda s: s.name)
def test_pieces_have_the_effect_of_the_whole(sample):
    values, least = sample.op.constant.build(), smallest_capacity(sample.op)
    for capacity in least, 3 * least + 1:
        target = sample.target.copy()
        for piece in split(sample.op, capacity):
            assert piece.stop - piece.start <= capacity
            window = values[piece.start : piece.stop]
            op = piece.op
            if isinstance(op, ops.Mix):
                # The twin slices from each segment's offset, which a piece may have made negative.
                op = replace(op, segments=op.segments + piece.start * np.eye(8, dtype=np.int64)[-1])
                window = np.concatenate([np.full(piece.start, np.nan), window])
            NumpyBackend().bind(op, np.float64)(sample.source, target, window)
        assert relative_error(target, sample.expected) <= TOLERANCE[target.dtype]


@pytest.mark.parametrize("name", ["gemm-left", "project", "mix", "grid"])
def test_pieces_run_on_the_device(cuda, name):
    (sample,) = (s for s in samples.samples() if s.name == name)
    values, source, target = sample.op.constant.build(), *map(cuda.to_device, (sample.source, sample.target))
    for piece in split(sample.op, max(smallest_capacity(sample.op), 2000)):
        cuda.bind(piece.op, np.float64)(source, target, cuda.to_device(values[piece.start : piece.stop]))
    assert relative_error(cuda.to_host(target), sample.expected) <= TOLERANCE[np.dtype(np.float64)]


@pytest.mark.parametrize("dtype", TOLERANCE, ids=str)
@pytest.mark.parametrize(("share", "resident"), [(1, 4), (0.9, 1), (0.1, 0)])
def test_streaming_keeps_the_result_and_the_cap(gpu, cuda, dtype, share, resident):
    plan = make_plan(cuda)
    cap = table_bytes(plan) + int(share * CONSTANTS * dtype.itemsize / 8)
    program = cuda.load(plan, dtype, resident_bytes=cap)
    placement = program.placement
    assert len(placement.resident) == resident
    assert table_bytes(plan) + dtype.itemsize * (resident * ORDER**2 + 2 * placement.capacity) <= cap
    assert error_of(program, cuda) <= TOLERANCE[dtype]
    assert set(program.seconds()) == {"there", "back"} and min(program.seconds().values()) > 0


@pytest.mark.parametrize("cap", [None, CONSTANTS // 4])
def test_apply_never_waits_and_copies_only_streamed_constants(stand_in, cap):
    cuda = select_backend("gpu")
    program = cuda.load(make_plan(cuda), np.float64, resident_bytes=cap)
    vector, out = cuda.xp.ones(SIZE), cuda.xp.empty(SIZE)
    stand_in.reset()
    program.apply(vector, out)
    counts = stand_in.counts
    assert counts["waits"] == counts["downloads"] == counts["pageable"] == 0
    assert counts["uploaded bytes"] == (2 * CONSTANTS if cap else 0)
    assert stand_in.peak == stand_in.used
    assert stand_in.ranges == {"there": 4, "back": 4}
    assert cap or counts["launches"] == 8


def test_recomputed_constants_take_no_room(cuda):
    plan = make_plan(cuda)
    program = cuda.load(plan, np.float64, recomputed=frozenset(plan.constants()), resident_bytes=table_bytes(plan))
    assert not program.placement.resident and not program.placement.streamed
    assert error_of(program, cuda) <= TOLERANCE[program.dtype]


def test_refusal_names_the_size_that_runs(cuda):
    plan = make_plan(cuda)
    with pytest.raises(InsufficientMemoryError, match="max_device_memory") as refusal:
        cuda.load(plan, np.float64, resident_bytes=100)
    needed = round(1e6 * float(re.search(r"needs (\S+) MB", str(refusal.value))[1]))
    with pytest.raises(InsufficientMemoryError):
        cuda.load(plan, np.float64, resident_bytes=needed - 8)
    program = cuda.load(plan, np.float64, resident_bytes=needed)
    assert error_of(program, cuda) <= TOLERANCE[program.dtype]


def test_a_full_device_is_reported_with_the_size(stand_in):
    cuda = select_backend("gpu")
    stand_in.total_memory = stand_in.used + 1000
    with pytest.raises(InsufficientMemoryError, match=r"0\.0288 MB"):
        cuda.load(make_plan(cuda), np.float64)


@pytest.mark.parametrize("careless", ["compute", "copy"])
def test_a_missing_stream_wait_is_caught(stand_in, monkeypatch, careless):
    wait_event = runtime.Stream.wait_event

    def forgetful(stream, event):
        if (stream._name == "default") != (careless == "compute"):
            wait_event(stream, event)

    monkeypatch.setattr(runtime.Stream, "wait_event", forgetful)
    cuda = select_backend("gpu")
    program = cuda.load(make_plan(cuda), np.float64, resident_bytes=CONSTANTS // 4)
    with pytest.raises(StreamRaceError):
        error_of(program, cuda)
