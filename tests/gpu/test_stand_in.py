"""The stand-in is strict, and offers nothing that real CuPy lacks."""

import inspect
import re
import sys
from functools import reduce
from importlib import import_module, metadata
from types import ModuleType

import numpy as np
import pytest

from gpu_localci.backend.cuda.dense import load_cutensor
from tests.gpu.stand_in import MODULES, runtime
from tests.gpu.stand_in.array import ndarray

needs_cupy = pytest.mark.skipif(sys.platform != "linux", reason="the dev extra brings CuPy on Linux only")

LIBRARIES = ("cupy.cuda.cublas", "cupy.cuda.cusolver", "cupyx.cutensor")
"""These import only beside NVIDIA's libraries, which the cuda12 and cuda13 extras bring."""


def real_parameters(function):
    """From the signature, or else from the one that Cython puts first in the docstring."""
    try:
        names = list(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        names = ["args", "kwargs"]
    if names[-2:] != ["args", "kwargs"]:
        return names
    found = re.match(r"\s*[\w.]+\((.*)\)", function.__doc__)
    return [re.findall(r"\w+", part.split("=")[0])[-1] for part in found[1].split(", ") if re.search(r"\w", part)]


def check_call(name, ours, real):
    """Each parameter that we accept is one that CuPy takes at the same place, or by the same keyword."""
    if isinstance(real, import_module("cupy").ufunc):
        positional = [p for p in inspect.signature(ours).parameters.values() if p.kind == p.POSITIONAL_ONLY]
        assert len(positional) == real.nin, name
        return
    theirs = [parameter for parameter in real_parameters(real) if parameter != "self"]
    parameters = [p for p in inspect.signature(ours).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters):
        if parameter.kind == parameter.KEYWORD_ONLY:
            assert parameter.name in theirs or "kwargs" in theirs, (name, parameter)
        elif parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            assert theirs[place] == parameter.name, (name, parameter, theirs)
        else:
            assert place < len(theirs), (name, parameter)


def check_class(ours, real):
    for name, member in vars(ours).items():
        if not name.startswith("_"):
            assert hasattr(real, name), (real, name)
            if inspect.isfunction(member):
                check_call(name, member, getattr(real, name))
        elif name.startswith("__") and inspect.isfunction(member):
            assert hasattr(real, name), (real, name)


@needs_cupy
@pytest.mark.parametrize("module", MODULES)
def test_names_and_signatures_are_those_of_cupy(module):
    if module in LIBRARIES and not any(d.name.startswith("cutensor-") for d in metadata.distributions()):
        pytest.skip(f"{module} needs the cuda12 or cuda13 extra")
    root, *path = module.split(".")
    real = load_cutensor() if module == "cupyx.cutensor" else reduce(getattr, path, import_module(root))
    assert real is not MODULES[module]
    for name, ours in vars(MODULES[module]).items():
        if name.startswith("_") or isinstance(ours, ModuleType):
            continue
        theirs = getattr(real, name)
        if not callable(ours) or ours is theirs:
            assert ours == theirs, name
        elif isinstance(ours, type) and issubclass(ours, Exception):
            assert issubclass(theirs, ours.__base__), name
        else:
            if ours is not ndarray:
                check_call(name, ours, theirs)
            if isinstance(ours, type):
                check_class(ours, theirs)


@needs_cupy
def test_returned_objects_are_those_of_cupy():
    cupy = import_module("cupy")
    check_class(runtime.MemoryPool, cupy.cuda.MemoryPool)
    check_call("RawKernel", runtime.RawKernel.__call__, cupy.RawKernel.__call__)
    assert cupy.cuda.runtime.CUDARuntimeError(35).status == 35
    assert "InsufficientDriver" in str(cupy.cuda.runtime.CUDARuntimeError(35))
    assert "NoDevice" in str(cupy.cuda.runtime.CUDARuntimeError(100))


@pytest.mark.parametrize(
    "misuse",
    [
        lambda xp, device, host: np.asarray(device),
        lambda xp, device, host: device + host,
        lambda xp, device, host: host @ device,
        lambda xp, device, host: host.__setitem__(slice(None), device),
        lambda xp, device, host: device.__setitem__(slice(None), host),
        lambda xp, device, host: host[xp.arange(2)],
        lambda xp, device, host: xp.sqrt(host),
        lambda xp, device, host: xp.concatenate([device, host]),
    ],
)
def test_host_and_device_arrays_do_not_mix(gpu, misuse):
    xp = import_module("cupy")
    with pytest.raises((TypeError, ValueError)):
        misuse(xp, xp.ones(3), np.ones(3))


def test_scalars_stay_on_the_device_until_asked_for(stand_in):
    xp = import_module("cupy")
    vector = xp.asarray(np.arange(3.0))
    product = np.float64(2) * xp.vdot(vector, vector)
    assert isinstance(product, xp.ndarray) and stand_in.counts == {"uploads": 1, "uploaded bytes": 24}
    assert float(product) == 10 and stand_in.counts["downloads"] == stand_in.counts["waits"] == 1
