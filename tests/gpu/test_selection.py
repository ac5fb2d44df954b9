"""Choice of the device, the self-check at first use, and `gpu-localci doctor`."""

import argparse
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from gpu_localci import ranks
from gpu_localci.backend.cuda import device, self_check
from gpu_localci.backend.select import select_backend
from gpu_localci.cli import doctor
from gpu_localci.errors import DeviceError, InputError
from tests.gpu.stand_in import MODULES


@pytest.fixture(params=["no CuPy", "no NVIDIA driver", "only CUDA 12.4", "no CUDA device", "not find cublas"])
def obstacle(request, stand_in, monkeypatch):
    cause = request.param
    if cause == "no CuPy":
        monkeypatch.setitem(sys.modules, "cupy", None)
    elif cause == "not find cublas":

        def missing(name):
            raise ImportError(name)

        monkeypatch.delattr(MODULES["cupy.cuda"], "cublas")
        monkeypatch.setitem(vars(MODULES["cupy.cuda"]), "__getattr__", missing)
    stand_in.driver = {"no NVIDIA driver": 0, "only CUDA 12.4": 12040}.get(cause, 13000)
    stand_in.devices = int(cause != "no CUDA device")
    return cause


@pytest.mark.parametrize(("rank", "devices", "taken"), [(None, 4, []), (1, 4, [1]), (5, 4, [1]), (3, 1, [0])])
def test_ranks_take_the_gpus_in_turn(stand_in, monkeypatch, rank, devices, taken):
    chosen, stand_in.devices = [], devices
    monkeypatch.setattr(ranks, "local_rank", lambda: rank)
    monkeypatch.setattr(MODULES["cupy.cuda.runtime"], "setDevice", chosen.append, raising=False)
    select_backend("gpu")
    assert chosen == taken


def test_a_missing_gpu_is_named(obstacle):
    with pytest.raises(DeviceError, match=obstacle):
        select_backend("gpu")
    backend = select_backend("auto")
    assert backend.name == "cpu" and obstacle in backend.description and "\n" not in backend.description


def test_auto_takes_a_gpu(gpu):
    backend = select_backend("auto")
    assert backend.name == "gpu" and "sm_" in backend.description and backend.free_memory() > 0


def test_unknown_device():
    with pytest.raises(InputError, match="auto, gpu, cpu, numpy"):
        select_backend("cuda")


def test_without_cutensor_contractions_go_to_cublas(stand_in, monkeypatch):
    def not_found(name):
        raise LookupError(name)

    pathfinder = SimpleNamespace(load_nvidia_dynamic_lib=not_found, DynamicLibNotFoundError=LookupError)
    monkeypatch.setitem(sys.modules, "cuda.pathfinder", pathfinder)
    monkeypatch.setitem(sys.modules, "cupyx.cutensor", None)
    assert select_backend("gpu").cutensor is None
    pathfinder.load_nvidia_dynamic_lib = lambda name: None
    with pytest.warns(UserWarning, match="installed but does not load"):
        assert select_backend("gpu").cutensor is None


def test_a_wrong_kernel_stops_even_auto(stand_in, monkeypatch):
    source_text = device.source_text
    monkeypatch.setattr(device, "source_text", lambda name: source_text(name).replace("] - shift", "] + shift"))
    monkeypatch.setattr(self_check, "_passed", set())
    monkeypatch.setattr(self_check, "samples", list)
    with pytest.raises(DeviceError, match=f"failed the self-check in {np.dtype(float)}.*precondition"):
        select_backend("auto")


def run_doctor(*flags):
    parser = argparse.ArgumentParser()
    doctor.add_parser(parser.add_subparsers())
    arguments = parser.parse_args(["doctor", *flags])
    return arguments.handler(arguments)


def test_doctor_checks_the_kernels(gpu, capsys):
    assert run_doctor("--require-gpu") == 0
    report = capsys.readouterr().out
    assert all(word in report for word in ("PySCF", "BLAS", "Threads", "sm_", "Self-check    passed"))


def test_doctor_without_a_gpu(stand_in, capsys):
    stand_in.driver = 0
    assert run_doctor() == 0
    assert "no NVIDIA driver" in capsys.readouterr().out
    with pytest.raises(DeviceError, match="no NVIDIA driver"):
        run_doctor("--require-gpu")
