import json
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from pyscf import gto, scf
from scipy.spatial.transform import Rotation

from gpu_localci.backend.numpy_executor import NumpyBackend
from gpu_localci.errors import InputError
from gpu_localci.locality.build import build_truncation
from gpu_localci.locality.localize import centroids
from gpu_localci.locality.paos import project_atomic_orbitals
from gpu_localci.locality.schemes import Centroids, Spheres
from gpu_localci.locality.truncation import ALL_VIRTUALS, WEAK

WEAK_PAIRS = json.loads((Path(__file__).parents[1] / "data" / "weak_pairs_sdci.json").read_text())
ETHANE = "ethane_staggered.xyz"


def kept_pairs(truncation):
    """The basis of each pair i >= j that is kept."""
    indices = truncation.pair_basis[np.tril_indices_from(truncation.pair_basis)]
    return indices[indices != WEAK]


def check_contract(truncation, fock):
    assert np.array_equal(truncation.pair_basis, truncation.pair_basis.T)
    assert np.all(np.diag(truncation.pair_basis)[:-1] != WEAK)
    assert {ALL_VIRTUALS, *kept_pairs(truncation)} == set(range(len(truncation.bases)))
    assert np.array_equal(truncation.bases[ALL_VIRTUALS], np.eye(len(fock)))
    assert all(basis.shape[1] < len(fock) for basis in truncation.bases[1:])
    for basis, energies, size in zip(truncation.bases, truncation.energies, truncation.domain_sizes, strict=True):
        assert len(energies) <= size
        np.testing.assert_allclose(basis.T @ basis, np.eye(len(energies)), atol=1e-13)
        np.testing.assert_allclose(basis.T @ (fock[:, None] * basis), np.diag(energies), atol=1e-12)


@pytest.mark.parametrize("case", WEAK_PAIRS, ids=lambda case: f"{case['geometry']}-{case['cutoff']}")
def test_centroid_pair_counts(rhf, truncate, case):
    scheme = None if case["cutoff"] is None else Centroids(case["cutoff"])
    pair_basis = truncate(scheme, rhf(case["geometry"])).pair_basis
    assert np.sum(pair_basis[:-1, :-1] == WEAK) == 2 * case["pairs_cut"]
    assert np.all(pair_basis[-1] == WEAK)


@pytest.mark.parametrize(
    ("scheme", "mean_size"),
    [
        (Spheres(truncate_virtuals=False), 93),
        (Spheres(), 38.3),
        (Spheres(pao_scale=0.88), 41.1),
        (Spheres(pao_scale=2.0), 48.6),
    ],
)
def test_butane_domains(rhf, truncate, scheme, mean_size):
    mf = rhf("butane.xyz")
    truncation = truncate(scheme, mf)
    pairs = kept_pairs(truncation)
    assert len(pairs) == 92
    assert np.mean(np.take(truncation.domain_sizes, pairs)) == pytest.approx(mean_size, abs=0.05)
    check_contract(truncation, mf.mo_energy[17:])
    assert len(truncation.bases) < len(pairs)


@pytest.mark.parametrize(
    ("whole_shells", "basis", "cart"),
    [(True, "6-31g*", True), (True, "cc-pvdz", False), (False, "6-31g*", True)],
)
def test_renumbering_and_rotation_change_nothing(rhf, truncate, whole_shells, basis, cart):
    mf, rng = rhf(ETHANE, basis, cart), np.random.default_rng(3)
    # Split shells depend on the orientation by definition.
    turn = Rotation.random(random_state=rng).as_matrix() if whole_shells else np.eye(3)
    atoms = [(mf.mol.atom_symbol(a), turn @ mf.mol.atom_coord(a) + 3) for a in rng.permutation(mf.mol.natm)]
    moved = scf.RHF(gto.M(atom=atoms, unit="bohr", basis=basis, cart=cart, verbose=0)).run(conv_tol=1e-11)
    traces = []
    for reference in mf, moved:
        truncation = truncate(Spheres(whole_shells=whole_shells), reference)
        assert len(truncation.bases) > 1
        traces.append(sorted(truncation.energies[index].sum() for index in kept_pairs(truncation)))
    np.testing.assert_allclose(*traces, rtol=1e-8)


@pytest.mark.parametrize("large", [1e3, np.inf])
def test_large_values_open_the_thresholds(rhf, truncate, large):
    lengths = {field.name: large for field in fields(Spheres) if field.name.endswith(("scale", "radius"))}
    for scheme in Centroids(large), Spheres(**lengths):
        truncation = truncate(scheme, rhf(ETHANE))
        assert np.all(truncation.pair_basis[:-1, :-1] == ALL_VIRTUALS)
        assert len(truncation.bases) == 1


def test_zero_radii_keep_diagonal_pairs_with_empty_domains(rhf, truncate):
    mf = rhf(ETHANE)
    lengths = {field.name: 0 for field in fields(Spheres) if field.name.endswith(("scale", "radius"))}
    truncation = truncate(Spheres(**lengths), mf)
    check_contract(truncation, mf.mo_energy[9:])
    assert 0 in truncation.domain_sizes


@pytest.mark.parametrize("n_virtual", [0, 1, 30])
@pytest.mark.parametrize("whole_shells", [False, True])
def test_deleted_virtuals(rhf, truncate, n_virtual, whole_shells):
    mf, kept = rhf(ETHANE), slice(9, 9 + n_virtual)
    truncation = truncate(
        Spheres(whole_shells=whole_shells),
        mf,
        virtual=mf.mo_coeff[:, kept],
        virtual_energies=mf.mo_energy[kept],
    )
    check_contract(truncation, mf.mo_energy[kept])


def test_vanishing_paos_are_dropped_and_ghosts_kept(rhf, truncate):
    # In this minimal basis the helium AO is occupied, and the ghost's AO is the only virtual.
    mf = rhf("He 0 0 0; ghost-He 0 0 30", "sto-3g")
    paos = project_atomic_orbitals(mf.mol, mf.mo_coeff[:, 1:], whole_shells=False)
    np.testing.assert_allclose(paos.populations, [[0, 1]], atol=1e-12)
    assert truncate(Spheres(), mf).domain_sizes == [1, 0]


@pytest.mark.parametrize("scheme", [Centroids(1.5), Spheres()])
def test_a_broken_bond_reaches_along_its_whole_length(scheme):
    # Helium atoms beyond one end of a long H-H bond, beside its middle, and far from it.
    mol = gto.M(atom="H 0 0 -8; H 0 0 8; He 0 0 9.3; He 1.3 0 0; He 0 6 0", basis="6-31g", verbose=0)
    values, vectors = np.linalg.eigh(mol.intor("int1e_ovlp"))
    atomic = (vectors / np.sqrt(values)) @ vectors.T
    active = atomic[:, [0, 2]] @ np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    assert np.abs(centroids(mol, active)).max() < 0.1
    fock = np.arange(1.0, 6.0)
    truncation = build_truncation(
        scheme,
        mol,
        inactive=atomic[:, 4::2],
        active=active,
        virtual=atomic[:, 1::2],
        virtual_energies=fock,
        backend=NumpyBackend(),
    )
    check_contract(truncation, fock)
    assert (truncation.pair_basis[-1] != WEAK).tolist() == [True, True, False, True]
    if isinstance(scheme, Spheres):
        # Each atom has one virtual. The bond reaches its own two, and the atom beside it adds one.
        alone, with_neighbour = (np.sum(truncation.bases[k] ** 2, axis=1) for k in truncation.pair_basis[-1, [3, 1]])
        assert alone[[0, 1, 3, 4]] == pytest.approx([1, 1, 0, 0], abs=1e-6)
        assert with_neighbour[[0, 1, 3, 4]] == pytest.approx([1, 1, 1, 0], abs=1e-6)


@pytest.mark.parametrize(("n_inactive", "n_active"), [(2, 2), (0, 2)])
def test_no_scheme_keeps_everything_without_a_molecule(n_inactive, n_active):
    arguments = {
        "inactive": np.zeros((7, n_inactive)),
        "active": np.zeros((7, n_active)),
        "virtual": np.zeros((7, 3)),
        "virtual_energies": np.arange(3.0),
        "backend": NumpyBackend(),
    }
    truncation = build_truncation(None, None, **arguments)
    assert np.array_equal(truncation.pair_basis, np.full((n_inactive + 1,) * 2, ALL_VIRTUALS))
    check_contract(truncation, np.arange(3.0))
    with pytest.raises(InputError, match="Spheres"):
        build_truncation("spheres", None, **arguments)
