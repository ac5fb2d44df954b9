"""Every kernel variant through NVRTC and ptxas, and the kernels' place in the package."""

import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from gpu_localci.backend.cuda.resources import ARCHITECTURES, compile_resources
from gpu_localci.backend.cuda.variants import C_TYPES, FILES, VARIANTS, source_text

ROOT = Path(__file__).parents[2]


@pytest.mark.skipif(sys.platform != "linux", reason="the dev extra brings NVRTC on Linux only")
@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize(
    "dtype", [pytest.param(t, marks=[pytest.mark.slow] * (t == "float32")) for t in C_TYPES], ids=str
)
def test_every_variant_compiles_without_spills(architecture, dtype):
    compiled = {}
    for file in FILES:
        compiled |= compile_resources(file, dtype, architecture)
    for variant in VARIANTS:
        found = compiled[variant.expression(dtype)]
        assert found.spilled == found.stack == 0, variant
        assert found.shared <= 48 * 1024 and 0 < found.registers * variant.threads <= 64 * 1024, variant


def test_kernels_use_no_atomics():
    assert "atomic" not in source_text(*FILES)


def test_kernels_are_found_in_the_wheel(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path)
    script = "import gpu_localci.backend.cuda.variants as v;print(v.__file__); print(v.source_text(*v.FILES), end='')"
    where, text = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).split("\n", 1)
    assert Path(where).is_relative_to(tmp_path.resolve())
    assert text == source_text(*FILES)


def test_importing_the_package_does_not_import_cupy():
    script = (
        "import sys, gpu_localci, gpu_localci.cli.main, gpu_localci.backend.cuda.backend;"
        "assert not [name for name in sys.modules if name.startswith('cupy')]"
    )
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
