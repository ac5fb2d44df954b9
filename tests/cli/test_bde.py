import json

import pytest
from pyscf import fci, gto, scf

from gpu_localci.cli.main import main

BDE = ["bde", "h2.xyz", "--basis", "6-31g", "--device", "numpy"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.74\n")
    return tmp_path


def test_json_alone_on_stdout(capsys, folder):
    assert main([*BDE, "--break-bond", "1-2", "--no-relax", "--temperature", "500", "--json", "-"]) == 0
    out, err = capsys.readouterr()
    result = json.loads(out)
    bound = fci.FCI(scf.RHF(gto.M(atom="h2.xyz", basis="6-31g", verbose=0)).run()).kernel()[0]
    atom = scf.ROHF(gto.M(atom="H", basis="6-31g", spin=1, verbose=0)).kernel()
    assert result["de"] == pytest.approx(2 * atom - bound, abs=5e-5)  # with fitted integrals
    assert result["enthalpy"] - result["d0"] == pytest.approx(1.5 * 500 * 3.166812e-6, abs=1e-7)
    assert [fragment["atoms"] for fragment in result["fragments"]] == [[1], [2]]
    assert {"thermal": "hf/6-31g*", "method": "ci", "relax": False}.items() <= result["settings"].items()
    assert f"{result['kcal_per_mol']['d0']:.2f}" in err and "hf/6-31g*" in err
    assert [path.name for path in folder.iterdir()] == ["h2.xyz"]


def test_no_convergence_replaces_an_earlier_result(folder):
    (folder / "out.json").write_text('{"de": 1}')
    assert (
        main([*BDE, "--bond", "1-2", "--no-relax", "--thermal", "off", "--max-cycle", "1", "--json", "out.json"]) == 3
    )
    result = json.loads((folder / "out.json").read_text())
    assert result["converged"] is False and "--max-cycle" in result["error"] and "de" not in result


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "name it with one --break-bond"),
        ("--break-bond 1-3", "count from 1 to 2"),
        ("--break-bond 1-2 --approach fragments", "acpf"),
        ("--break-bond 1-2 --fragment-multiplicities 2", "write them as 2,2"),
        ("--break-bond 1-2 --thermal off --temperature 300", "no effect"),
        ("--break-bond 1-2 --checkpoint h2.xyz", "overwrite the input"),
    ],
)
def test_bad_input_gets_one_line(flags, message, capsys):
    assert main([*BDE, *flags.split()]) == 2
    out, err = capsys.readouterr()
    assert message in err and err.count("\n") == 1 and not out
