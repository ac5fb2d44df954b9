"""PNO calculations against untruncated ones, and the screened Hamiltonian against the projected one."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pyscf import mcscf, mp

import gpu_localci as gl
from gpu_localci.backend.cpu_executor import CpuBackend
from gpu_localci.calculation import Calculation
from gpu_localci.options import Options
from gpu_localci.pno import maps
from gpu_localci.pno.first_order import SHIFTS, at_shift
from gpu_localci.reference.orbitals import read_reference
from gpu_localci.report import Report
from gpu_localci.sigma.active import ActiveHamiltonian
from tests.cases import OPENMOLCAS, hartree_fock, stored_casci

OPEN = gl.PNO(occupation_threshold=0, pair_threshold=0, domain_threshold=0)


@cache
def chain(active=True):
    """A row of H2 molecules long enough for weak and distant pairs. The first is stretched, and active."""
    atoms = "H 0 0 0; H 0 1.5 0; " + "; ".join(
        f"H {2.4 * n} {y} {0.3 * (n % 2)}" for n in range(1, 9) for y in (0.1, 0.85)
    )
    mean_field = hartree_fock(atoms, "6-31g")
    return mcscf.CASCI(mean_field, 2, 2) if active else mean_field


@pytest.fixture
def small_clusters(monkeypatch):
    """So that the chain has several regions, as a large molecule does."""
    monkeypatch.setattr(maps, "CLUSTER_SIZE", 2)


def prepared(reference, local, **keywords):
    return Calculation(read_reference(reference, 0), Options(local=local, **keywords), CpuBackend(), Report(verbose=0))


def loaded(calculation):
    calculation.plan_sigma()
    calculation.load()
    return calculation


@pytest.mark.parametrize(
    ("name", "references"),
    [
        ("water_one_bond", None),
        ("methyl_doublet", None),
        ("methylene_triplet", None),
        ("water_two_bonds", "pp"),
    ],
)
def test_open_thresholds_give_the_nonlocal_energy(name, references):
    keywords = {
        "frozen": OPENMOLCAS[name]["frozen"],
        "references": references,
        "integrals": "df",
        "method": "acpf",
    }
    local, full = (gl.MRCI(stored_casci(name), local=local, **keywords).run() for local in (OPEN, None))
    assert local.ncsf == full.ncsf
    assert local.e_estimate == pytest.approx(0, abs=1e-10)
    assert local.e_tot == pytest.approx(full.e_tot, abs=1e-8)


@pytest.mark.usefixtures("small_clusters")
def test_screened_hamiltonian_is_symmetric_and_close_to_the_projected_one():
    screened, projected = prepared(chain(), "normal"), prepared(chain(), "normal")
    regions = screened.truncation.neighbourhoods.regions
    assert sum(not region.atoms.all() for region in regions) >= 2
    projected.truncation = replace(projected.truncation, neighbourhoods=None)
    energies = [loaded(calculation).solve().step.energy for calculation in (screened, projected)]
    assert energies[0] == pytest.approx(energies[1], rel=1e-4)

    vectors = np.random.default_rng(0).standard_normal((2, screened.layout.size))
    images = np.empty_like(vectors)
    for vector, image in zip(vectors, images, strict=True):
        screened.hamiltonian.apply(vector, image)
    assert vectors[0] @ images[1] == pytest.approx(vectors[1] @ images[0], rel=1e-11)


@pytest.mark.usefixtures("small_clusters")
@pytest.mark.parametrize("method", [pytest.param("ci", marks=pytest.mark.slow), "acpf"])
def test_presets_meet_their_targets(method):
    full = gl.MRCI(chain(), method=method, integrals="df").run()
    for preset, tolerance in (("normal", 1e-3), ("tight", 3e-4)):
        local = gl.MRCI(chain(), method=method, local=preset).run()
        assert local.pairs["weak"]
        assert local.e_tot == local.e_ref + local.e_corr
        assert local.e_corr == pytest.approx(full.e_corr, rel=tolerance)


@pytest.mark.parametrize("method", ["ci", "aqcc", "acpf"])
def test_the_estimate_recovers_most_of_what_weak_pairs_lose(method):
    full, bare, estimated = (
        gl.MRCI(chain(active=False), method=method, integrals="df", local=local).run()
        for local in (None, gl.Centroids(1.0), gl.Centroids(1.0, estimate=True))
    )
    assert bare.e_estimate == 0
    assert estimated.e_corr - estimated.e_estimate == pytest.approx(bare.e_corr, abs=1e-9)
    assert abs(estimated.e_corr - full.e_corr) < 0.5 * abs(bare.e_corr - full.e_corr)


def test_second_order_energy_equals_mp2_where_local_orbitals_are_canonical():
    """Unequal, distant molecules. With every PNO dropped, the estimate is the whole second-order energy."""
    mean_field = hartree_fock("H 0 0 0; H 0 0 0.7; H 9 0 0; H 9 0 1.0", "cc-pvdz")
    neglected = prepared(mean_field, gl.PNO(occupation_threshold=0.9), integrals="cholesky", cholesky_threshold=1e-9)
    for shift in (0.0, 0.2, 0.9, 3.0):
        energies = mean_field.mo_energy + shift / 2 * (mean_field.mo_occ == 0)
        solver = mp.MP2(mean_field)
        integrals = solver.ao2mo()
        integrals.mo_energy = energies
        tolerance = 1e-6 if shift in SHIFTS else 2e-3
        assert at_shift(neglected._local.neglected, shift) == pytest.approx(
            solver.kernel(eris=integrals)[0], rel=tolerance
        )


def test_multipole_estimate_of_a_distant_pair():
    mean_field = hartree_fock("H 0 0 0; H 0 0 0.7; H 8 0 3; H 8 0.8 3", "cc-pvdz")
    # The same pair is estimated by multipoles under the first threshold, and computed under the second.
    multipole, computed = (
        prepared(
            mean_field, gl.PNO(occupation_threshold=0, pair_threshold=threshold, domain_threshold=0)
        )._local.neglected[0]
        for threshold in (1e-2, 1e-6)
    )
    assert computed < -3e-8
    assert multipole != computed
    assert multipole == pytest.approx(computed, rel=0.15)


def test_active_space_moments_equal_pyscf():
    casci = stored_casci("water_two_bonds").run()
    state = prepared(casci, None).state
    one, two = casci.fcisolver.make_rdm12(casci.ci, casci.ncas, casci.nelecas)
    expected = one @ state.active_fock + np.einsum("tvwx,uvwx->tu", two, state.active_eri)
    hamiltonian = ActiveHamiltonian.of_references(state.couplings, state.active_fock, state.active_eri)
    np.testing.assert_allclose(hamiltonian.lagrangian(state.vector), expected, atol=1e-6)

    # <E_ut E_vw> = two[u, t, v, w] + delta_tv one[u, w]; the normalised singlet operator is E / sqrt(2).
    products = two + np.einsum("tv,uw->utvw", np.eye(len(one)), one) - np.multiply.outer(one, one)
    singlet = hamiltonian.covariances(state.vector)[0].reshape(two.shape)
    np.testing.assert_allclose(singlet, products.transpose(0, 1, 3, 2) / 2, atol=1e-5)


def test_distant_radicals_keep_the_product_of_their_spin_polarisations():
    """No integral couples the two Be-H bonds, so only the polarisation amplitudes can keep their pair."""
    atoms = "; ".join(f"Be {x} 0 0; H {x} 0 1.35" for x in (0, 12))
    reference = hartree_fock(atoms, "6-31g", spin=2)
    full, local = (
        gl.MRCI(reference, frozen=2, method="acpf", integrals="df", local=name).run() for name in (None, "tight")
    )
    assert local.pairs["weak"] == 0
    assert local.e_corr == pytest.approx(full.e_corr, rel=3e-4)


@pytest.mark.parametrize(
    ("atoms", "basis", "spin"),
    [("He", "sto-3g", 0), ("H", "cc-pvdz", 1), ("Li", "6-31g", 1), ("H 0 0 0; H 0 0 1", "sto-3g", 0)],
)
def test_the_smallest_systems(atoms, basis, spin):
    mean_field = hartree_fock(atoms, basis, spin=spin)
    expected = gl.MRCI(mean_field, integrals="df").run().e_tot
    assert gl.MRCI(mean_field, local="tight").run().e_tot == pytest.approx(expected, abs=1e-6)


def test_an_empty_active_orbital_still_takes_electrons():
    casci = mcscf.CASCI(hartree_fock("H 0 0 0; H 0 0 .74; H 0 2 0; H 0 2 .8", "6-31g"), 1, 0)
    expected = gl.MRCI(casci, integrals="df").run().e_corr
    assert gl.MRCI(casci, local="tight").run().e_corr == pytest.approx(expected, rel=3e-4)


@pytest.mark.parametrize("keywords", [{"occupation_threshold": -1}, {"pair_threshold": 2}, {"estimate": "yes"}])
def test_bad_thresholds(keywords):
    with pytest.raises(gl.InputError, match=next(iter(keywords))):
        gl.PNO(**keywords)
