"""--r12, --extrapolate, --write-density, --method mrmp2 and the subcommand r12."""

import json

import pytest
from pyscf import fci, mcscf

import gpu_localci as gl
from gpu_localci.cli.main import main
from gpu_localci.workflows.basis_limit import Scheme
from tests.cases import hartree_fock, molecule


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "he.xyz").write_text("He 0 0 0\n")
    (tmp_path / "h2.xyz").write_text("H 0 0 0\nH 0 0 1.2\n")

    def run(text, status=0):
        assert main([*text.split(), "--device", "numpy", "--json", "-"]) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out)

    return run


def test_r12_on_the_ci_and_from_its_file(command):
    result = command("run he.xyz --basis aug-cc-pvdz --local off --r12 --write-density he.density")
    expected = gl.R12(gl.MRCI(hartree_fock("He", "aug-cc-pvdz"), device="numpy").run(), device="numpy").run()
    stored = command("r12 he.density")
    for name in ("e_r12", "e_singles", "e_uncorrected", "e_tot"):
        assert (result[name], stored[name]) == pytest.approx([getattr(expected, name)] * 2, abs=1e-7)
    assert result["settings"]["r12"]["gamma"] == stored["settings"]["r12"]["gamma"] == 1.1
    missing = -0.042044 - result["e_corr"]  # from helium's exact correlation energy
    assert result["e_r12"] == pytest.approx(missing, rel=0.2)


def test_mrmp2_with_a_shift(command):
    result = command("run h2.xyz --basis 6-31g --break-bond 1-2 --method mrmp2 --shift 0.02")
    mc = mcscf.CASSCF(hartree_fock("H 0 0 0; H 0 0 1.2", "6-31g"), 2, 2).run(conv_tol=1e-11)
    assert result["e_tot"] == pytest.approx(gl.MRMP2(mc, shift=0.02, device="numpy").kernel(), abs=1e-6)
    assert (result["settings"]["method"], result["settings"]["shift"]) == ("mrmp2", 0.02)


def test_basis_set_limit(command):
    result = command("run he.xyz --basis cc-pvtz --local off --extrapolate cbs")
    fields = {x: hartree_fock("He", f"cc-pv{letter}z") for x, letter in enumerate("dtq", 2)}
    d, t, q = (mf.e_tot for mf in fields.values())
    small, large = (fields[x].CISD().run().e_corr for x in (3, 4))
    expected = (d * q - t**2) / (d - 2 * t + q) + (64 * large - 27 * small) / 37
    assert result["e_extrapolated"] == pytest.approx(expected, abs=1e-7)
    assert result["e_tot"] == pytest.approx(fci.FCI(fields[3]).kernel()[0], abs=1e-7)
    assert list(result["extrapolation"]["basis_sets"]["cc-pvdz"]) == ["e_ref"]


def test_starred_energy_has_the_geminals_but_not_the_singles(command):
    result = command("run he.xyz --basis aug-cc-pvdz --method mrmp2 --r12 --extrapolate star:t")
    expected = hartree_fock("He", "aug-cc-pvtz").e_tot + result["e_corr"] + result["e_r12"]
    assert result["e_extrapolated"] == pytest.approx(expected, abs=1e-8) and result["e_singles"] < -1e-4


@pytest.mark.parametrize(
    ("basis", "largest"),
    [("aug-cc-pVDZ", "aug-cc-pvqz"), ("ccpcvtz", "ccpcvqz"), ("aug-cc-pvdz-dk", "aug-cc-pvqz-dk")],
)
def test_names_in_a_family(basis, largest):
    assert Scheme.of("CBS:TQ").basis_sets(molecule("Ne", "sto-3g").set(basis=basis))[4] == largest


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--r12", "no CABS exists"),
        ("--gamma 1", "only to --r12"),
        ("--r12 --basis aug-cc-pvdz --gamma 100", "gamma"),
        ("--r12 --basis aug-cc-pvdz --geminals 99", "only 9"),
        ("--r12 --method ccsd", "does not apply to ccsd"),
        ("--shift 0.02", "no effect"),
        ("--method mrmp2 --local normal", "no effect"),
        ("--extrapolate cbs:dq", "not a scheme"),
        ("--extrapolate cbs --basis 6-31g", "correlation-consistent"),
        ("--extrapolate star:d", "larger than"),
        ("--write-density he.xyz", "overwrite the input"),
    ],
)
def test_bad_flags_are_refused_before_the_scf(command, flags, message):
    log = command(f"run he.xyz {flags}", status=2)
    assert message in log and "SCF ..." not in log
