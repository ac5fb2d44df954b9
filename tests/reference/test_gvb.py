"""GVB against CASSCF, against an explicit determinant expansion, and against finite differences."""

import io
from itertools import product

import numpy as np
import pytest
from pyscf import ao2mo, fci, gto, mcscf, scf
from scipy.linalg import expm

from gpu_localci import GVB, MRCI, ConvergenceError, ConvergenceWarning, InputError
from gpu_localci.reference.pair_energy import PairEnergy
from gpu_localci.reference.scf import mean_field

WATER = "O 0 0 0; H 0 0.05 1.0; H 0.93 0 -0.24"
AMINO = "N 0 0 0; H 0 0.05 1.1; H 0.98 0 -0.24"
BOTH = [(0, 1, 1), (0, 2, 1)]


def molecule(atoms, basis="6-31g", **keywords):
    return gto.M(atom=atoms, basis=basis, verbose=0, **keywords)


def expansion(coefficients, open_shells):
    """The product of the pairs and the open shells, as PySCF's (alpha strings, beta strings)."""
    pairs = len(coefficients)
    size, electrons = 2 * pairs + open_shells, (pairs + open_shells, pairs)
    vector = np.zeros([fci.cistring.num_strings(size, n) for n in electrons])
    for weak in product((0, 1), repeat=pairs):
        beta = sum(1 << (k + w * (pairs + open_shells)) for k, w in enumerate(weak))
        strings = beta | ((1 << open_shells) - 1) << pairs, beta
        address = tuple(fci.cistring.str2addr(size, n, string) for n, string in zip(electrons, strings, strict=True))
        vector[address] = (-1) ** (open_shells * sum(weak)) * coefficients[range(pairs), weak].prod()
    return vector, size, electrons


def oracle(mf, orbitals, coefficients):
    vector, size, electrons = expansion(coefficients, mf.mol.spin)
    cas = mcscf.CASCI(mf, size, electrons)
    h, core = cas.get_h1eff(orbitals)
    return core + fci.direct_spin1.energy(h, cas.get_h2eff(orbitals), vector, size, electrons)


@pytest.mark.parametrize("length", [1.6, 2.4])
def test_one_pair_is_casscf(length):
    mf = scf.RHF(molecule(f"Li 0 0 0; H 0 0 {length}", symmetry=True)).run()
    before = mf.mo_coeff.copy()
    gvb = GVB(mf, bonds=[(0, 1, 1)]).run()
    assert gvb.converged and gvb.e_tot == pytest.approx(mcscf.CASSCF(mf, 2, 2).run(conv_tol=1e-10).e_tot, abs=1e-8)
    assert np.array_equal(mf.mo_coeff, before) and mf.mol.symmetry


@pytest.mark.parametrize(
    ("atoms", "bonds", "spin"), [(WATER, BOTH, 0), (AMINO, BOTH, 1), ("N 0 0 0; N 0 0 1.1", [(0, 1, 3)], 0)]
)
def test_more_pairs_are_stationary_between_scf_and_casscf(atoms, bonds, spin):
    mf = scf.RHF(molecule(atoms, spin=spin)).run()
    gvb = GVB(mf, bonds).run()
    casci = mcscf.CASCI(mf, gvb.ncas, gvb.ncas).kernel(gvb.mo_coeff)[0]  # an upper bound to the CASSCF
    assert casci + 1e-3 < gvb.e_tot < mf.e_tot - 0.02
    assert oracle(mf, gvb.mo_coeff, gvb.pair_coefficients) == pytest.approx(gvb.e_tot, abs=1e-9)
    assert np.vdot(gvb.make_rdm1(), mf.get_ovlp()) == pytest.approx(mf.mol.nelectron)

    random, step = np.random.default_rng(0), 1e-4
    angles = np.arctan2(*gvb.pair_coefficients.T[::-1])
    for _ in range(3):
        generator, change = random.standard_normal(gvb.mo_coeff.shape), random.standard_normal(len(angles))
        generator = (generator - generator.T) / np.linalg.norm(generator)
        up, down = (
            oracle(
                mf, gvb.mo_coeff @ expm(s * generator), np.array([f(angles + s * change) for f in (np.cos, np.sin)]).T
            )
            for s in (step, -step)
        )
        assert abs(up - down) / (2 * step) < 1e-5 and min(up, down) > gvb.e_tot


def test_density_matrices_and_hessian():
    random, energy = np.random.default_rng(0), PairEnergy(2, 2)
    h, factors = random.standard_normal((6, 6)), 0.2 * random.standard_normal((9, 6, 6))
    h, factors = h + h.T, factors + factors.swapaxes(1, 2)
    eri = np.tensordot(factors, factors, (0, 0))
    lowest, angles = energy.best_angles(h, eri, np.zeros(2))
    expected = fci.direct_spin1.make_rdm12(*expansion(np.array([np.cos(angles), -np.sin(angles)]).T, 2))
    for ours, theirs in zip(energy.densities(angles), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)

    generator = np.zeros((6, 6))
    generator[energy.rotations] = step = 1e-4 * random.standard_normal(14)
    turns = expm(generator - generator.T), expm(generator.T - generator)
    up, down = (energy.best_angles(u.T @ h @ u, ao2mo.full(eri, u), angles)[0] for u in turns)
    gradient, hessian = energy.derivatives(h, eri, angles)
    assert (up - down) / 2 == pytest.approx(gradient @ step, rel=1e-5)
    assert up + down - 2 * lowest == pytest.approx(step @ hessian @ step, rel=1e-5)


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(scf.RHF, id="exact"),
        pytest.param(lambda mol: mean_field(mol, "df"), id="screened"),
        pytest.param(lambda mol: scf.RHF(mol).density_fit(), id="fitted", marks=pytest.mark.slow),
        pytest.param(lambda mol: scf.RHF(mol).x2c(), id="x2c", marks=pytest.mark.slow),
    ],
)
def test_gradient_against_finite_differences(make):
    mol = molecule(AMINO, spin=1, unit="angstrom")
    gvb = GVB(make(mol), BOTH, conv_tol_grad=1e-6).run()
    gradient, scanner = gvb.nuc_grad_method().kernel(), gvb.as_scanner()
    step = 5e-4 * np.random.default_rng(0).standard_normal((3, 3))
    up, down = (scanner(mol.set_geom_(mol.atom_coords() + s, unit="bohr", inplace=False)) for s in (step, -step))
    assert (up - down) / 2 == pytest.approx(np.vdot(gradient, step), abs=2e-9)
    assert abs(np.vdot(gradient, step)) > 1e-6 and gvb.mol is mol


@pytest.mark.slow
def test_pyscf_relaxes_it_as_it_does_casscf():
    from pyscf.geomopt.geometric_solver import optimize

    mf = scf.RHF(molecule("Li 0 0 0; H 0 0 1.5", symmetry=True)).run()
    ours, theirs = (gto.inter_distance(optimize(m))[0, 1] for m in (GVB(mf, [(0, 1)]), mcscf.CASSCF(mf, 2, 2)))
    assert ours == pytest.approx(theirs, abs=1e-3)


@pytest.mark.slow
def test_a_broken_triple_bond_gives_the_atoms_with_rci_only():
    gvb = GVB(scf.RHF(molecule("N 0 0 0; N 0 0 20", "sto-3g")), [(0, 1, 3)]).run()
    atoms = 2 * scf.ROHF(molecule("N 0 0 0", "sto-3g", spin=3)).kernel()
    np.testing.assert_allclose(gvb.pair_overlaps, 0, atol=1e-4)
    assert MRCI(gvb, frozen=4, references="rci").run().e_ref == pytest.approx(atoms, abs=1e-3)
    assert gvb.e_tot > atoms + 0.1


def test_mrci_uses_its_pairs():
    mf = scf.RHF(molecule(AMINO, spin=1)).run()
    gvb, log = GVB(mf, BOTH).run(), io.StringIO()
    cas = mcscf.CASCI(mf, 5, 5)
    cas.mo_coeff = gvb.mo_coeff
    for name, pair in ((None, ["20", "02"]), ("rci", ["20", "02", "11"])):
        strings = [f"{a[0]}{b[0]}1{a[1]}{b[1]}" for a, b in product(pair, repeat=2)]
        ours = MRCI(gvb, frozen=2, references=name, verbose=2, stdout=log).run()
        assert ours.e_tot == pytest.approx(MRCI(cas, frozen=2, references=strings).run().e_tot, abs=1e-8)
        assert ours.e_ref < gvb.e_tot
    assert not log.getvalue()


def test_no_convergence_gives_no_number():
    gvb = GVB(scf.RHF(molecule(WATER)).run(), BOTH, max_cycle=1)
    with pytest.warns(ConvergenceWarning, match="max_cycle"):
        assert np.isnan(gvb.kernel()) and not gvb.converged
    with pytest.raises(InputError, match="no orbitals"):
        MRCI(gvb).run()
    with pytest.warns(ConvergenceWarning), pytest.raises(ConvergenceError, match="no gradient"):
        gvb.nuc_grad_method().kernel()


@pytest.mark.parametrize(
    ("bonds", "message"),
    [
        ([], "at least one bond"),
        ((0, 1, 1), "not a bond"),
        ([(0, 1.5)], "not a bond"),
        ([(0, 3, 1)], "count from 0 to 2"),
        ([(-1, 0, 1)], "count from 0 to 2"),
        ([(0, 1, 4)], "1, 2 or 3"),
        ([(1, 2, 1)], "not bonded.*Python arguments from 0"),
    ],
)
def test_bad_bonds(bonds, message):
    with pytest.raises(InputError, match=message):
        GVB(scf.RHF(molecule(WATER, "sto-3g")), bonds).run()


def test_unrestricted_orbitals_are_refused():
    with pytest.raises(InputError, match="ROHF"):
        GVB(scf.UHF(molecule(WATER, "sto-3g")), BOTH)
