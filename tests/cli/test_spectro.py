"""gpu-localci spectro, on tables and on computed curves."""

import io
import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pyscf import fci, gto, scf

from gpu_localci.cli.main import main
from gpu_localci.errors import InputError
from gpu_localci.io.curve import read_curve
from gpu_localci.workflows.spectro import spectro
from tests.spectroscopy.morse import H2, HARTREE, HF


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    r = np.concatenate([np.arange(0.6, 1.2, 0.04), np.geomspace(1.25, 6, 12)])
    rows = (f"{x:.12f};{(HF(x) + 100) * HARTREE:.6f};{(HF(x) + 100) * HARTREE / 2 + 9000:.6f}" for x in r)
    text = "\r\n".join(["Hydrogen fluoride", "r;X (cm-1);B (cm-1)", *rows]).replace(".", ",")
    (tmp_path / "curve.csv").write_text(text, encoding="utf-16")
    (tmp_path / "h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.6\n")
    (tmp_path / "h3.xyz").write_text("3\n\nH 0 0 0\nH 0 0 1\nH 0 0 2\n")


def result(capsys, command, status=0):
    assert main(["spectro", *command.split(), "--json", "-"]) == status
    return json.loads(capsys.readouterr().out)


def test_a_table_of_two_states(capsys, tmp_path):
    found = result(capsys, "curve.csv --atoms H,F --isotopes D,F --terms 10 --plot levels.svg --csv points.csv")
    assert (found["re"], found["we"], found["de"]) == pytest.approx((HF.re, HF.we, HF.depth), rel=1e-4)
    assert found["levels"][:10] == pytest.approx(HF.levels[:10], abs=1)
    assert found["spectra"]["B"]["te"] == pytest.approx(9000, abs=0.01)
    (heavy,) = found["spectra"]["X"]["isotopologues"]
    assert heavy["be"] * heavy["reduced_mass"] == pytest.approx(found["be"] * found["reduced_mass"])
    assert found["settings"]["energy_units"] == {"X": "cm-1", "B": "cm-1"}
    assert "<svg" in (tmp_path / "levels.svg").read_text()
    assert read_curve("points.csv").energies["X"].tolist() == found["energies"]


def test_the_constants_of_h2_in_table_2_of_bochevarov_2006(capsys):
    """From a start so short that the search has to move."""
    found = result(capsys, "h2.xyz --basis 6-31g* --method mp2-ccsd2,tcepa --active 1,2 --near-minimum")
    for name, printed in (("mp2-ccsd2", (0.7499, 4297.58, 140.1, 3.3815)), ("tcepa", (0.7442, 4403.38, 141.8, 3.3403))):
        ours = [found["spectra"][name][key] for key in ("re", "we", "wexe", "alpha_e")]
        assert (abs(np.subtract(ours, printed)) <= (1e-4, 0.05, 0.1, 1e-3)).all()
        assert (found["spectra"][name]["te"], found["spectra"][name]["de"]) == (0, None)


@pytest.mark.slow
def test_a_whole_curve_dissociates_to_atoms():
    mol = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0)
    spectrum = spectro(mol)["ci"]
    atom = scf.ROHF(gto.M(atom="H 0 0 0", basis="6-31g", spin=1, verbose=0)).run().e_tot
    exact = fci.FCI(scf.RHF(mol.set_geom_([("H", (0, 0, 0)), ("H", (0, 0, spectrum.re))], inplace=False)).run()).run()
    assert spectrum.notes == ()
    assert spectrum.de == pytest.approx((2 * atom - exact.e_tot) * HARTREE, abs=2)
    assert spectrum.zpe == pytest.approx(spectrum.zpe_dunham, abs=1)


@pytest.mark.slow
def test_states_of_different_spin(capsys):
    found = result(capsys, "--atoms B,H --basis sto-3g --method hf --state 1 --state 3 --near-minimum")["spectra"]
    lower, upper = found["hf 1"], found["hf 3"]
    triplet = scf.ROHF(gto.M(atom=f"B 0 0 0; H 0 0 {upper['re']}", basis="sto-3g", spin=2, verbose=0)).run()
    assert upper["te"] == pytest.approx((triplet.e_tot - lower["e_min"]) * HARTREE, abs=0.1)


@pytest.mark.slow
def test_an_unbound_state_is_refused():
    with pytest.raises(InputError, match="no minimum between"):
        spectro(gto.M(atom="H 0 0 0; H 0 0 0.74", spin=2, verbose=0), method="hf")


def test_the_search_reaches_a_distant_minimum_and_leaves_out_an_unbound_state(monkeypatch):
    ionic = replace(H2, re=1.9, a=0.8)

    def scan(mol, coordinate, values, wfnsym=None, **keywords):
        energies = 1 / values if mol.spin else ionic(values) + 0.4 if wfnsym and mol.symmetry else H2(values)
        return SimpleNamespace(values=values, energies={"ci": energies}, labels=["ci"], errors={})

    monkeypatch.setitem(spectro.__globals__, "scan", scan)
    log, states = io.StringIO(), {"X": {}, "b": {"multiplicity": 3}, "B": {"wfnsym": "B1u"}}
    mol = gto.M(atom="H 0 0 0; H 0 0 0.62", verbose=0)
    spectra = spectro(mol, states=states, near_minimum=True, verbose=2, stdout=log)
    assert list(spectra) == ["ci X", "ci B"] and "state b is left out" in log.getvalue()
    assert (spectra["ci B"].re, spectra["ci B"].te) == pytest.approx((1.9, 0.4 * HARTREE))


def test_nothing_converged(capsys):
    assert result(capsys, "--atoms H,H --basis 6-31g --method mp2-ccsd1 --max-cycle 1", 3)["converged"] is False


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "--atoms H,F"),
        ("curve.csv", "--atoms H,F"),
        ("curve.csv --atoms HF", "not two atoms"),
        ("curve.csv --atoms H,Qq", "not an atom"),
        ("curve.csv --atoms H,F --isotopes H,Cl", "not isotopes of"),
        ("curve.csv --atoms H,F --basis cc-pvtz", "--basis has no effect"),
        ("curve.csv --atoms H,F --csv curve.csv", "would overwrite"),
        ("curve.csv --atoms H,F --plot levels.doc", "picture format"),
        ("curve.csv --atoms H,F --energy-unit erg", "unknown energy unit"),
        ("curve.csv --atoms H,F --asymptote -5", "not above the minimum"),
        ("missing.csv --atoms H,F", "cannot read"),
        ("h3.xyz", "needs two"),
        ("h2.xyz --length-unit bohr", "--length-unit has no effect"),
        ("h2.xyz --atoms H,F", "not isotopes of"),
        ("h2.xyz --state 2", "multiplicity 2 is impossible"),
        ("h2.xyz --state triplet", "not a state"),
        ("h2.xyz --checkpoint curve.csv", "name a folder"),
        ("--atoms 1,19", "does not name an element"),
    ],
)
def test_bad_input(capsys, command, message):
    assert main(["spectro", *command.split()]) == 2
    assert message in capsys.readouterr().err
