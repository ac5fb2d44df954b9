"""References carried between geometries, stored, differentiated and relaxed."""

import logging

import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from scipy.spatial.transform import Rotation

from gpu_localci.errors import ConvergenceError, InputError
from gpu_localci.reference.arrays import from_arrays, to_arrays
from gpu_localci.reference.bonds import Bond
from gpu_localci.reference.carry import Snapshot
from gpu_localci.reference.casscf import active_density, active_orbitals
from gpu_localci.reference.gradient import nuclear_gradient
from gpu_localci.reference.molecule import moved
from gpu_localci.reference.recipe import Recipe, build_reference
from gpu_localci.reference.relax import relax
from gpu_localci.report import Report
from gpu_localci.workflows.geometry import Coordinate, geometry_of

SILENT = Report(verbose=0)
WATER = "O 0 0 0; H 0 0.05 1.0; H 0.93 0 -0.24"
PEROXIDE = "H 0.95 0 -0.2; O 0 0 0; O 0 0 1.42; H -0.3 0.9 1.62"


def molecule(atoms, basis="sto-3g", **keywords):
    return gto.M(atom=atoms, basis=basis, verbose=0, **keywords)


def changed(mol, atoms, value):
    return moved(mol, Coordinate(atoms).moved(geometry_of(mol), value).coordinates)


@pytest.mark.parametrize("cart", [False, True])
def test_orbitals_turn_with_the_molecule(cart):
    mf = build_reference(Recipe(), molecule(WATER, "6-31g*", cart=cart, charge=1, spin=1), SILENT)
    mol = moved(mf.mol, Rotation.random(random_state=1).apply(mf.mol.atom_coords(unit="angstrom")))
    carried = Snapshot.of(mf).carried_to(mol)
    np.testing.assert_allclose(carried.T @ mol.intor("int1e_ovlp") @ carried, np.eye(mol.nao), atol=1e-10)
    assert scf.ROHF(mol).energy_tot(mf.make_rdm1(carried, mf.mo_occ)) == pytest.approx(mf.e_tot, abs=1e-3)


def test_a_bond_keeps_its_order_and_signs_through_a_torsion():
    recipe, mol = Recipe(bonds=[Bond(2, 3)]), molecule(PEROXIDE)
    first = Snapshot.of(build_reference(recipe, mol, SILENT))
    first.orbitals[:, [8, 9]] = first.orbitals[:, [9, 8]] * [1, -1]
    turned = changed(mol, (0, 1, 2, 3), -70)
    mc = build_reference(recipe, turned, SILENT, first)
    overlap = first.carried_to(turned)[:, 8:10].T @ turned.intor("int1e_ovlp") @ active_orbitals(mc)
    np.testing.assert_allclose(overlap, np.eye(2), atol=0.05)
    assert active_density(mc)[0, 0] < 0.1
    assert mc.e_tot == pytest.approx(build_reference(recipe, turned, SILENT).e_tot, abs=1e-8)


def test_a_replaced_active_orbital_is_an_error():
    mol = molecule(WATER)
    start = Snapshot.of(build_reference(Recipe(), mol, SILENT))
    start.orbitals[:, [0, 4]] = start.orbitals[:, [4, 0]]
    start.orbitals[:, 4:6] = start.orbitals[:, 4:6] @ np.array([[0.6, -0.8], [0.8, 0.6]])
    with pytest.raises(ConvergenceError, match="changed their character"):
        build_reference(Recipe(cas=(2, 2), integrals="df"), mol, SILENT, start)
    with pytest.raises(InputError, match="another basis"):
        build_reference(Recipe(), molecule(WATER, "6-31g"), SILENT, start)


@pytest.mark.parametrize("recipe", [Recipe(), Recipe(cas=(2, 2)), Recipe(kind="gvb-pp", bonds=[Bond(0, 1)])])
def test_arrays_give_the_reference_back(recipe):
    mol = molecule("Li 0 0 0; H 0 0 1.6")
    reference = build_reference(recipe, mol, SILENT)
    again = from_arrays(recipe, changed(mol, (0, 1), 3), to_arrays(reference))
    assert again.e_tot == reference.e_tot
    np.testing.assert_allclose(nuclear_gradient(again), nuclear_gradient(reference), atol=1e-10)


@pytest.mark.parametrize("cas", [None, (3, 3)])
def test_fitted_gradients_against_pyscf(cas):
    mol = molecule(WATER, "6-31g", charge=1, spin=1)
    ours = build_reference(Recipe(cas=cas, integrals="df"), mol, SILENT)
    theirs = scf.ROHF(mol).density_fit()
    if cas:
        theirs = mcscf.CASSCF(theirs, 3, 3).set(mo_coeff=ours.mo_coeff, ci=ours.ci, converged=True)
    else:
        theirs.run(ours.make_rdm1(), conv_tol=1e-11)
    np.testing.assert_allclose(nuclear_gradient(ours), theirs.nuc_grad_method().kernel(), atol=2e-6)


@pytest.mark.parametrize(
    "frozen", [(0, 1, 2, 3), *(pytest.param(f, marks=pytest.mark.slow) for f in [(1, 2), (0, 1, 2)])]
)
def test_relaxing_holds_a_coordinate_and_leaves_no_trace(frozen, tmp_path, monkeypatch, capfd, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.DEBUG)
    mol, handlers, held = molecule(PEROXIDE), list(logging.root.handlers), Coordinate(frozen)
    mf = relax(Recipe(), mol, SILENT, frozen=[frozen])
    before, after = (m.atom_coords(unit="angstrom") for m in (mol, mf.mol))
    assert held.measure(after) == pytest.approx(held.measure(before), abs=1e-3)
    # What is left of the gradient lies along that of the frozen coordinate.
    normal = np.array([held.measure(after + 1e-5 * step.reshape(4, 3)) - held.measure(after) for step in np.eye(12)])
    gradient = mf.nuc_grad_method().kernel().ravel()
    assert abs(gradient - normal * (normal @ gradient) / (normal @ normal)).max() < 5e-4
    assert not list(tmp_path.iterdir()) and not caplog.records and logging.root.handlers == handlers
    assert capfd.readouterr() == ("", "")


def test_a_relaxation_that_does_not_converge_is_an_error():
    with pytest.raises(ConvergenceError, match="geometry did not converge"):
        relax(Recipe(), molecule(WATER), SILENT, max_steps=1)


@pytest.mark.slow
def test_a_stretched_double_bond_stays_sigma_and_pi():
    mol = molecule("C 0 0 0; C 0 0 5; H .92 .01 -.57; H -.92 0 -.57; H .92 0 5.57; H -.92 0 5.57", "6-31g")
    mc = build_reference(Recipe(kind="gvb-pp", bonds=[Bond(0, 1, 2)]), mol, SILENT)
    out_of_plane = (active_orbitals(mc)[mol.search_ao_label("py")] ** 2).sum(axis=0)
    assert out_of_plane[[0, 2]].max() < 0.01 < 0.3 < out_of_plane[[1, 3]].min()
