import numpy as np
import pytest
from pyscf import gto, lo
from pyscf.tools import molden
from scipy.stats import ortho_group

from gpu_localci.io.molden import read_molden
from tests.io.damage import save
from tests.io.molden_writer import molden_text, odd_factorial, powers

SHELLS = [[0, [3.0, 0.4, -0.3], [0.7, 0.7, 1.0]], *([n, [1.6, 0.5], [0.6, 0.6]] for n in range(1, 5))]
CARTESIAN = {"spherical": (), "flags": ""}
HABITS = {
    "standard": {},
    "shells and atoms in another order": {"reverse": True},
    "flags left out": {"flags": ""},
    "unnormalised contractions": {"stretch": 1.3},
    "old Psi4": {"bare": True},
    "ORCA": {"bare": True, "flipped": True},
    "Cartesian": CARTESIAN,
    "Psi4 Cartesian": CARTESIAN | {"scale": lambda label: np.sqrt(powers(label) / odd_factorial(len(label)))},
    "Turbomole": CARTESIAN | {"scale": lambda label: np.sqrt(odd_factorial(len(label)))},
    "CFOUR": CARTESIAN | {"scale": lambda label: np.sqrt(powers(label))},
}


def random_orbitals(cart, shells=SHELLS):
    basis = {"He1": shells, "He2": SHELLS[:2]}
    mol = gto.M(atom="He1 0 0 0; He2 0.3 0.5 0.9", basis=basis, cart=cart, verbose=0)
    orbitals = lo.orth.lowdin(mol.intor("int1e_ovlp")) @ ortho_group.rvs(mol.nao, random_state=2)
    return mol, orbitals, 2.0 * (np.arange(mol.nao) < 2), np.arange(mol.nao) - 2.0


def assert_same_functions(reference, mol, orbitals):
    points = np.random.default_rng(3).normal(size=(200, 3))
    read = reference.mol.eval_gto("GTOval", points) @ reference.mo_coeff[:, : orbitals.shape[1]]
    np.testing.assert_allclose(read, mol.eval_gto("GTOval", points) @ orbitals, atol=1e-8)


@pytest.mark.parametrize(
    ("habit", "cart"), [(name, cart) for name in HABITS for cart in (False, True)[: 1 + ("spherical" in HABITS[name])]]
)
def test_each_habit_gives_the_same_orbitals_in_the_basis_of_the_calculation(tmp_path, habit, cart):
    mol, orbitals, *numbers = random_orbitals(cart)
    reference = read_molden(save(tmp_path / "a", molden_text(mol, orbitals, *numbers, **HABITS[habit])), verbose=0)
    assert (reference.mol.cart, reference.mo_coeff.shape) == (cart, orbitals.shape)
    assert_same_functions(reference, mol, orbitals)


def test_h_functions(tmp_path):
    mol, orbitals, *numbers = random_orbitals(False, [*SHELLS, [5, [1.0, 1.0]]])
    text = molden_text(mol, orbitals, *numbers, **HABITS["ORCA"])
    assert_same_functions(read_molden(save(tmp_path / "a", text), verbose=0), mol, orbitals)


def test_spherical_d_with_cartesian_f_is_completed_in_its_own_space(tmp_path):
    mol = random_orbitals(True, SHELLS[:4])[0]
    space = np.delete(np.eye(mol.nao), 5, axis=1)
    space[5:11, 5:10] = gto.cart2sph(2)
    space = space @ lo.orth.lowdin(space.T @ mol.intor("int1e_ovlp") @ space)
    orbitals = (space @ ortho_group.rvs(mol.nao - 1, random_state=2))[:, :2]
    text = molden_text(mol, orbitals, [2, 2], [-2, -1], spherical=[2], flags="[5D10F]")
    reference = read_molden(save(tmp_path / "a", text), verbose=0)
    assert_same_functions(reference, mol, orbitals)
    np.testing.assert_allclose(reference.mo_coeff @ reference.mo_coeff.T, space @ space.T, atol=1e-7)


@pytest.mark.parametrize("cart", [False, True])
def test_files_from_pyscf(tmp_path, cart):
    mol, orbitals, occupations, energies = random_orbitals(cart)
    molden.from_mo(mol, tmp_path / "a", orbitals, occ=occupations, ene=energies)
    assert_same_functions(read_molden(tmp_path / "a", verbose=0), mol, orbitals)
