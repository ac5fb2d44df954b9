import json

import pytest
from pyscf import cc, gto, mcscf, scf

from gpu_localci.cli.main import main
from gpu_localci.hybrid import Hybrid

ATOMS = "O 0 0 0\nH 0 0 1.2\nH 0.93 0 -0.24\n"


@pytest.fixture
def run(tmp_path, capsys):
    (tmp_path / "water.xyz").write_text(ATOMS)

    def result(flags):
        command = ["run", str(tmp_path / "water.xyz"), "--basis", "sto-3g", "--device", "cpu", "--json", "-"]
        assert main([*command, *flags.split()]) == 0
        return json.loads(capsys.readouterr().out)

    return result


@pytest.fixture(scope="module")
def mf():
    return scf.RHF(gto.M(atom=ATOMS, basis="sto-3g", verbose=0)).run(conv_tol=1e-12)


def test_pyscf_methods(run, mf):
    result = run("--method ccsd")
    assert result["e_tot"] == pytest.approx(cc.CCSD(mf, frozen=1).run(conv_tol=1e-10).e_tot, abs=1e-6)
    assert {"method": "ccsd", "reference": "hf", "frozen": [0]}.items() <= result["settings"].items()
    assert run("--method fci")["e_tot"] == pytest.approx(mcscf.CASCI(mf, 6, 8).run().e_tot, abs=1e-7)


def test_hybrid_orbitals_are_counted_from_one(run, mf):
    expected = Hybrid(mf, level=1, active=[2, 5], frozen=1, device="cpu").run().e_tot
    assert run("--method mp2-ccsd1 --active 3,6")["e_tot"] == pytest.approx(expected, abs=1e-6)


def test_kinds_of_reference_are_ordered(run):
    flags = "--break-bond 1-2 --break-bond 1-3 --reference"
    pp, rci, cas = (run(f"--method reference {flags} {kind}")["e_tot"] for kind in ("gvb-pp", "gvb-rci", "casscf"))
    assert pp > rci + 1e-4 > cas + 1e-4
    result = run(f"--local off {flags} gvb-rci")
    assert result["e_ref"] == pytest.approx(rci, abs=1e-8)
    assert (result["settings"]["reference"], result["settings"]["references"]) == ("gvb-rci", "rci")
