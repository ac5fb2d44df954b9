"""Seeded property tests of whole calculations."""

from functools import cache
from math import inf

import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from scipy.stats import ortho_group, special_ortho_group

import gpu_localci as gl
from tests.cases import molecule, stored_casci

# Distorted so that no two localised orbitals are equivalent, with the first N-H bond stretched.
SYMBOLS = ["N", "H", "H", "C", "H", "H", "H"]
COORDINATES = np.array(
    [
        [0.05, 0.76, 0.0],
        [-0.65, 1.26, 1.17],
        [-0.46, 1.10, -0.81],
        [0.05, -0.71, 0.02],
        [-0.94, -1.19, 0.05],
        [0.59, -1.06, 0.90],
        [0.61, -1.08, -0.86],
    ]
)
OPEN = {"pair_scale": inf, "pair_default_radius": inf, "pair_capsule_radius": inf}


@cache
def methylamine(cation=False):
    mol = gto.M(
        atom=list(zip(SYMBOLS, COORDINATES, strict=True)),
        basis="6-31g",
        charge=int(cation),
        spin=int(cation),
        verbose=0,
    )
    mean_field = scf.RHF(mol).run(conv_tol=1e-11)
    return mean_field if cation else mcscf.CASSCF(mean_field, 2, 2).run()


def energy(reference, local=None):
    return gl.MRCI(reference, frozen=2, local=local, integrals="exact", conv_tol=1e-10).run().e_tot


def moved(casscf, rotation, order):
    """The same wave function for the molecule turned and renumbered."""
    atoms = [(SYMBOLS[n], COORDINATES[n] @ rotation.T) for n in order]
    result = mcscf.CASCI(scf.RHF(gto.M(atom=atoms, basis="6-31g", verbose=0)), 2, 2)
    turned = casscf.mol.ao_rotation_matrix(rotation.T) @ casscf.mo_coeff
    result.mo_coeff = np.vstack([turned[slice(*casscf.mol.aoslice_by_atom()[n, 2:])] for n in order])
    return result


@pytest.mark.parametrize("name", ["water_one_bond", "methyl_doublet"])
@pytest.mark.parametrize("local", [None, gl.Centroids(0.7)], ids=["nonlocal", "centroids"])
def test_rotations_among_inactive_and_among_virtual_orbitals(name, local):
    casci, rng = stored_casci(name), np.random.default_rng(1)
    before = gl.MRCI(casci, frozen=1, local=local, conv_tol=1e-10).run().e_tot
    for orbitals in (casci.mo_coeff[:, 1 : casci.ncore], casci.mo_coeff[:, casci.ncore + casci.ncas :]):
        orbitals[:] = orbitals @ ortho_group.rvs(orbitals.shape[1], random_state=rng)
    assert gl.MRCI(casci, frozen=1, local=local, conv_tol=1e-10).run().e_tot == pytest.approx(before, abs=1e-8)


@pytest.mark.parametrize(
    "local",
    [
        None,
        gl.Centroids(1.5),
        gl.Spheres(whole_shells=True, pair_scale=0.5),
        gl.Spheres(whole_shells=True, localization="pipek-mezey"),
    ],
    ids=["nonlocal", "centroids", "spheres", "pipek-mezey"],
)
def test_rotating_and_renumbering_the_molecule(local):
    rng = np.random.default_rng(2)
    other = moved(methylamine(), special_ortho_group.rvs(3, random_state=rng), rng.permutation(len(SYMBOLS)))
    assert energy(other, local) == pytest.approx(energy(methylamine(), local), abs=1e-8)


@pytest.mark.parametrize("cation", [pytest.param(False, marks=pytest.mark.slow), True], ids=["CAS(2,2)", "doublet"])
def test_local_energies_fall_to_the_nonlocal_one(cation):
    reference = methylamine(cation)
    exact = energy(reference)
    for schemes in (
        [gl.Centroids(cutoff) for cutoff in (0.9, 1.6, 20.0)],
        [
            gl.Spheres(pair_scale=0.4, pair_capsule_radius=0.3, domain_scale=0.3),
            gl.Spheres(domain_scale=0.6),
            gl.Spheres(**OPEN, pao_scale=inf, pao_default_radius=inf),
        ],
    ):
        tight, medium, opened = (energy(reference, scheme) for scheme in schemes)
        assert tight > medium > exact + 1e-7
        assert opened == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("method", ["acpf", "cepa0"])
def test_separated_helium_atoms_are_size_extensive(method):
    def correlation(count):
        mol = molecule("; ".join(f"He 0 0 {100 * n}" for n in range(count)), "cc-pvdz")
        return gl.MRCI(scf.RHF(mol).run(conv_tol=1e-12), method=method, conv_tol=1e-12).run().e_corr

    assert correlation(5) == pytest.approx(5 * correlation(1), abs=1e-9)
