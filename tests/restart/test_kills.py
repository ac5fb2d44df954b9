"""Real processes that are killed at random moments give the uninterrupted energy, and repeat no finished work."""

import json
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.slow

COMMAND = [sys.executable, "-m", "gpu_localci"]
MPIEXEC = [Path(sys.executable).with_name("mpiexec"), "-n", "2"]


@pytest.fixture
def water(tmp_path):
    (xyz := tmp_path / "water.xyz").write_text("3\n\nO 0 0 0\nH 0 1.19 0.92\nH 0 -0.76 0.59\n")
    return str(xyz)


def finished(command):
    done = subprocess.run(command, capture_output=True, check=True, text=True)
    return json.loads(done.stdout), done.stderr


def killed(command, word, delay, number=signal.SIGKILL):
    """The log of a process that gets the signal `delay` seconds after it has printed `word`."""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        lines = []
        while not lines or not re.search(word, lines[-1]):
            lines.append(next(process.stderr))
        time.sleep(delay)
        process.send_signal(number)
        log = "".join(lines) + process.stderr.read()
    assert "Total energy" not in log, "it was killed too late"
    return log


def test_a_run(water, tmp_path):
    command = [*COMMAND, "run", water, "--basis", "cc-pvtz", "--break-bond", "1-2", "--json", "-"]
    whole, _ = finished(command)
    command += ["--checkpoint", str(tmp_path / "run.h5")]
    words = "CASSCF", "Reference \\.", "Pairs", "Integrals", "^ +2 ", "^ +2 "
    logs = [
        killed(command, *moment) for moment in zip(words, np.random.default_rng(0).uniform(0, 0.05, 6), strict=True)
    ]
    logs.append(killed(command, "^ +6 ", 0, signal.SIGTERM))
    assert "Saved in" in logs[-1]
    resumed, last = finished(command)
    assert resumed["e_tot"] == pytest.approx(whole["e_tot"], abs=1e-8, rel=0)
    assert not any("CASSCF ..." in log for log in [*logs[2:], last])
    before, after = (re.findall(r"^ +\d+ +(-\S+)", log, re.MULTILINE) for log in (logs[-1], last))
    assert float(after[0]) <= float(before[-1]) + 1e-9
    assert len(after) < whole["iterations"] - 2


def test_a_scan(water, tmp_path):
    command = [*COMMAND, "scan", water, "--bond", "1-2", "--values", "1:2:0.125", "--method", "acpf", "--json", "-"]
    whole, _ = finished([*command, "--checkpoint", str(tmp_path / "whole.h5")])
    command += ["--checkpoint", str(tmp_path / "scan.h5")]
    words = ": reference", ": reference", ": E", ": E", ": E"
    logs = [killed(command, *moment) for moment in zip(words, np.random.default_rng(1).uniform(0, 0.6, 5), strict=True)]
    resumed, last = finished(command)
    assert resumed["e_tot"] == pytest.approx(whole["e_tot"], abs=1e-8, rel=0)
    done = re.findall(r"^\[\d+/9\].*: (?:reference|E)", "".join([*logs, last]), re.MULTILINE)
    assert len(done) == len(set(done)) >= 18 - len(words)  # a kill may fall between saving and printing


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_an_mpi_job_saves_and_ends(number, water, tmp_path):
    command = [*COMMAND, "run", water, "--basis", "cc-pvtz", "--break-bond", "1-2", "--json", "-"]
    kept = [*command, "--checkpoint", str(tmp_path / "run.h5")]
    assert "Saved in" in killed([*MPIEXEC, *kept], "^ +2 ", 0, number)
    assert finished(kept)[0]["e_tot"] == pytest.approx(finished(command)[0]["e_tot"], abs=1e-8, rel=0)
