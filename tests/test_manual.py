"""The README, the tutorial and the examples run as they are printed."""

import json
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from gpu_localci.cli.main import main

ROOT = Path(__file__).parent.parent


@pytest.fixture(autouse=True)
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["example"])


def follow(page):
    """Run a page's commands and Python blocks, and return the names that the last block defined."""
    names = {}
    for language, block in re.findall(r"```(sh|python)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        if language == "python":
            exec(block, names := {})
        for line in block.splitlines() if language == "sh" else ():
            if line.startswith("gpu-localci "):
                assert main(shlex.split(line)[1:]) == 0, line
    return names


def test_the_readme():
    assert follow("README.md")["ci"].converged
    assert json.loads(Path("result.json").read_text())["converged"]


def test_the_demo(capsys):
    command = re.search(r"\$\(BIN\)/gpu-localci (.*)", (ROOT / "Makefile").read_text())[1]
    assert main(shlex.split(command)) == 0
    assert re.search(r"Total energy +-157\.8", capsys.readouterr().out)


def test_the_tutorial(capsys):
    ci, result = follow("docs/tutorial.md")["ci"], json.loads(Path("water.json").read_text())
    assert ci.e_tot == pytest.approx(result["e_tot"], abs=1e-5)
    assert result["natural_occupations"] == pytest.approx([1.98, 0.02], abs=0.01)
    assert result["reference_weight"] > 0.9
    assert "Resuming from water.h5" in capsys.readouterr().out


@pytest.mark.parametrize("script", sorted(path.name for path in (ROOT / "examples").glob("*.py")))
def test_an_example(script, capsys):
    runpy.run_path(f"examples/{script}", run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"\d\.\d", printed) and "nan" not in printed


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles], (
                    page.name,
                    anchor,
                )
