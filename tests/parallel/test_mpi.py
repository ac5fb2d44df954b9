"""Several ranks give the serial energies. The jobs run under the mpiexec of PyPI's mpich."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from gpu_localci.cli.main import main
from gpu_localci.integrals.site_costs import balanced
from gpu_localci.sigma.share import Share
from tests.parallel import job

MPIEXEC = Path(sys.executable).with_name("mpiexec")


def finished(command, **keywords):
    return subprocess.run(command, capture_output=True, text=True, timeout=600, stdin=subprocess.DEVNULL, **keywords)


def launch(ranks, *words):
    return finished([MPIEXEC, "-n", str(ranks), sys.executable, *words])


def energies(result):
    return np.ravel(list(e_tot.values()) if isinstance(e_tot := result["e_tot"], dict) else e_tot)


@pytest.mark.parametrize("ranks", [pytest.param(2, marks=pytest.mark.slow), 3])
def test_every_kind_of_calculation_gives_the_serial_energy(ranks):
    done = launch(ranks, job.__file__)
    assert done.returncode == 0, done.stderr
    divided, serial = json.loads(done.stdout), job.results()  # a second printing rank would spoil the JSON
    for name, expected in serial.items():
        assert energies(divided[name]) == pytest.approx(energies(expected), abs=1e-9, rel=0), name
    shares, (whole,) = (each["pno"]["memory"]["integrals"] for each in (divided, serial))
    assert len(shares) == ranks
    assert max(shares) < 0.8 * whole


@pytest.mark.slow
def test_an_error_on_one_rank_ends_all():
    done = launch(2, job.__file__, "fail")
    assert done.returncode == 1
    assert done.stderr.count("on rank 1, this rank is full") == 1


def test_the_slurm_example_joins_its_ranks(tmp_path):
    """With mpiexec in the place of srun."""
    (tmp_path / "lih.xyz").write_text("2\n\nLi 0 0 0\nH 0 0 2.2\n")
    (tmp_path / "srun").write_text('#!/bin/sh\nshift\nexec mpiexec -n 2 "$@"\n')
    (tmp_path / "srun").chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(MPIEXEC.parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "SLURM_JOB_NAME": "lih", "SLURM_CPUS_PER_TASK": "1"}
    words = ["run", str(tmp_path / "lih.xyz"), "--basis", "6-31g", "--break-bond", "1-2", "--json"]
    done = finished(
        ["bash", Path(__file__).parents[2] / "examples" / "job.slurm", *words, "-"], cwd=tmp_path, env=environment
    )
    assert main([*words, str(tmp_path / "serial.json")]) == done.returncode == 0
    serial = json.loads((tmp_path / "serial.json").read_text())
    assert json.loads(done.stdout)["e_tot"] == pytest.approx(serial["e_tot"], abs=1e-9)
    assert done.stderr.count("Total energy") == done.stderr.count("rank 1 will peak") == 1
    assert (tmp_path / "lih.h5").exists()


@pytest.mark.slow
def test_bad_input_is_reported_once():
    done = launch(2, "-m", "gpu_localci", "run", "missing.xyz")
    assert (done.returncode, done.stderr.count("error:")) == (2, 1)


def test_without_mpi4py_each_process_says_that_it_works_alone(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    monkeypatch.setitem(os.environ, "PMI_SIZE", "4")
    assert main(["run", "missing.xyz"]) == 2
    assert "each of the 4 processes works alone" in capsys.readouterr().err
    monkeypatch.setitem(os.environ, "GPU_LOCALCI_MPI", "0")
    assert main(["run", "missing.xyz"]) == 2
    assert "MPI" not in capsys.readouterr().err


@pytest.mark.parametrize("count", [0, 1, 2, 40])
def test_shares_are_disjoint_complete_and_even(count):
    costs = np.random.default_rng(count).uniform(1, 3, count)
    shares = [Share(rank, 3).of(range(count), costs.__getitem__) for rank in range(3)]
    assert sorted(item for share in shares for item in share) == list(range(count))
    assert max(costs[share].sum() for share in shares) <= costs.sum() / 3 + 3


@pytest.mark.parametrize("count", [1, 2, 3, 8, 50])
def test_sites_are_balanced_with_few_regions_made_twice(count):
    generator = np.random.default_rng(count)
    sites, regions, region_of = generator.uniform(1, 6, 40), generator.uniform(4, 12, 5), np.arange(40) // 8
    owners = balanced(sites, region_of, regions, count)
    loads = [sites[owners == rank].sum() + regions[np.unique(region_of[owners == rank])].sum() for rank in range(count)]
    assert sum(loads) >= sites.sum() + regions.sum() - 1e-9
    assert max(loads) <= (sites.sum() + regions.sum()) / count + sites.max() + regions.max()
    assert len(set(zip(owners, region_of, strict=True))) <= len(regions) + 2 * (count - 1)


def test_a_region_is_not_repeated_beside_a_site_that_outweighs_the_rest():
    assert not balanced(np.array([10, 0.01, 0.01]), np.zeros(3, dtype=int), np.array([5.0]), 4).any()
