import json

import numpy as np
import pytest
from pyscf import fci, gto, scf
from pyscf.tools import fcidump, molden

from gpu_localci.cli.main import main


@pytest.fixture(scope="module")
def hydrogen():
    return scf.RHF(gto.M(atom="H 0 0 0; H 0 0 1.2", basis="cc-pvdz", symmetry="D2h", verbose=0)).run()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, hydrogen):
    """The files have no suffixes: their content tells the format."""
    monkeypatch.chdir(tmp_path)
    molden.from_scf(hydrogen, "molden")
    fcidump.from_scf(hydrogen, "fcidump")
    hydrogen.dump_chk("checkpoint")
    (tmp_path / "xyz").write_text("H 0 0 0\nH 0 0 1.2\n")
    (tmp_path / "empty.molden").touch()
    return tmp_path


@pytest.mark.parametrize(
    "words", ["molden --local off --cas 2,2", "checkpoint --local off --active 1-2", "fcidump --active 1,2"]
)
def test_each_format_gives_the_full_ci_energy(capsys, hydrogen, words):
    assert main(["run", *words.split(), "--device", "numpy", "--json", "-"]) == 0
    out, err = capsys.readouterr()
    result = json.loads(out)
    assert result["e_tot"] == pytest.approx(fci.FCI(hydrogen).kernel()[0], abs=1e-8)
    assert {"format": words.split()[0], "cas": [2, 2], "local": None}.items() <= result["settings"].items()
    assert "CAS(2,2) in the file's orbitals 1, 2" in err


def test_a_local_run_uses_the_fitting_set_of_a_recognised_basis_and_exports(folder, hydrogen):
    flags = ["--device", "numpy", "--json", "out", "--molden", "natural", "--qcschema", "schema"]
    assert main(["run", "molden", *flags]) == 0
    result, schema = (json.loads((folder / name).read_text()) for name in ("out", "schema"))
    assert (result["settings"]["basis"], result["settings"]["auxbasis"]) == ("cc-pvdz", "cc-pvdz-ri")
    assert schema["return_result"] == result["e_tot"]
    solver = fci.FCI(hydrogen).run()
    expected = np.linalg.eigvalsh(solver.make_rdm1(solver.ci, 10, 2))[::-1]
    np.testing.assert_allclose(molden.load("natural")[3], expected, atol=1e-3)


def test_qcschema_of_another_method_and_of_a_failure(folder, hydrogen):
    assert main(["run", "xyz", "--method", "hf", "--qcschema", "schema"]) == 0
    assert json.loads((folder / "schema").read_text())["return_result"] == pytest.approx(hydrogen.e_tot, abs=1e-8)
    assert (
        main(["run", "molden", "--local", "off", "--device", "numpy", "--max-cycle", "1", "--qcschema", "schema"]) == 3
    )
    assert json.loads((folder / "schema").read_text())["success"] is False


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("empty.molden", "has no [Atoms] section"),
        ("molden --basis sto-3g", "--basis does not apply to a molden file"),
        ("molden --break-bond 1-2", "--break-bond does not apply"),
        ("molden --method mp2", "does not run on stored orbitals"),
        ("molden --molden molden", "would overwrite the input"),
        ("fcidump --charge 0", "--charge does not apply"),
        ("fcidump --local normal", "needs atoms and a basis set"),
        ("fcidump --integrals df", "needs atoms and a basis set"),
        ("fcidump --molden out", "needs atoms"),
        ("fcidump --qcschema out", "needs atoms"),
        ("xyz --ecp def2-svp", "--ecp does not apply to an XYZ geometry"),
        ("xyz --method mp2 --molden out", "needs the density of a CI method"),
    ],
)
def test_flags_that_do_not_suit_the_file(capsys, words, message):
    assert main(["run", *words.split(), "--device", "numpy"]) == 2
    assert message in capsys.readouterr().err
