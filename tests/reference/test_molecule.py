import numpy as np
import pytest
from pyscf.data import nist

from gpu_localci.errors import InputError
from gpu_localci.reference.molecule import build_molecule, looks_like_bohr

WATER = ("O", "H", "H"), np.array([[0, 0, 0], [0, 0, 0.96], [0.93, 0, -0.24]])
HYDROGEN_IODIDE = ("I", "H"), np.array([[0, 0, 0], [0, 0, 1.61]])


@pytest.mark.parametrize(("charge", "spin"), [(0, 0), (1, 1), (-1, 1), (2, 0)])
def test_default_multiplicity_follows_parity(charge, spin):
    mol = build_molecule(*WATER, basis="6-31g", charge=charge)
    assert (mol.nelectron, mol.spin) == (10 - charge, spin)


@pytest.mark.parametrize(("cart", "functions"), [(False, 24), (True, 25)])
@pytest.mark.parametrize("basis", ["6-31G**", "6-31g(d,p)", "cc-pVDZ"])
def test_basis_names(basis, cart, functions):
    assert build_molecule(*WATER, basis=basis, cart=cart).nao == functions


@pytest.mark.parametrize(
    ("basis", "electrons"),
    [
        ("sto-3g", 54),
        ("def2-svp", 26),
        ("ma-def2-svp", 26),
        ("lanl2dz", 8),
        ("ccecp-cc-pvdz", 8),
        ("bfd-vdz", 8),
    ],
)
def test_core_potentials_come_with_the_basis(basis, electrons):
    assert build_molecule(*HYDROGEN_IODIDE, basis=basis).nelectron == electrons


def test_core_potential_filed_under_another_name():
    assert build_molecule(("Ag",), np.zeros((1, 3)), basis="aug-cc-pvdz-pp").nelectron == 19


@pytest.mark.parametrize(
    ("molecule", "options", "message"),
    [
        (WATER, {"basis": "cc-pvxz"}, "unknown basis set"),
        (WATER, {"basis": "6-31zz"}, "unknown basis set"),
        (WATER, {"basis": "gth-dzvp"}, "periodic"),
        (WATER, {"basis": "O S\n1+1 1.0"}, "not the name of a basis set"),
        (WATER, {"basis": "./basis.nw"}, "not the name of a basis set"),
        (HYDROGEN_IODIDE, {"basis": "cc-pvdz"}, "no functions for I"),
        ((("Au",), np.zeros((1, 3))), {"basis": "minao"}, "no core functions for Au"),
        (WATER, {"multiplicity": 2}, "impossible with 10 electrons"),
        (WATER, {"multiplicity": 7}, "from 1 to 5"),
        (WATER, {"charge": 10}, "leaves no electrons"),
        (WATER, {"charge": -6}, "the basis holds 14"),
        ((WATER[0], WATER[1][[0, 1, 1]]), {}, r"atoms 2 \(H\) and 3 \(H\) overlap"),
    ],
)
def test_refusals(molecule, options, message):
    with pytest.raises(InputError, match=message):
        build_molecule(*molecule, **{"basis": "sto-3g"} | options)


@pytest.mark.parametrize("basis", ["sto-3g", "uncsto-3g"])
def test_a_file_named_like_the_basis_is_not_read(tmp_path, monkeypatch, basis):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sto-3g").write_text("O S\n 1+1 1.0\n")
    with pytest.raises(InputError, match="hides the basis set"):
        build_molecule(*WATER, basis=basis)


def test_bohr_is_noticed():
    assert not looks_like_bohr(build_molecule(*WATER, basis="sto-3g"))
    assert looks_like_bohr(build_molecule(WATER[0], WATER[1] / nist.BOHR, basis="sto-3g"))
