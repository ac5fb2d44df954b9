"""Interrupted calculations resume to the same energy, and other checkpoints are refused untouched."""

import errno
import json
import os
import sys
from functools import cache

import numpy as np
import pytest
from pyscf import mcscf

import gpu_localci as gl
from gpu_localci import calculation
from gpu_localci.backend.base import Program
from gpu_localci.cli import molecule_flags
from gpu_localci.cli.main import main
from tests.cases import DATA, hartree_fock

LIH = "Li 0 0 0; H 0 0 2.2"


@cache
def reference(atoms=LIH):
    return mcscf.CASCI(hartree_fock(atoms, "6-31g", symmetry=True), 2, 2)


def forbid(monkeypatch, owner, *names):
    for name in names:
        monkeypatch.setattr(owner, name, lambda *_, name=name, **__: pytest.fail(f"{name} was repeated"))


@pytest.mark.parametrize("keywords", [{"nroots": 2, "wfnsym": "A1"}, {"local": "normal", "method": "acpf"}])
def test_an_interrupted_run_resumes(keywords, tmp_path, monkeypatch):
    whole, path = gl.MRCI(reference(), **keywords).run(), tmp_path / "run.h5"
    products, apply = [], Program.apply

    def interrupted(self, vector, out):
        products.append(1)
        if len(products) == whole.iterations - 2:
            raise KeyboardInterrupt
        apply(self, vector, out)

    monkeypatch.setattr(Program, "apply", interrupted)
    with pytest.raises(KeyboardInterrupt):
        gl.MRCI(reference(), checkpoint=path, **keywords).run()
    forbid(monkeypatch, calculation, "solve_reference", "correlated_orbitals", "truncate")
    resumed = gl.MRCI(reference(), checkpoint=path, **keywords).run()
    np.testing.assert_allclose(resumed.e_tot, whole.e_tot, atol=1e-8, rtol=0)
    assert len(products) < 1.7 * whole.iterations

    forbid(monkeypatch, Program, "__init__")
    finished = gl.MRCI(reference(), checkpoint=path, **keywords).run()
    np.testing.assert_array_equal(finished.e_tot, resumed.e_tot)
    np.testing.assert_allclose(finished.make_rdm1(), whole.make_rdm1(), atol=1e-4)
    assert json.loads(json.dumps(finished.settings()))["checkpoint"] == str(path)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("stored") / "run.h5"
    gl.MRCI(reference(), frozen=1, checkpoint=path, conv_tol=1e-4).run()
    return path.read_bytes()


def swapped():
    casci = reference().copy()
    casci.mo_coeff = np.array(casci.mo_coeff)[:, [0, 1, 5, 3, 4, 2, *range(6, 11)]]
    return casci


@pytest.mark.parametrize(
    ("make", "keywords", "damage", "message"),
    [
        (lambda: reference("Li 0 0 0; H 0 0 2.3"), {}, bytes, "geometry"),
        (reference, {"method": "acpf"}, bytes, "method = ci"),
        (reference, {"frozen": 0}, bytes, "frozen"),
        (swapped, {}, bytes, "other active orbitals"),
        (reference, {}, lambda data: data[:-100], "damaged"),
        (reference, {}, lambda data: data[:3000] + bytes([data[3000] ^ 1]) + data[3001:], "damaged"),
        (reference, {}, lambda data: b"my notes", "not the checkpoint"),
    ],
)
def test_other_files_are_refused_and_left_alone(stored, make, keywords, damage, message, tmp_path):
    (path := tmp_path / "run.h5").write_bytes(damage(stored))
    with pytest.raises(gl.InputError, match=message):
        gl.MRCI(make(), checkpoint=path, **{"frozen": 1} | keywords).run()
    assert path.read_bytes() == damage(stored)


def test_a_full_disk_leaves_the_last_checkpoint(stored, tmp_path, monkeypatch, capsys):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "run.h5").write_bytes(stored)
    monkeypatch.setattr(os, "fsync", full)
    tighter = gl.MRCI(reference(), frozen=1, checkpoint=path, verbose=2, stdout=sys.stdout).run()
    assert tighter.e_tot == pytest.approx(gl.MRCI(reference(), frozen=1).kernel(), abs=1e-8)
    assert "No space left" in capsys.readouterr().out
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (stored, [path])


def test_a_checkpoint_of_format_1_resumes(tmp_path, monkeypatch):
    """The file holds three iterations of this command."""
    (path := tmp_path / "run.h5").write_bytes((DATA / "checkpoint_format1.h5").read_bytes())
    (xyz := tmp_path / "lih.xyz").write_text("2\n\nLi 0 0 0\nH 0 0 2.2\n")
    command = ["run", str(xyz), "--basis", "sto-3g", "--break-bond", "1-2", "--frozen", "0", "--json"]
    assert main([*command, str(tmp_path / "whole.json")]) == 0
    forbid(monkeypatch, molecule_flags, "reference")
    forbid(monkeypatch, calculation, "truncate")
    assert main([*command, str(tmp_path / "resumed.json"), "--checkpoint", str(path)]) == 0
    whole, resumed = (json.loads((tmp_path / f"{name}.json").read_text()) for name in ("whole", "resumed"))
    assert resumed["e_tot"] == pytest.approx(whole["e_tot"], abs=1e-8)
    assert main([*command, "-", "--checkpoint", str(path), "--reference", "gvb-pp"]) == 2
