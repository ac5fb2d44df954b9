"""Limits: where they come from, how a calculation keeps them, and what is refused at once."""

import errno
import io
import json
import os
import tracemalloc
from functools import cache

import numpy as np
import pytest
from pyscf import mcscf, scf

import gpu_localci as gl
from gpu_localci import hamiltonian, memory, scratch
from gpu_localci.cli import molecule_flags
from gpu_localci.cli.main import main
from gpu_localci.size import Size, complete_count
from tests.cases import hartree_fock, molecule

WATER = "O 0 0 0; H 0 0.9 0.6; H 0 -0.9 0.6"


@cache
def reference(symmetry=False):
    return mcscf.CASCI(hartree_fock(WATER, "cc-pvdz", symmetry=symmetry), 2, 2)


@pytest.fixture
def no_room(monkeypatch, tmp_path):
    """As if the process had reached its limit, with batches so small that every large array is cut."""
    monkeypatch.setattr(scratch.psutil, "disk_partitions", lambda all: [])

    def run(source, **keywords):
        with monkeypatch.context() as patch:
            patch.setattr(memory.Limits, "room", lambda _: 0.0)
            patch.setattr(hamiltonian, "SMALLEST_BATCH", 4000)
            log = io.StringIO()
            return gl.MRCI(source, scratch=tmp_path, verbose=3, stdout=log, **keywords).run(), log.getvalue()

    return run


@pytest.mark.parametrize(
    ("symmetry", "keywords", "words"),
    [
        (False, {}, "transformed on disk"),
        (True, {"precision": "mixed"}, "transformed on disk"),
        (False, {"integrals": "df", "method": "acpf"}, "scratch files"),
        (False, {"local": gl.Spheres()}, "scratch files"),
        (False, {"local": "normal", "method": "acpf"}, "scratch files"),
    ],
)
def test_scratch_files_change_no_energy(no_room, tmp_path, symmetry, keywords, words):
    cramped, log = no_room(reference(symmetry), frozen=1, **keywords)
    assert cramped.e_tot == pytest.approx(gl.MRCI(reference(symmetry), frozen=1, **keywords).kernel(), abs=1e-8, rel=0)
    assert words in log
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_limit_is_kept():
    source = hartree_fock(WATER, "cc-pvtz")
    expected, peaks = gl.MRCI(source, frozen=1).kernel(), []
    for limit in (None, 25):
        tracemalloc.start()
        try:
            energy = gl.MRCI(source, frozen=1, integrals="exact", max_memory=limit).kernel()
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        finally:
            tracemalloc.stop()
        assert energy == pytest.approx(expected, abs=1e-8, rel=0)
    assert peaks[1] < 1.2 * 25 < peaks[0] / 1.5


def test_a_full_or_unfit_scratch_folder_is_named(no_room, monkeypatch, tmp_path):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(gl.InputError, match="scratch folder"):
        gl.MRCI(reference(), scratch=tmp_path / "missing").run()
    with pytest.raises(gl.InsufficientMemoryError, match="free: name a folder"):
        scratch.require_disk(tmp_path, 1e18)
    monkeypatch.setattr(os, "pwrite", full)
    with pytest.raises(gl.InsufficientMemoryError, match=r"No space left.*--scratch"):
        no_room(reference(), frozen=1)
    mount = type("Mount", (), {"mountpoint": str(tmp_path), "fstype": "tmpfs"})
    monkeypatch.setattr(scratch.psutil, "disk_partitions", lambda all: [mount])
    with pytest.raises(gl.InsufficientMemoryError, match="itself in memory"):
        scratch.require_disk(tmp_path, 1)
    result, log = no_room(reference(), frozen=1)
    assert result.settings()["integrals"] == "exact" and "scratch" not in log


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/\n", {"memory.max": "3000000", "memory.stat": "anon 1000000\nfile 900000\n"}),
        (
            "0::/job/step\n",
            {"job/memory.max": "2500000", "job/memory.stat": "anon 500000", "job/step/memory.max": "max"},
        ),
        (
            "5:cpu:/\n4:memory:/job\n",
            {"memory/job/memory.limit_in_bytes": "4000000", "memory/job/memory.stat": "total_rss 2000000"},
        ),
    ],
)
def test_the_limit_of_a_container_or_batch_job_is_found(membership, files, monkeypatch, tmp_path):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "CGROUP", tmp_path)
    monkeypatch.setattr(memory, "MEMBERSHIP", tmp_path / "membership")
    assert memory.available_memory() == 2e6


@pytest.mark.parametrize("spin", [0, 2])
def test_counting_formula(spin):
    source = mcscf.CASCI(hartree_fock(WATER, "6-31g", spin=spin), 4, 4)
    counted, planned = Size(2, 4, 6, 4, spin).csfs(), gl.MRCI(source, frozen=1).dry_run()["ncsf"]
    assert counted == planned if spin == 0 else 0 < counted <= planned
    assert complete_count(8, 8, 0) == 1764


@pytest.fixture
def water(tmp_path):
    (path := tmp_path / "water.xyz").write_text("3\n\n" + WATER.replace("; ", "\n"))
    return ["run", str(path), "--basis", "6-31g"]


@pytest.mark.parametrize(
    "flags",
    [
        "--local off --break-bond 1-2",
        "--local off --break-bond 1-2 --break-bond 1-3 --reference gvb-pp --integrals df",
        "--local off --cas 4,4 --references rci",
        "--local off --multiplicity 3",
        "--break-bond 1-2",
    ],
)
def test_a_dry_run_gives_the_sizes_of_the_run(flags, water, capsys, monkeypatch):
    command = [*water, *flags.split(), "--json", "-"]
    assert main(command) == 0
    real = json.loads(capsys.readouterr().out)
    monkeypatch.setattr(hamiltonian.Hamiltonian, "load", lambda _: pytest.fail("integrals were computed"))
    if "off" in flags:
        monkeypatch.setattr(molecule_flags, "reference", lambda *_, **__: pytest.fail("an SCF was run"))
    assert main([*command, "--dry-run"]) == 0
    output = capsys.readouterr()
    planned = json.loads(output.out)
    assert planned["dry_run"] and "e_tot" not in planned
    assert (planned["ncsf"], planned["pairs"]) == (real["ncsf"], real["pairs"])
    assert planned["memory"]["integrals"] == real["memory"]["integrals"]
    assert f"Dry run: {real['ncsf']:,} CSFs" in output.err


def test_a_dry_run_plans_a_grid_without_an_scf(water, capsys, monkeypatch):
    command = [*water, "--local", "off", "--integrals", "pseudospectral", "--grid", "coarse", "--json", "-"]
    assert main(command) == 0
    real = json.loads(capsys.readouterr().out)
    monkeypatch.setattr(molecule_flags, "reference", lambda *_, **__: pytest.fail("an SCF was run"))
    assert main([*command, "--dry-run"]) == 0
    planned = json.loads(capsys.readouterr().out)
    assert planned["ncsf"] == real["ncsf"]
    # Screening keeps other points for other virtuals.
    assert planned["memory"]["integrals"] == pytest.approx(real["memory"]["integrals"], rel=0.1)


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--basis cc-pvqz --local off --cas 8,12 --max-memory 2GB", 4, "raise max_memory"),
        ("--basis cc-pvdz --cas 10,16 --frozen 0 --max-memory 2GB", 4, "smaller active space"),
        ("--dry-run --method ccsd", 2, "--dry-run plans"),
        ("--basis cc-pvdz --dry-run --local off --extrapolate cbs:dtq", 2, "one basis set"),
        ("--method mrmp2 --scratch /no/such/folder", 2, "scratch folder"),
        ("--scratch /no/such/folder", 2, "scratch folder"),
    ],
)
def test_what_cannot_run_is_refused_before_the_scf(flags, status, words, water, capsys, monkeypatch):
    monkeypatch.setattr(molecule_flags, "reference", lambda *_, **__: pytest.fail("an SCF was run"))
    assert main([*water, *flags.split()]) == status
    assert words in capsys.readouterr().err


def test_too_large_inputs_are_refused(tmp_path, capsys):
    for atoms, basis, words in ((2001, "sto-3g", "2,001 atoms"), (200, "cc-pvqz", "11,000 basis functions")):
        (path := tmp_path / "large.xyz").write_text("".join(f"Ne 0 0 {3 * n}\n" for n in range(atoms)))
        assert main(["run", str(path), "--basis", basis]) == 2
        assert words in capsys.readouterr().err


def test_a_users_reference_keeps_its_integrals():
    source = scf.RHF(molecule(WATER, "6-31g")).run()
    held = source._eri
    gl.MRCI(source, local="loose").run()
    assert source._eri is held and np.size(held)
