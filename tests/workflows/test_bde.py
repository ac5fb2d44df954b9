"""Bond energies against full CI, against PySCF's own steps, and against Walter 2003."""

import io

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf
from pyscf.hessian import thermo

from gpu_localci import MRCI, ConvergenceError, InputError
from gpu_localci.report import Report
from gpu_localci.spectroscopy.units import KILOCALORIE
from gpu_localci.workflows.bde import bde
from gpu_localci.workflows.bde_thermal import ThermalLevel

WATER = "O 0 0 0; H 0 0 0.96; H 0.93 0 -0.24"
ACETYLENE = "C 0 0 0; C 0 0 1.21; H 0 0 -1.06; H 0 0 2.27"
ETHYLENE = "C 0 0 0; C 0 0 1.33; H .92 0 -.57; H -.92 0 -.57; H .92 0 1.9; H -.92 0 1.9"
OZONE_RING = "O 0 0 0; O 1.44 0 0; O 0.72 1.247 0"
FAST = {"thermal": None, "device": "cpu"}


def molecule(atoms, basis="sto-3g", **keywords):
    return gto.M(atom=atoms, basis=basis, verbose=0, **keywords)


def rebuilt(species, symbols, basis):
    atoms = [(symbols[atom], xyz) for atom, xyz in zip(species.atoms, species.coordinates, strict=True)]
    return molecule(atoms, basis, spin=species.multiplicity - 1, charge=species.charge)


@pytest.mark.parametrize("keywords", [{}, {"method": "acpf", "approach": "fragments", "reference": "gvb-pp"}])
def test_hydrogen_against_full_ci(keywords):
    mol = molecule("H 0 0 0; H 0 0 0.8", "6-31g", symmetry=True)
    result = bde(mol, (0, 1), thermal="hf/6-31g", device="cpu", **keywords)
    relaxed = rebuilt(result.molecule, "HH", "6-31g")
    exact = 2 * scf.ROHF(molecule("H 0 0 0", "6-31g", spin=1)).kernel() - fci.FCI(scf.RHF(relaxed).run()).kernel()[0]
    assert result.de == pytest.approx(exact, abs=1e-7)
    assert gto.inter_distance(relaxed)[0, 1] * 0.529177 == pytest.approx(0.753, abs=2e-3)

    # RHF/6-31G has its minimum at 0.730 angstrom. Two atoms have 5 RT, and a stiff diatomic 7/2 RT.
    mf = scf.RHF(molecule("H 0 0 0; H 0 0 0.73", "6-31g")).run()
    zero_point = thermo.harmonic_analysis(mf.mol, mf.Hessian().kernel())["freq_wavenumber"][0] / 2 / 219474.63
    assert result.de - result.d0 == pytest.approx(zero_point, abs=3e-5)
    assert result.enthalpy - result.d0 == pytest.approx(1.5 * 298.15 * 3.166812e-6, abs=1e-8)
    assert result.kcal_per_mol["d0"] == pytest.approx(627.5095 * result.d0)


@pytest.mark.slow
def test_the_supermolecule_is_made_of_relaxed_radicals():
    result = bde(molecule(WATER), (0, 1), method="reference", thermal=None)
    radicals = [scf.ROHF(rebuilt(fragment, "OHH", "sto-3g")).run() for fragment in result.fragments]
    assert [(f.formula, f.multiplicity) for f in result.fragments] == [("HO", 2), ("H", 2)]
    assert result.calculations["supermolecule"]["e_tot"] == pytest.approx(sum(r.e_tot for r in radicals), abs=1e-7)
    assert abs(radicals[0].nuc_grad_method().kernel()).max() < 5e-4
    assert result.d0 is result.enthalpy is None


@pytest.mark.parametrize(
    ("atoms", "charge", "spin", "expected"),
    [("O 0 0 0; H 0 0 1", 0, 1, [(0, 3), (0, 2)]), ("Be 0 0 0; H 0 0 1.3", 1, 0, [(1, 2), (0, 2)])],
)
def test_charges_and_open_shells_find_their_fragment(atoms, charge, spin, expected):
    mol = molecule(atoms, charge=charge, spin=spin)
    results = [
        bde(mol, (0, 1), method="reference", thermal=None, relax=False, approach=approach)
        for approach in ("supermolecule", "fragments")
    ]
    assert [(f.charge, f.multiplicity) for f in results[0].fragments] == expected
    assert results[0].de == pytest.approx(results[1].de, abs=1e-6)


def test_splittings_are_subtracted():
    keywords = {"reference": "gvb-rci", "relax": False, "frozen": "auto", "scf_integrals": "df", "thermal": None}
    result = bde(molecule(ACETYLENE), (0, 1, 3), fragment_multiplicities=(2, 2), method="reference", **keywords)
    quartet = scf.ROHF(molecule("C 0 0 0; H 0 0 1.06", spin=3)).density_fit().run()
    doublet = scf.ROHF(molecule("C 0 0 0; H 0 0 1.06", spin=1)).density_fit().run()
    splitting = quartet.e_tot - mcscf.CASSCF(doublet, 3, 3).fix_spin_(ss=0.75).kernel()[0]
    np.testing.assert_allclose([f.splitting for f in result.fragments], splitting, atol=1e-6)
    assert result.de == pytest.approx(result.de_diabatic - 2 * splitting, abs=2e-6)


def test_finished_stages_are_kept(tmp_path, monkeypatch):
    mol, path = molecule("H 0 0 0; H 0 0 0.74", "6-31g"), tmp_path / "h2.h5"
    with pytest.raises(ConvergenceError, match="max_cycle"):
        bde(mol, (0, 1), relax=False, checkpoint=path, max_cycle=1, **FAST)
    monkeypatch.setattr("gpu_localci.reference.recipe.bond_casscf", None)
    first = bde(mol, (0, 1), relax=False, checkpoint=path, **FAST)
    monkeypatch.setattr(MRCI, "kernel", None)
    assert bde(mol, (0, 1), relax=False, checkpoint=path, **FAST).de == first.de
    with pytest.raises(InputError, match="another setting of method"):
        bde(mol, (0, 1), relax=False, checkpoint=path, method="acpf", **FAST)


def test_a_nearly_straight_molecule_has_both_bends():
    terms = ThermalLevel("hf/sto-3g").terms(molecule("Be 0 0 0; H 0.1 0 1.3; H 0.1 0 -1.3"), Report(verbose=0))
    assert len(terms.frequencies) == 4 and terms.frequencies[0] == pytest.approx(terms.frequencies[1], rel=0.01)


@pytest.mark.slow
def test_a_saddle_point_is_left():
    log = io.StringIO()
    terms = ThermalLevel("hf/sto-3g").terms(molecule("O 0 0 0; H 0 0 0.95; H 0 0 -0.95"), Report(log))
    assert "saddle point" in log.getvalue()
    np.testing.assert_allclose(terms.frequencies, [2170, 4140, 4391], rtol=3e-3)


@pytest.mark.slow
def test_acpf_fragments_agree_with_the_supermolecule():
    keywords = {"method": "acpf", "frozen": "auto", "thermal": None, "fragment_multiplicities": (3, 1)}
    mol = molecule(ETHYLENE, "6-31g")
    together, alone = (bde(mol, (0, 1, 2), approach=a, **keywords) for a in ("supermolecule", "fragments"))
    assert together.de == pytest.approx(alone.de, abs=1 / KILOCALORIE)
    assert together.fragments[0].splitting == 0 > together.fragments[1].splitting


@pytest.mark.slow
def test_ethylene_against_walter_2003():
    """Section III: D0 is 9.5 kcal/mol below the measured 171."""
    mol = molecule(ETHYLENE, "6-31g**", cart=True)
    result = bde(mol, (0, 1, 2), reference="gvb-rci", frozen="auto", thermal="hf/3-21g")
    assert result.kcal_per_mol["d0"] == pytest.approx(161.5, abs=1.5)


@pytest.mark.parametrize(
    ("atoms", "bond", "keywords", "message"),
    [
        (WATER, (1, 2), {}, "not bonded"),
        (WATER, (0, 3), {}, "count from 0 to 2"),
        (OZONE_RING, (0, 1), {}, "in a ring"),
        ("H 0 0 0; H 0 0 3", (0, 1), {}, "give the intact molecule"),
        (ETHYLENE, (0, 1), {}, "name it 1=2"),
        (WATER, (0, 1), {"approach": "fragments"}, "not size-extensive"),
        (WATER, (0, 1), {"method": "mp2"}, "one reference"),
        (WATER, (0, 1), {"fragment_multiplicities": (1, 2)}, "HO has 9 electrons"),
        (WATER, (0, 1), {"fragment_multiplicities": 2}, "two positive numbers"),
        (WATER, (0, 1), {"fragment_multiplicities": (2, 2), "frozen": 1}, "give auto or 0"),
        (WATER, (0, 1), {"thermal": "hf"}, "METHOD/BASIS"),
        (WATER, (0, 1), {"thermal": "ccsd/sto-3g"}, "hf or a functional"),
        (WATER, (0, 1), {"thermal": "hf/nothing"}, "thermal level"),
        (WATER, (0, 1), {"temperature": -1}, "positive number"),
    ],
)
def test_refusals(atoms, bond, keywords, message):
    with pytest.raises(InputError, match=message):
        bde(molecule(atoms), bond, **keywords)
