import json
from argparse import ArgumentTypeError

import pytest
from pyscf import fci, gto, scf

from gpu_localci.cli.main import main
from gpu_localci.cli.path_flags import grid
from gpu_localci.io.curve import read_curve
from gpu_localci.io.xyz import read_frames

SMALL = ["--basis", "sto-3g", "--device", "cpu"]
WATER = "3\n\nO 0 0 0\nH 0 0 0.96\nH 0.93 0 -0.24\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "water.xyz").write_text(WATER)
    (tmp_path / "h2.xyz").write_text("H 0 0 0\nH 0 0 0.74\n")
    (tmp_path / "ring.xyz").write_text("C 0 0 0\nC 1.4 0 0\nC 0.7 1.2 0\n")
    (tmp_path / "mixed.xyz").write_text(WATER + WATER.replace("O", "S"))
    (tmp_path / "peroxide.xyz").write_text("H 0.9 0 -0.3\nO 0 0 0\nO 0 0 1.4\nH 0 0.9 1.7\n")
    return tmp_path


def test_a_bond_gives_every_file_and_leaves_no_checkpoint(folder, capsys):
    inputs = set(folder.iterdir())
    flags = "--bond 1-2 --values 0.7:1.1:0.4,3 --method ci,ci/off,mp2,fci --against fci --reference gvb-pp"
    files = "--json c.json --csv c.csv --xyz c.xyz --plot c.svg --pair-map p.png --active-molden a.molden"
    assert main(["scan", "h2.xyz", *SMALL, *flags.split(), *files.split()]) == 0
    result, out = json.loads((folder / "c.json").read_text()), capsys.readouterr().out
    molecules = [gto.M(atom=f"H 0 0 0; H 0 0 {r}", basis="sto-3g", verbose=0) for r in (0.7, 1.1, 3.0)]
    exact = [fci.FCI(scf.RHF(mol).run()).kernel()[0] for mol in molecules]
    assert result["converged"] and result["values"] == [0.7, 1.1, 3.0]
    assert result["e_tot"] == pytest.approx(exact, abs=1e-7)
    assert result["non_parallelity"]["ci/off"] < 1e-7 < 0.01 < result["non_parallelity"]["mp2"]
    methods = result["settings"]["methods"]
    assert (methods["ci"]["local"]["preset"], methods["ci/off"]["local"]) == ("normal", None)
    assert result["settings"]["coordinate"] == {"kind": "bond", "atoms": [1, 2], "unit": "angstrom"}
    assert f"{exact[2]:.7f}"[:-1] in out and "Non-parallelity error of mp2 against fci" in out
    table = read_curve("c.csv")
    assert table.distances.tolist() == result["values"] and table.energies["fci"] == pytest.approx(exact, abs=1e-7)
    assert [frame.coordinates[1, 2] for frame in read_frames("c.xyz")] == result["values"]
    assert "<svg" in (folder / "c.svg").read_text() and (folder / "p.png").read_bytes().startswith(b"\x89PNG")
    written = {path.name for path in set(folder.iterdir()) - inputs}
    assert written == {"c.json", "c.csv", "c.xyz", "c.svg", "p.png", *(f"a-00{n}.molden" for n in (1, 2, 3))}


def test_a_torsion_and_its_frames_agree(capsys):
    common = [*SMALL, "--method", "hf", "--json", "-"]
    assert (
        main(["scan", "peroxide.xyz", "--torsion", "1-2-3-4", "--values", "-60,60,180", "--xyz", "t.xyz", *common]) == 0
    )
    energies = json.loads(capsys.readouterr().out)["e_tot"]
    assert energies[0] == pytest.approx(energies[1], abs=1e-8) and energies[2] < energies[0] - 1e-4
    assert main(["scan", "t.xyz", *common]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["values"] == [1, 2, 3] and result["e_tot"] == pytest.approx(energies, abs=1e-8)


def test_failed_points_are_kept_apart_and_tried_again(folder, capsys):
    command = ["scan", "water.xyz", *SMALL, "--break-bond", "1-2", "--values", "1,2", "--method", "hf,ccsd"]
    assert main([*command, "--max-cycle", "2", "--json", "out.json", "--csv", "out.csv", "--plot", "out.png"]) == 3
    err, result = capsys.readouterr().err, json.loads((folder / "out.json").read_text())
    assert "2 of 2 points failed" in err and "--max-cycle" in err and err.count("\n") == 1
    assert result["converged"] is False and result["energies"]["ccsd"] == [None, None] and all(result["e_tot"])
    assert (folder / "out.csv").read_text().endswith(",\n")
    assert main(command) == 0
    out = capsys.readouterr().out
    assert "Resuming" in out and "E(hf)" not in out and out.count("E(ccsd)") == 2
    assert not list(folder.glob("*.h5"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("water.xyz", "--bond, --angle or --torsion"),
        ("water.xyz --bond 2-3", "are not bonded"),
        ("water.xyz --bond 1-4", "does not exist; count from 1 to 3"),
        ("water.xyz --torsion 1-2-3", "not 4 atoms"),
        ("ring.xyz --bond 1-2", "in a ring"),
        ("mixed.xyz", "frame 2 has other atoms"),
        ("water.xyz --bond 1-2 --values 1:2", "neither a number nor a range"),
        ("water.xyz --bond 1-2 --values -1", "at least"),
        ("water.xyz --bond 1-2 --against fci", "not among the methods"),
        ("water.xyz --bond 1-2 --method mp2/tight", "local has no effect"),
        ("water.xyz --bond 1-2 --plot curve.doc", "picture format"),
        ("water.xyz --bond 1-2 --xyz water.xyz", "overwrite the input"),
        ("water.xyz --bond 1-2 --csv out --json out", "both name"),
        ("water.xyz --bond 1-2 --local off --pair-map p.png", "needs a local"),
        ("water.xyz --angle 2-1-3 --active-cubes a", "needs an active space"),
        ("water.xyz --bond 1-2 --checkpoint h2.xyz", "not the checkpoint of a scan"),
    ],
)
def test_bad_input_is_one_line_before_the_scf(capsys, monkeypatch, words, message):
    monkeypatch.setattr("gpu_localci.reference.build.run_scf", lambda *_, **__: pytest.fail("the SCF started"))
    assert main(["scan", *words.split(), *SMALL]) == 2
    err = capsys.readouterr().err
    assert message in err and err.count("\n") == 1


def test_grids():
    assert grid("1.3:1.6:0.1,1.6:2.1:0.2,5") == [1.3, 1.4, 1.5, 1.6, 1.8, 2.0, 5.0]
    assert grid("60:-60:60") == grid("60:-60:-60") == [60, 0, -60]
    for text in ("", "1:2:0", "0:1:1e-9", "nan", "1:x:1"):
        with pytest.raises(ArgumentTypeError):
            grid(text)
