import json

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf

from gpu_localci.cli.main import main

METHYLENE = "C 0 0 0\nH 0 0.9 0.65\nH 0 -0.9 0.65\n"


@pytest.fixture
def result(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ch2.xyz").write_text(METHYLENE)
    (tmp_path / "h2.xyz").write_text("H 0 0 0\nH 0 0 0.8\n")

    def of(words, status=0):
        assert main([*words.split(), "--device", "cpu", "--json", "-"]) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out)

    return of


def singlets(length, count):
    """PySCF's full CI of H2 in 6-31G, and the dipole integrals along the bond."""
    mf = scf.RHF(gto.M(atom=f"H 0 0 0; H 0 0 {length}", basis="6-31g", verbose=0)).run()
    energies, vectors = fci.FCI(mf, singlet=True).kernel(nroots=count)
    return energies, vectors, mf.mo_coeff.T @ mf.mol.intor("int1e_r")[2] @ mf.mo_coeff


def test_roots_and_their_properties(result):
    found = result("run h2.xyz --basis 6-31g --cas 2,2 --nroots 2 --local off --properties --conv-tol 1e-12")
    energies, vectors, position = singlets(0.8, 2)
    moment = np.vdot(fci.direct_spin1.trans_rdm1(*vectors, 4, 2), position)
    assert found["e_tot"] == pytest.approx(energies, abs=1e-8)
    assert found["oscillator_strengths"] == pytest.approx([0, 2 / 3 * np.ptp(energies) * moment**2], abs=1e-4)
    occupations = np.linalg.eigvalsh(fci.direct_spin1.make_rdm1(vectors[1], 4, 2))[::-1]
    assert found["ci_natural_occupations"][1] == pytest.approx(occupations, abs=1e-4)
    assert np.array(found["dipole"]) == pytest.approx(np.zeros((2, 3)), abs=1e-4)


@pytest.mark.parametrize("dense", [1225, 0])
def test_the_casscf_is_that_of_the_irrep(result, monkeypatch, dense):
    monkeypatch.setattr("gpu_localci.reference.state_solver.MAX_DENSE", dense)
    mc = mcscf.CASSCF(scf.RHF(gto.M(atom=METHYLENE, basis="sto-3g", symmetry=True, verbose=0)).run(), 6, 6)
    mc.fcisolver.wfnsym = "B1"
    found = result("run ch2.xyz --basis sto-3g --cas 6,6 --wfnsym B1 --method reference")
    assert found["e_tot"] == pytest.approx(mc.fix_spin_(ss=0).run().e_tot, abs=1e-7)
    assert found["settings"]["symmetry"] is True


@pytest.mark.parametrize("dense", [1225, 0])
def test_the_casscf_is_averaged_over_singlets(result, monkeypatch, dense):
    monkeypatch.setattr("gpu_localci.reference.state_solver.MAX_DENSE", dense)
    mc = mcscf.CASSCF(scf.RHF(gto.M(atom=METHYLENE, basis="sto-3g", verbose=0)).run(), 6, 6)
    expected = mc.fix_spin_(ss=0).state_average([0.5, 0.5]).run(conv_tol=1e-10).e_states
    found = result("run ch2.xyz --basis sto-3g --cas 6,6 --nroots 2 --symmetry --local off")
    assert found["e_ref"] == pytest.approx(expected, abs=1e-6)


def test_symmetry_alone_changes_no_energy(result):
    plain, blocked = (result(f"run ch2.xyz --basis sto-3g --cas 2,2 --local off {flag}") for flag in ("", "--symmetry"))
    assert blocked["e_tot"] == pytest.approx(plain["e_tot"], abs=1e-7)
    assert blocked["irrep"] == "A1" and blocked["ncsf"] < plain["ncsf"] / 2


def test_scans_of_several_states_and_of_an_irrep(result):
    command = "scan h2.xyz --basis 6-31g --bond 1-2 --values 0.8,1.2"
    exact = np.array([singlets(length, 2)[0] for length in (0.8, 1.2)])
    assert result(f"{command} --local off --wfnsym A1u")["e_tot"] == pytest.approx(exact[:, 1], abs=1e-7)
    energies = result(f"{command} --nroots 2 --integrals exact")["energies"]
    assert np.transpose([energies["ci"], energies["ci root 2"]]) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run ch2.xyz --wfnsym E1u", "no irrep of C2v"),
        ("run h2.xyz --cas 2,2 --nroots 4", "has 3 states of this spin"),
        ("run h2.xyz --method mp2 --nroots 2", "nroots has no effect"),
        ("run h2.xyz --method ccsd --properties", "needs a CI density"),
        ("scan h2.xyz --bond 1-2 --nroots 2 --relax", "keep it rigid"),
    ],
)
def test_refusals(result, words, message):
    assert message in result(f"{words} --basis sto-3g", status=2)
