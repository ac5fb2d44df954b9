"""--break-bond: the active space must be the named bonds, at any length."""

import io

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf

from gpu_localci.errors import ConvergenceError, InputError
from gpu_localci.reference.bond_casscf import check_character
from gpu_localci.reference.bonds import Bond, intact_molecule
from gpu_localci.reference.build import bond_reference
from gpu_localci.reference.casscf import active_density, active_orbitals
from gpu_localci.report import Report

SILENT = Report(verbose=0)
WATER = "O 0 0 0; H 0 0 {r}; H 0.93 0 -0.24"
METHANOL = "C 0 0 0; O 0 0 {r}; H 0.91 0 {h}; H -1.04 0 -0.32; H 0.49 0.89 -0.4; H 0.49 -0.89 -0.4"
FORMALDEHYDE = "C 0 0 0; O 0 0 {r}; H 0.94 0 -0.58; H -0.94 0 -0.58"
ETHYLENE = "C 0 0 0; C 0 0 1.33; H .92 0 -.57; H -.92 0 -.57; H .92 0 1.9; H -.92 0 1.9"


def molecule(atoms, r=0.0, basis="6-31g", spin=0):
    return gto.M(atom=atoms.format(r=r, h=r + 0.31), basis=basis, spin=spin, verbose=0)


def atom_energy(symbol, spin):
    return scf.ROHF(molecule(f"{symbol} 0 0 0", spin=spin)).kernel()


def populations(mc):
    """Mulliken populations (atoms, active orbitals), a measure that the code under test does not use."""
    active = active_orbitals(mc)
    gross = active * (mc.mol.intor("int1e_ovlp") @ active)
    return np.array([gross[start:stop].sum(axis=0) for start, stop in mc.mol.aoslice_by_atom()[:, 2:]])


@pytest.mark.parametrize(
    ("atoms", "r", "pairs", "spin"),
    [
        ("F 0 0 0; H 0 0 {r}", 0.92, 1, 0),
        ("F 0 0 0; H 0 0 {r}", 2.2, 1, 0),
        (WATER, 0.96, 1, 0),
        (WATER, 5.0, 1, 0),
        (METHANOL, 1.42, 1, 0),
        (METHANOL, 5.0, 1, 0),
        (FORMALDEHYDE, 1.21, 2, 0),
        (FORMALDEHYDE, 5.0, 2, 0),
        ("O 0 0 0; H 0 0 {r}", 0.97, 1, 1),
        ("C 0 0 0; H 0 0 {r}; H 0.78 0 -0.75", 5.0, 1, 2),
    ],
)
def test_each_end_holds_one_hybrid_for_each_pair(atoms, r, pairs, spin):
    mc = bond_reference(molecule(atoms, r, spin=spin), [Bond(0, 1, pairs)], SILENT)
    assert mc.converged and mc.ncas == sum(mc.nelecas) == 2 * pairs + spin
    assert fci.spin_op.spin_square0(mc.ci, mc.ncas, mc.nelecas)[1] == pytest.approx(spin + 1)
    np.testing.assert_allclose(populations(mc).sum(axis=1)[:2], [pairs + spin, pairs], atol=0.2)


@pytest.mark.parametrize(
    ("first", "second", "pairs", "spin"),
    [
        (("F", 1), ("H", 1), 1, 0),
        (("N", 3), ("N", 3), 3, 0),
        (("O", 2), ("H", 1), 1, 1),
        (("N", 3), ("O", 2), 2, 1),
    ],
)
def test_dissociation_gives_the_ground_state_atoms(first, second, pairs, spin):
    mol = molecule(f"{first[0]} 0 0 0; {second[0]} 0 0 20", spin=spin)
    mc = bond_reference(mol, [Bond(0, 1, pairs)], SILENT)
    assert mc.e_tot == pytest.approx(atom_energy(*first) + atom_energy(*second), abs=1e-7)


def test_a_shared_open_shell_settles_on_one_atom():
    mc = bond_reference(molecule("O 0 0 0; O 0 0 2.2", spin=2), [Bond(0, 1)], SILENT)
    # The symmetric saddle point lies more than 0.1 hartree above the atoms.
    assert mc.e_tot == pytest.approx(2 * atom_energy("O", 2), abs=0.01)


def test_a_failed_leap_is_repeated_in_steps(monkeypatch):
    mol = molecule("F 0 0 0; H 0 0 1.6")
    expected = bond_reference(mol, [Bond(0, 1)], SILENT).e_tot
    monkeypatch.setattr("gpu_localci.reference.bond_casscf.LEAP_CYCLES", 1)
    log = io.StringIO()
    assert bond_reference(mol, [Bond(0, 1)], Report(log)).e_tot == pytest.approx(expected, abs=1e-8)
    assert "in steps" in log.getvalue()


def test_natural_orbitals_stay_bonding_and_antibonding_when_degenerate():
    mc = bond_reference(molecule("F 0 0 0; H 0 0 20"), [Bond(0, 1)], SILENT)
    assert mc.ci[0, 0] ** 2 + mc.ci[1, 1] ** 2 == pytest.approx(1, abs=1e-4)


def test_two_bonds_on_one_atom():
    mc = bond_reference(molecule("O 0 0 0; H 0 0 5; H 0.93 0 -0.24"), [Bond(0, 1), Bond(2, 0)], SILENT)
    np.testing.assert_allclose(populations(mc).sum(axis=1), [2, 1, 1], atol=0.2)
    np.testing.assert_allclose(active_density(mc), np.diag([2, 1, 1, 0]), atol=0.05)


def test_one_pair_of_a_double_bond_is_the_pi_bond_with_a_warning():
    mol, log = molecule(ETHYLENE, basis="sto-3g"), io.StringIO()
    mc = bond_reference(mol, [Bond(0, 1)], Report(log))
    assert mc.e_tot == pytest.approx(mcscf.CASSCF(scf.RHF(mol).run(), 2, 2).kernel()[0], abs=1e-7)
    assert "use 1=2" in log.getvalue()


def test_closing_a_bond_moves_fragments_rigidly():
    mol = molecule(METHANOL, 5.0, "sto-3g")
    before, after = (gto.inter_distance(m) for m in (mol, intact_molecule(mol, [Bond(0, 1)])))
    for fragment in ([1, 2], [0, 3, 4, 5]):
        np.testing.assert_allclose(after[np.ix_(fragment, fragment)], before[np.ix_(fragment, fragment)])
    assert after[0, 1] < 3


@pytest.mark.parametrize(
    ("atoms", "r", "bonds", "message"),
    [
        (WATER, 0.96, [Bond(0, 3)], "does not exist"),
        (WATER, 0.96, [Bond(1, 1)], "to itself"),
        (WATER, 0.96, [Bond(0, 1), Bond(1, 0)], "named twice"),
        (WATER, 0.96, [Bond(1, 2)], "not bonded"),
        (WATER, 0.96, [Bond(0, 1, 2)], "share 1; use 1-2"),
        (METHANOL, 5.0, [Bond(2, 4)], "do not face each other|not bonded"),
        ("H 0 0 0; H 0 0 {r}", 0.74, [Bond(0, 1, 2)], "need 2 electron pairs"),
    ],
)
def test_refusals(atoms, r, bonds, message):
    with pytest.raises(InputError, match=message):
        bond_reference(molecule(atoms, r, "sto-3g"), bonds, SILENT)


def test_lost_character_is_noticed():
    mc = bond_reference(molecule(WATER, 0.96, "sto-3g"), [Bond(0, 1)], SILENT)
    with pytest.raises(ConvergenceError, match="bond 1-3 off atom 3"):
        check_character(mc.mol, active_orbitals(mc), np.diag(active_density(mc)), [Bond(0, 2)])


@pytest.mark.slow
@pytest.mark.parametrize("r", [3.5, 6.0])
def test_the_three_electron_bonds_of_oxygen_end_on_different_atoms(r):
    mc = bond_reference(molecule("O 0 0 0; O 0 0 {r}", r, spin=2), [Bond(0, 1)], SILENT)
    assert mc.e_tot == pytest.approx(2 * atom_energy("O", 2), abs=1e-3)


@pytest.mark.slow
def test_a_dative_pair_may_end_as_a_lone_pair_with_a_warning():
    log = io.StringIO()
    mc = bond_reference(molecule("C 0 0 0; O 0 0 {r}", 5.0), [Bond(0, 1, 3)], Report(log), integrals="df")
    assert "has become a lone pair" in log.getvalue()
    np.testing.assert_allclose(np.diag(active_density(mc)), [2, 1, 1, 1, 1, 0], atol=0.05)
    assert 0 < atom_energy("C", 2) + atom_energy("O", 2) - mc.e_tot < 0.03
