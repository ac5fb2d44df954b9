"""Whole multireference calculations through the CUDA executor, on the stand-in and on a real GPU."""

import io
import re
from collections import Counter
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from pyscf import gto, mcscf, scf

import gpu_localci as gl
from gpu_localci import calculation, scratch
from gpu_localci.backend.cuda.backend import CudaBackend
from gpu_localci.backend.cuda.binding import table_bytes
from gpu_localci.backend.cuda.program import CudaProgram
from gpu_localci.backend.cuda.schedule import CANDIDATES
from gpu_localci.backend.splitting import split
from gpu_localci.placement import Needs
from gpu_localci.pno import maps
from gpu_localci.sources import ON_DISK

AMPLE = 2000
"""MB of device memory."""

CASES = {
    "nonlocal": {"integrals": "exact"},
    "local": {"integrals": "df", "local": gl.Spheres()},
    "local exact acpf": {"integrals": "exact", "local": gl.Spheres(), "method": "acpf"},
    "grid": {"integrals": "pseudospectral", "grid": "coarse"},
}


@cache
def reference(molecules=3):
    """A zigzag row of H2 molecules, of which the first is stretched and active."""
    atoms = [("H", (0, 0, 0)), ("H", (0, 1.4, 0))]
    atoms += [("H", (2.3 * n, y, 0.4 * (n % 2))) for n in range(1, molecules) for y in (0.1, 0.85)]
    mol = gto.M(atom=atoms, basis="6-31g", verbose=0)
    return mcscf.CASCI(scf.RHF(mol).run(), 2, 2).run()


@cache
def on_cpu(case):
    return gl.MRCI(reference(), device="cpu", conv_tol=1e-10, **CASES[case]).run()


def on_gpu(case, max_device_memory=AMPLE, **settings):
    settings |= CASES[case]
    return gl.MRCI(reference(), device="gpu", conv_tol=1e-10, max_device_memory=max_device_memory, **settings).run()


@pytest.fixture
def watch(gpu, monkeypatch):
    """The programs that were loaded with the room they got, and the counters at the start of each product."""
    seen = {"programs": [], "rooms": [], "counts": []}
    load, apply = CudaBackend.load, CudaProgram.apply

    def loading(self, *arguments, **options):
        seen["rooms"].append(options["resident_bytes"])
        seen["programs"].append(load(self, *arguments, **options))
        return seen["programs"][-1]

    def applying(self, vector, out):
        seen["counts"].append(Counter(gpu.counts if gpu else {}))
        apply(self, vector, out)

    monkeypatch.setattr(CudaBackend, "load", loading)
    monkeypatch.setattr(CudaProgram, "apply", applying)
    return seen


def check_iterations(counts, operations, streamed_bytes, max_space):
    """Besides streamed constants, only scalars and rows of the subspace matrices cross the bus."""
    assert len(counts) > 3
    for before, after in pairwise(counts):
        used = after - before
        assert used["downloads"] == used["waits"] <= 7
        assert used["downloaded bytes"] <= 8 * (3 * max_space + 4)
        assert 0 < used["uploaded bytes"] <= streamed_bytes + 8 * 4 * max_space
        assert used["pageable"] == 0
        if streamed_bytes:
            assert used["uploaded bytes"] > streamed_bytes / 2
        else:
            assert used["uploads"] <= 3
        assert 0 < used["launches"] <= 1 + sum(len(CANDIDATES[type(op)]) for op in operations)
    assert len({(after - before)["launches"] for before, after in pairwise(counts)}) == 1


@pytest.mark.parametrize("case", CASES)
def test_gpu_gives_the_cpu_energy_also_when_streaming(gpu, watch, case):
    expected = on_cpu(case)
    assert expected.converged and bool(expected.pairs["weak"]) == ("local" in CASES[case])

    resident = on_gpu(case)
    (program,), (room,) = watch["programs"], watch["rooms"]
    assert resident.e_tot == pytest.approx(expected.e_tot, abs=1e-9, rel=0)
    assert not program.placement.streamed
    if gpu:
        check_iterations(watch["counts"], program.plan.operations, 0, resident.max_space)
        assert {op.label for op in program.plan.operations} | {"integrals", "solver"} <= set(gpu.ranges)

    # Leave room for the tables and for half of the constants.
    stored = 8 * sum(constant.size for constant in program.plan.constants())
    watch["counts"].clear()
    streamed = on_gpu(case, AMPLE - (room - table_bytes(program.plan) - stored / 2) / 1e6)
    placement, operations = watch["programs"][1].placement, watch["programs"][1].plan.operations
    assert streamed.e_tot == pytest.approx(expected.e_tot, abs=1e-9, rel=0)
    assert placement.streamed
    assert case != "nonlocal" or any(constant.size > placement.capacity for constant in placement.streamed)
    if gpu:
        pieces = [p for op in operations if op.constant in placement.streamed for p in split(op, placement.capacity)]
        launched = [op for op in operations if op.constant not in placement.streamed] + [p.op for p in pieces]
        check_iterations(watch["counts"], launched, 8 * sum(p.stop - p.start for p in pieces), streamed.max_space)


@pytest.mark.parametrize("case", ["nonlocal", "local"])
def test_mixed_precision(watch, case):
    assert on_gpu(case, precision="mixed").e_tot == pytest.approx(on_cpu(case).e_tot, abs=1e-7, rel=0)
    assert [program.dtype for program in watch["programs"]] == [np.float64, np.float32]


@pytest.mark.parametrize(
    "settings",
    [{"local": "normal", "method": "acpf"}, {"local": gl.Spheres(estimate=True), "integrals": "cholesky"}],
    ids=["pno", "cholesky and estimate"],
)
def test_first_order_pairs_and_local_fitting(gpu, settings, monkeypatch):
    monkeypatch.setattr(maps, "CLUSTER_SIZE", 2)
    cpu, device = (gl.MRCI(reference(6), device=name, conv_tol=1e-10, **settings).run() for name in ("cpu", "gpu"))
    assert device.e_estimate < 0
    assert device.e_tot == pytest.approx(cpu.e_tot, abs=1e-9, rel=0)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{"local": gl.Spheres(), "precision": "mixed"}, {"local": "normal"}], ids=str)
def test_pair_grids(gpu, settings):
    settings = settings | {"integrals": "pseudospectral", "grid": "coarse", "conv_tol": 1e-10}
    cpu, device = (gl.MRCI(reference(), device=name, **settings).run() for name in ("cpu", "gpu"))
    assert device.e_tot == pytest.approx(cpu.e_tot, abs=1e-9, rel=0)


@pytest.mark.parametrize(("case", "words"), [("nonlocal", "transformed on disk"), ("local", "in scratch files")])
def test_integrals_in_scratch_files(gpu, case, words, monkeypatch, tmp_path):
    expected, log = on_cpu(case).e_tot, io.StringIO()
    monkeypatch.setattr(scratch.psutil, "disk_partitions", lambda all: [])
    # As if the host were full and the GPU could keep no integrals.
    monkeypatch.setattr(calculation, "integral_kinds", lambda *_, **__: [ON_DISK if case == "nonlocal" else "df"])
    monkeypatch.setattr(Needs, "place", lambda self, *_, **__: list(self._economies(0.0, scratch=True))[-1])
    assert on_gpu(case, scratch=tmp_path, verbose=3, stdout=log).e_tot == pytest.approx(expected, abs=1e-9, rel=0)
    assert words in log.getvalue()


def test_too_little_device_memory_is_refused_with_a_size_that_works(gpu):
    def named_size(allowed):
        with pytest.raises(gl.InsufficientMemoryError, match="of GPU memory") as refusal:
            on_gpu("nonlocal", max_device_memory=allowed)
        return float(re.search(r"needs at least ([\d.]+) MB", str(refusal.value))[1])

    # The vectors alone are checked before the plan is made.
    needed = named_size(named_size(0.001))
    assert on_gpu("nonlocal", needed).e_tot == pytest.approx(on_cpu("nonlocal").e_tot, abs=1e-9, rel=0)


@pytest.mark.parametrize("gpu", ["stand-in"], indirect=True)
def test_launches_do_not_grow_with_the_pairs(watch):
    """The same operations serve more pairs; only larger blocks may call on a few more tile shapes."""
    pairs, launches = [], []
    for molecules in (3, 8):
        watch["counts"].clear()
        with pytest.warns(gl.ConvergenceWarning):
            result = gl.MRCI(reference(molecules), device="gpu", max_cycle=2, **CASES["local"]).run()
        pairs.append(result.pairs["strong"])
        launches.append(watch["counts"][1]["launches"] - watch["counts"][0]["launches"])
    small, large = (program.plan.operations for program in watch["programs"])
    assert pairs[1] > 2 * pairs[0] and len(large) == len(small) and 0 < launches[1] <= 1.1 * launches[0]
