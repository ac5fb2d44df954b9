import json
import subprocess
import sys

import pytest
from pyscf import ci, gto, scf

from gpu_localci.cli.main import main
from gpu_localci.errors import ConvergenceError, DeviceError, InsufficientMemoryError
from gpu_localci.version import __version__

ATOMS = "O 0 0 0\nH 0 0 0.96\nH 0.93 0 -0.24\n"
RUN = ["run", "water.xyz", "--basis", "6-31g", "--device", "cpu"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "water.xyz").write_text("3\nwater\n" + ATOMS)
    return tmp_path


def raising(error):
    def fail(*arguments, **keywords):
        raise error

    return fail


def test_json_alone_on_stdout_with_the_cisd_energy(capsys):
    assert main([*RUN, "--local", "off", "--json", "-"]) == 0
    out, err = capsys.readouterr()
    result = json.loads(out)
    cisd = ci.CISD(scf.RHF(gto.M(atom=ATOMS, basis="6-31g", verbose=0)).run(conv_tol=1e-12), frozen=1).run()
    assert result["e_tot"] == pytest.approx(cisd.e_tot, abs=1e-7)
    assert (result["schema_version"], result["version"], result["converged"]) == (1, __version__, True)
    expected = {"basis": "6-31g", "charge": 0, "multiplicity": 1, "cas": None, "local": None, "method": "ci"}
    assert expected.items() <= result["settings"].items()
    assert {"scf", "sigma"} <= result["timings"].keys()
    assert f"{result['e_tot']:.8f}" in err


def test_broken_bond_with_the_default_truncation(folder, capsys):
    assert main([*RUN, "--break-bond", "1-2", "--references", "20,02", "--json", "out.json"]) == 0
    result = json.loads((folder / "out.json").read_text())
    settings = result["settings"]
    assert (settings["cas"], settings["break_bond"], settings["references"]) == (
        [2, 2],
        ["1-2"],
        ["20", "02"],
    )
    assert settings["local"]["preset"] == "normal"
    assert f"E(CASSCF) = {result['e_ref']:.8f}" in capsys.readouterr().out
    assert sum(result["natural_occupations"]) == pytest.approx(2)
    assert result["timings"]["casscf"] > 0
    assert sorted(path.name for path in folder.iterdir()) == ["out.json", "water.xyz"]


def test_flags_reach_the_engine(capsys):
    flags = "--charge 1 --cart --cas 3,3 --frozen 0 --method ACPF --local centroids --cutoff 1.5 --interacting"
    flags += " --localization pipek-mezey --integrals df --auxbasis cc-pvdz-ri --max-memory 2GB --conv-tol 1e-7"
    assert main([*RUN, *flags.split(), "--max-cycle", "40", "--quiet", "--json", "-"]) == 0
    out, err = capsys.readouterr()
    settings = json.loads(out)["settings"]
    expected = {"multiplicity": 2, "cart": True, "cas": [3, 3], "method": "acpf", "interacting": True}
    expected |= {
        "integrals": "df",
        "auxbasis": "cc-pvdz-ri",
        "max_memory": 2000,
        "conv_tol": 1e-7,
        "max_cycle": 40,
    }
    assert expected.items() <= settings.items()
    assert {"cutoff": 1.5, "localization": "pipek-mezey"}.items() <= settings["local"].items()
    assert not err


def test_quiet_prints_the_energy_alone(capsys):
    assert main([*RUN, "--quiet"]) == 0
    (line,) = capsys.readouterr().out.splitlines()
    assert line.startswith("e_tot = -76.")


@pytest.mark.parametrize("stage", ["ci", "scf"])
def test_unconverged_run_has_no_energy(folder, capsys, monkeypatch, stage):
    (folder / "out.json").write_text('{"converged": true, "e_tot": -76.0}')
    if stage == "scf":
        monkeypatch.setattr("gpu_localci.reference.build.run_scf", raising(ConvergenceError("the SCF")))
    assert main([*RUN, "--max-cycle", "2", "--json", "out.json"]) == 3
    out, err = capsys.readouterr()
    assert "not converged" in err and err.count("\n") == 1
    assert "Total energy" not in out
    result = json.loads((folder / "out.json").read_text())
    assert result["converged"] is False
    assert not {"e_tot", "e_ref", "e_corr", "corrections"} & result.keys()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--basis nonsense", "unknown basis set"),
        ("--auxbasis nonsense", "unknown fitting set"),
        ("--auxbasis cc-pvdz-ri --integrals exact", "auxbasis"),
        ("--multiplicity 2", "impossible"),
        ("--charge x", "--charge"),
        ("--cas 3,3", "odd number"),
        ("--cas 2,2 --break-bond 1-2", "not allowed with"),
        ("--break-bond 1-9", "does not exist"),
        ("--break-bond 0-1", "counted from 1"),
        ("--frozen 6", "exceeds the 5 inactive"),
        ("--method mp5", "invalid choice"),
        ("--method mp2 --local tight", "local has no effect on mp2"),
        ("--method mp2 --multiplicity 3", "closed shell"),
        ("--method ccsd --cas 2,2", "--cas has no effect on ccsd"),
        ("--active 3,6", "active has no effect on ci"),
        ("--method mp2-ccsd1 --active 0,6", "count from 1"),
        ("--reference gvb-pp", "--break-bond"),
        ("--cutoff 2", "only to --local centroids"),
        ("--local off --localization boys", "no effect"),
        ("--references pp", "needs an active space"),
        ("--cas 2,2 --references gvb", "references"),
        ("--cas 2,2 --references 20,21", "does not fit"),
        ("--max-memory lots", "not a size"),
        ("--json absent/out.json", "cannot write"),
        ("--json water.xyz", "overwrite the input"),
        ("--meth ci", "unrecognized"),
    ],
)
def test_bad_input_is_one_line_before_the_scf(capsys, monkeypatch, flags, message):
    monkeypatch.setattr("gpu_localci.reference.build.run_scf", raising(AssertionError("the SCF started")))
    assert main([*RUN, *flags.split()]) == 2
    out, err = capsys.readouterr()
    assert message in err and err.count("\n") == 1
    assert not out


def test_missing_device_is_found_before_the_scf(capsys, monkeypatch):
    monkeypatch.setattr("gpu_localci.reference.build.run_scf", raising(AssertionError("the SCF started")))
    monkeypatch.setattr("gpu_localci.cli.ci_flags.select_backend", raising(DeviceError("no GPU")))
    assert main([*RUN, "--device", "gpu"]) == 2
    assert "no GPU" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("error", "status"),
    [(InsufficientMemoryError("too big"), 4), (MemoryError(), 4), (KeyboardInterrupt(), 130)],
)
def test_exit_status(capsys, monkeypatch, error, status):
    monkeypatch.setattr("gpu_localci.reference.build.run_scf", raising(error))
    assert main(RUN) == status
    assert capsys.readouterr().err.count("\n") == 1


def test_help_version_and_no_command(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"gpu-localci {__version__}\n"
    assert main(["run", "--help"]) == 0
    assert "--break-bond" in capsys.readouterr().out
    assert main([]) == 2


def test_python_dash_m():
    done = subprocess.run([sys.executable, "-m", "gpu_localci", "run", "absent.xyz"], capture_output=True, text=True)
    assert done.returncode == 2
    assert "cannot read absent.xyz" in done.stderr and done.stderr.count("\n") == 1
