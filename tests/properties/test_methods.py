"""Densities and properties of real calculations, against energies, finite fields and full CI."""

from functools import cache

import numpy as np
import pytest
from pyscf import ao2mo, fci, mcscf

import gpu_localci as gl
from tests.cases import hartree_fock


@cache
def radical(symmetry=False):
    """NH2 in three active orbitals."""
    mf = hartree_fock("N 0 0 0; H 0 0.8 0.63; H 0 -0.8 0.63", "6-31g", spin=1, symmetry=symmetry)
    return mcscf.CASCI(mf, 3, 3)


def energy_of(one, two, reference):
    orbitals, mol = reference.mo_coeff, reference.mol
    eri = ao2mo.restore(1, ao2mo.full(mol, orbitals), len(one))
    return mol.energy_nuc() + np.vdot(orbitals.T @ reference.get_hcore() @ orbitals, one) + np.vdot(eri, two) / 2


@pytest.mark.parametrize(
    ("symmetry", "keywords"),
    [
        (True, {"method": "acpf"}),
        (False, {"local": gl.Spheres()}),
        (False, {"local": gl.PNO(occupation_threshold=1e-3, estimate=False)}),
    ],
)
def test_densities_give_the_energy_back(symmetry, keywords):
    result = gl.MRCI(radical(symmetry), frozen=[0, 11], integrals="exact", **keywords).run()
    one, two = result.make_rdm1(), result.make_rdm2()
    assert energy_of(one, two, radical(symmetry)) == pytest.approx(result.e_tot, abs=1e-9)
    np.testing.assert_allclose(np.einsum("pqrr->pq", two), 8 * one, atol=1e-10)
    np.testing.assert_allclose(
        result.rdm2_block(slice(7), [9, 2], 8, range(4, 13)), two[:7, [9, 2], 8:9, 4:], atol=1e-13
    )
    up, down = result.make_rdm1s()
    assert (np.trace(up), np.trace(down), one[0, 0], one[11, 11]) == pytest.approx((5, 4, 2, 0), abs=1e-10)
    occupations, orbitals = result.natural_orbitals()
    np.testing.assert_allclose((orbitals * occupations) @ orbitals.T, result.make_rdm1(ao_repr=True), atol=1e-10)


@pytest.mark.parametrize("method", ["ci", "aqcc"])
def test_the_dipole_is_the_finite_field_derivative(method):
    mol, step = radical().mol, 2e-4

    def in_field(strength):
        casci = radical().copy()
        casci._scf = radical()._scf.copy()
        core = casci._scf.get_hcore() + strength * mol.intor("int1e_r")[2]
        casci._scf.get_hcore = lambda *_: core
        return gl.MRCI(casci, frozen=2, method=method, conv_tol=1e-13).run()

    slope = (in_field(step).e_tot - in_field(-step).e_tot) / (2 * step)
    nuclear = mol.atom_charges() @ mol.atom_coords()[:, 2]
    np.testing.assert_allclose(in_field(0).dipole(), [0, 0, nuclear - slope], atol=2e-6)


def test_transition_moments_equal_full_cis():
    mf = hartree_fock("He 0 0 0; H 0 0 0.9", "6-31g", charge=1)
    solver, orbitals = fci.FCI(mf, singlet=True).set(nroots=3), mf.mo_coeff
    energies, states = solver.kernel()
    result = gl.MRCI(mcscf.CASCI(mf, 2, 2), nroots=3, follow_roots=False, conv_tol=1e-13).run()
    for root in (1, 2):
        density = solver.trans_rdm1(states[root], states[0], 4, 2)
        np.testing.assert_allclose(np.abs(result.trans_rdm1(root, 0)), np.abs(density), atol=1e-6)
        moment = np.tensordot(mf.mol.intor("int1e_r"), orbitals @ density @ orbitals.T)
        strength = 2 / 3 * (energies[root] - energies[0]) * moment @ moment
        assert result.oscillator_strengths()[root] == pytest.approx(strength, abs=1e-6)


@pytest.mark.parametrize("local", [None, gl.PNO(occupation_threshold=1e-3)])
def test_densities_on_the_gpu(gpu, local):
    result = gl.MRCI(radical(True), frozen=[0, 1, 10, 11, 12], local=local, device="cpu").run()
    moved = result.to_gpu()
    for name in ("make_spin_density", "make_rdm2"):
        np.testing.assert_allclose(getattr(moved, name)(), getattr(result, name)(), atol=1e-12)
    assert gpu is None or gpu.counts["launches"] > 0


def test_bad_requests_are_refused():
    result = gl.MRCI(radical(), frozen=3)
    with pytest.raises(gl.InputError, match="call run"):
        result.make_rdm1()
    with pytest.raises(gl.InputError, match="root 1 does not exist"):
        result.run().dipole(1)
    with pytest.raises(gl.InputError, match="from 0 to 12"):
        result.rdm2_block(0, 0, 0, 13)
    with pytest.raises(gl.InputError, match="twice"):
        result.rdm2_block(0, 0, 0, [1, 1])
    result.max_memory = 0.01
    with pytest.raises(gl.InsufficientMemoryError, match="rdm2_block"):
        result.make_rdm2()
