import json

import pytest

from gpu_localci.cli.main import main


@pytest.fixture
def command(tmp_path):
    (tmp_path / "h2.xyz").write_text("H 0 0 0\nH 0 0 0.8\n")
    return ["run", str(tmp_path / "h2.xyz"), "--basis", "6-31g", "--device", "numpy", "--json", "-"]


@pytest.mark.parametrize(
    ("flag", "limit", "used"),
    [("auto", 4, "exact"), ("auto", 3, "df"), ("exact", 3, "exact"), ("df", 4, "df")],
)
def test_the_choice_is_logged_and_reaches_the_ci(command, monkeypatch, capsys, flag, limit, used):
    monkeypatch.setattr("gpu_localci.reference.scf.MAX_EXACT_AOS", limit)
    assert main([*command, "--local", "off", "--scf-integrals", flag]) == 0
    out, log = capsys.readouterr()
    result = json.loads(out)
    assert result["settings"]["scf_integrals"] == used
    assert ("uses density fitting" in log) == ("cc-pvdz-jkfit" in log) == (used == "df")
    assert f"E(RHF) = {result['e_ref']:.8f}" in log


def test_fitted_integrals_that_do_not_fit(command, capsys):
    assert main([*command, "--scf-integrals", "df", "--max-memory", "0.01"]) == 4
    assert "the reference needs" in capsys.readouterr().err
