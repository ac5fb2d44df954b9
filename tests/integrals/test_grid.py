"""The grid, its least-squares fit and its potentials, against analytic integrals."""

import numpy as np
import pytest
from pyscf import ao2mo
from scipy import linalg

import gpu_localci as gl
from gpu_localci.backend.numpy_executor import NumpyBackend, unpack
from gpu_localci.backend.operations import grid_row_size
from gpu_localci.integrals import grid_fit, grid_points
from gpu_localci.integrals.grid import GridIntegrals
from gpu_localci.integrals.grid_fit import fit_grid, significant, with_dealiasing
from gpu_localci.integrals.grid_points import GRIDS, molecular_grid
from tests.cases import WATER, hartree_fock, molecule

MOLECULES = {
    "cartesian": lambda: molecule(WATER, "6-31g**", cart=True),
    "diffuse": lambda: molecule("F 0 0 0; H 0.3 0.5 0.7", "aug-cc-pvdz"),
    "core-valence": lambda: molecule("N 0 0 0; N 0.4 0.6 0.8", "cc-pcvdz"),
    "ecp": lambda: molecule("I 0 0 0; H 0.5 1 1.1", "def2-svp", ecp={"I": "def2-svp"}),
    "ghost": lambda: molecule("He 0 0 0; ghost-Ne 1 1 1.5", "cc-pvdz"),
    "bare nucleus": lambda: molecule("H 0.5 0.5 0.5; He 0 0 0", {"He": "cc-pvtz"}, charge=1),
    "two kinds of one element": lambda: molecule("H1 0 0 0; H2 0.4 0.4 0.5", {"H1": "cc-pvtz", "H2": "sto-3g"}),
}


@pytest.fixture(scope="module")
def water():
    mf = hartree_fock(WATER, "cc-pvdz")
    return mf.mol, mf.mo_coeff[:, 5:]


@pytest.mark.parametrize("name", MOLECULES)
def test_every_combination_of_functions_is_integrated(name):
    mol = MOLECULES[name]()
    errors = []
    for fineness in GRIDS.values():
        points, weights = molecular_grid(mol, fineness)
        values = mol.eval_gto("GTOval", points)
        errors.append(abs(linalg.eigvalsh(values.T * weights @ values, mol.intor("int1e_ovlp")) - 1).max())
    assert (np.array(errors) < [0.4, 0.15, 0.05]).all()
    _, q, r = fit_grid(mol, linalg.inv(linalg.cholesky(mol.intor("int1e_ovlp"))), "coarse")
    np.testing.assert_allclose(q.T @ r, np.eye(mol.nao), atol=1e-10)


def test_q_solves_the_damped_least_squares_problem(water, monkeypatch):
    monkeypatch.setattr(grid_fit, "BATCH", 5000)
    mol, virtuals = water
    points, q, r = fit_grid(mol, virtuals, "coarse")
    everywhere, weights = molecular_grid(mol, GRIDS["coarse"])
    roots = np.sqrt(weights[(everywhere[:, None] == points).all(axis=2).any(axis=1)])[:, None]
    np.testing.assert_allclose(r, roots * mol.eval_gto("GTOval", points) @ virtuals, atol=1e-12)

    extended = with_dealiasing(mol)
    assert extended.nao > 2 * mol.nao and extended._bas[:, 1].max() == 3
    overlap = extended.intor("int1e_ovlp")
    others = roots * extended.eval_gto("GTOval", points) - r @ virtuals.T @ overlap[: mol.nao]
    penalty = np.hstack([np.zeros((extended.nao, r.shape[1])), np.diag(np.sqrt(grid_fit.DAMPING * overlap.diagonal()))])
    inverse = np.linalg.pinv(np.vstack([np.hstack([r, others]), penalty]))
    np.testing.assert_allclose(q.T, inverse[: r.shape[1], : len(points)], atol=1e-10)


def test_dealiasing_improves_the_matrix_of_a_smooth_potential(water):
    mol, virtuals = water
    exact = virtuals.T @ mol.intor("int1e_r") @ virtuals
    errors = []
    for dealias in (False, True):
        points, q, r = fit_grid(mol, virtuals, "coarse", dealias=dealias)
        errors.append(np.linalg.norm(np.einsum("ga,gx,gb->xab", q, points, r) - exact))
    assert errors[1] < 0.7 * errors[0]


def test_rows_give_the_integrals_of_each_basis(water):
    mol, virtuals = water
    bases = {0: np.eye(19), 3: linalg.orth(np.random.default_rng(0).standard_normal((19, 4)))}
    grid = GridIntegrals(mol, virtuals, bases, "fine", NumpyBackend())
    assert len(grid.pair_grids[3].points) < len(grid.pair_grids[0].points)
    values = grid.rows(0, len(grid.points), {0: 0.0, 3: 0.0})
    for number, basis in bases.items():
        order = basis.shape[1]
        rows, values = np.split(values, [len(grid.pair_grids[number].points) * grid_row_size(order)])
        x, potentials = np.hsplit(rows.reshape(-1, grid_row_size(order)), [order])
        np.testing.assert_allclose(x.T @ x, np.eye(order), atol=1e-12)
        integrals = np.tensordot(x[:, :, None] * x[:, None], unpack(potentials, order, 0), (0, 0))
        np.testing.assert_allclose(integrals, ao2mo.restore(1, ao2mo.full(mol, virtuals @ basis), order), atol=1e-3)


def test_screening_keeps_a_thinly_spread_orbital():
    assert significant(np.array([0.5, 1e-6, 0.3, 2e-4]), 1e-4).tolist() == [0, 2, 3]
    charges = np.linspace(0, 2e-5, 10**5)
    assert charges[significant(charges, 1e-4)].sum() == pytest.approx(0.9, abs=1e-3)


def test_a_grid_that_misses_an_orbital_is_refused(water, monkeypatch):
    monkeypatch.setitem(grid_points.GRIDS, "coarse", GRIDS["coarse"]._replace(step=2.5))
    with pytest.raises(gl.InputError, match=r"does not resolve.*finer grid"):
        fit_grid(*water, "coarse")
