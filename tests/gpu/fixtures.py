"""Fixtures for any test that uses device="gpu". pyproject.toml loads this module as a plugin."""

import os
import sys

import pytest

from gpu_localci.backend.select import gpu_obstacle, select_backend
from tests.gpu.stand_in import MODULES, machine


@pytest.fixture(scope="session")
def kernel_directory(tmp_path_factory):
    """Where the host builds of the kernels go: one temporary directory for all workers of a run."""
    base = tmp_path_factory.getbasetemp()
    directory = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "kernels"
    directory.mkdir(exist_ok=True)
    return directory


@pytest.fixture
def stand_in(monkeypatch, kernel_directory):
    """Makes `import cupy` give the strict stand-in. The value is its `Machine`, with counters at zero."""
    for name, module in MODULES.items():
        monkeypatch.setitem(sys.modules, name, module)
    machine.build_directory = kernel_directory
    machine.reset()
    select_backend("gpu")  # the self-check runs once per process, and is kept out of the counters
    machine.reset()
    yield machine
    assert not machine.open_ranges


@pytest.fixture(params=["stand-in", pytest.param("hardware", marks=pytest.mark.gpu)])
def gpu(request):
    """Runs a test twice: on the stand-in, giving its `Machine`, and on a real GPU, giving None."""
    if request.param == "stand-in":
        return request.getfixturevalue("stand_in")
    if obstacle := gpu_obstacle():
        pytest.skip(obstacle)
    return None


@pytest.fixture
def cuda(gpu):
    """The CUDA back end, on the stand-in and on a real GPU."""
    return select_backend("gpu")
