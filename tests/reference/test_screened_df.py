"""Screened fitted integrals against PySCF's own, which keep every AO pair."""

import numpy as np
import pytest
from pyscf import df, gto, lib, mcscf, scf

from gpu_localci.errors import InsufficientMemoryError
from gpu_localci.reference import screened_df
from gpu_localci.reference.core_field import CoreField
from gpu_localci.reference.fitted_fock import exchange_and_coulomb
from gpu_localci.reference.screened_df import ScreenedDF

# The atoms of two distant molecules alternate, so that the partners of a shell are not consecutive.
ATOMS = "O 0 0 0; F 0 7 0; H 0 0 0.96; H 0.3 7 0.87; H 0.93 0 -0.24"


@pytest.fixture(scope="module", params=[False, True], ids=["spherical", "cartesian"])
def fits(request):
    mol = gto.M(atom=ATOMS, basis="6-31g*", cart=request.param, verbose=0)
    with pytest.MonkeyPatch.context() as patch, lib.with_omp_threads(2):
        patch.setattr("gpu_localci.reference.pair_integrals.BATCH", 50)
        patch.setattr(screened_df, "WIDTH", 7)
        screened = ScreenedDF(mol, threshold=1e-11).build()
    return screened, df.DF(mol).build()


def random(*shape):
    return np.random.default_rng(sum(shape)).standard_normal(shape) / np.sqrt(shape[0])


def test_distant_pairs_are_left_out_and_the_integrals_agree(fits):
    screened, plain = fits
    nao = plain.mol.nao
    assert len(screened.tensor.pairs) < 0.7 * nao * (nao + 1) / 2
    assert screened.get_naoaux() == plain.get_naoaux()
    factor = np.vstack(list(screened.loop(100)))
    np.testing.assert_allclose(factor.T @ factor, plain._cderi.T @ plain._cderi, atol=1e-9)


@pytest.mark.parametrize("hermi", [0, 1])
def test_stacks_of_indefinite_densities(fits, hermi):
    densities = random(2, fits[0].mol.nao, fits[0].mol.nao) / 10
    densities = densities + hermi * densities.swapaxes(1, 2)
    np.testing.assert_allclose(*(fit.get_jk(densities, hermi) for fit in fits), atol=1e-8)


@pytest.mark.parametrize("occupations", [[2, 0, -0.5, 1.3, -1], [-1, -2], [0, 0], []])
def test_exchange_and_coulomb(fits, occupations):
    orbitals = random(fits[0].mol.nao, len(occupations))
    expected = fits[1].get_jk(orbitals * occupations @ orbitals.T)
    for fit in fits:
        np.testing.assert_allclose(exchange_and_coulomb(fit, orbitals, occupations), expected, atol=1e-9)


@pytest.mark.parametrize("compact", [False, True])
def test_transformed_integrals(fits, compact):
    a, b = (random(fits[0].mol.nao, count) for count in (3, 5))
    for sets in (a, (a, b, a, b), (b, a, a, a)):
        np.testing.assert_allclose(*(fit.ao2mo(sets, compact) for fit in fits), atol=1e-9)


def test_core_field_stays_within_its_tolerance(fits):
    screened, plain = fits
    overlap = plain.mol.intor("int1e_ovlp")
    values, vectors = np.linalg.eigh(overlap)
    orbitals, field = (vectors / np.sqrt(values))[:, ::-1], CoreField(screened.tensor, overlap)
    for hole, (angle, tolerance) in enumerate([(0, 1e-2), (0.3, 1e-4), (1e-4, 1e-3), (0, 1e-8), (0.1, 1e-6)]):
        pair = [hole, 12 + hole]
        orbitals[:, pair] = orbitals[:, pair] @ [
            [np.cos(angle), np.sin(angle)],
            [-np.sin(angle), np.cos(angle)],
        ]
        density = 2 * orbitals[:, :10] @ orbitals[:, :10].T
        coulomb, exchange = plain.get_jk(density)
        potential, energy = field(orbitals, np.arange(10), tolerance)
        assert np.linalg.norm(orbitals.T @ (potential - coulomb + exchange / 2) @ orbitals) < tolerance
        expected = np.vdot(density, coulomb - exchange / 2) / 2
        assert energy == pytest.approx(expected, abs=tolerance**2 + field.energy_rounding + 1e-9)


def test_dependent_fitting_functions_are_dropped():
    mol = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0)
    shells = gto.load("def2-svp-jkfit", "H")
    twice, once = ScreenedDF(mol, {"H": shells + shells}), df.DF(mol, {"H": shells})
    assert twice.get_naoaux() == once.get_naoaux()
    np.testing.assert_allclose(twice.get_eri(), once.get_eri(), atol=1e-10)


def test_pyscf_solvers_accept_it_and_a_new_geometry():
    mol, other = (gto.M(atom=f"F 0 0 0; H 0 0 {r}", basis="6-31g", verbose=0) for r in (1.4, 2.0))
    fit = ScreenedDF(other).build().reset(mol)
    energies = [mcscf.CASSCF(scf.RHF(mol).density_fit(with_df=f).run(), 2, 2).kernel()[0] for f in (fit, df.DF(mol))]
    assert energies[0] == pytest.approx(energies[1], abs=1e-7)


@pytest.mark.parametrize(("allowed", "free", "cure"), [(1, 1e12, "raise max_memory"), (1e6, 1e6, "is free")])
def test_too_little_memory_is_found_before_any_integral(monkeypatch, allowed, free, cure):
    monkeypatch.setattr(screened_df, "available_memory", lambda: free)
    monkeypatch.setattr(screened_df, "fitted_panels", None)
    with pytest.raises(InsufficientMemoryError, match=rf"needs [\d.]+ MB .*{cure}"):
        ScreenedDF(gto.M(atom=ATOMS, basis="6-31g", verbose=0, max_memory=allowed)).build()
