"""Densities of random vectors against PySCF's full-CI densities of the same states in determinants."""

import numpy as np
import pytest
from pyscf.fci import direct_spin1
from scipy import linalg
from scipy.stats import ortho_group

from gpu_localci.backend.cpu_executor import CpuBackend
from gpu_localci.properties.one_particle import one_particle_density
from gpu_localci.properties.two_particle import TwoParticleDensity
from gpu_localci.properties.wavefunction import Root, Wavefunction
from gpu_localci.sigma.couplings import Couplings
from tests.models import RandomModel, active_space, random_irreps
from tests.oracle import Determinants

# inactive, (active orbitals, electrons, 2S, references), virtuals, truncation, order of the group
CASES = {
    "closed shell": (2, (0, 0, 0), 3, None, 0),
    "doublet in domains": (3, (1, 1, 1), 3, "domains", 0),
    "triplet in domains": (2, (3, 4, 2), 3, "domains", 0),
    "listed, weak pairs": (2, (4, 3, 1, ["2100", "0111"]), 2, "pairs", 0),
    "quartet of C2v": (2, (3, 3, 3), 4, None, 4),
    "singlet of Cs": (2, (2, 2, 0), 4, None, 2),
    "no virtual": (2, (2, 1, 1), 0, None, 0),
}


def turn_within(labels, seed):
    """A random rotation that mixes only orbitals with the same label, and then shuffles them."""
    turn = np.eye(len(labels))
    for label in set(labels):
        if len(own := np.flatnonzero(labels == label)) > 1:
            turn[np.ix_(own, own)] = ortho_group.rvs(len(own), random_state=seed)
    return turn[np.random.default_rng(seed).permutation(len(labels))]


@pytest.mark.parametrize("name", CASES)
def test_densities_equal_the_oracles(name):
    inactive, active, virtuals, truncate, order = CASES[name]
    active, backend = active_space(*active), CpuBackend()
    irreps = random_irreps(2, inactive, active, virtuals, order) if order else None
    problem = RandomModel(0, inactive, active, virtuals, truncate=truncate, irreps=irreps)
    layout, determinants = problem.layout, Determinants(problem.layout)
    bra, ket = linalg.qr(problem.rng.standard_normal((layout.size, 2)), mode="economic")[0].T.copy()
    embedding, shape = determinants.embedding(problem.truncation.bases), (determinants.orbitals, determinants.electrons)
    left, right = ((embedding @ vector).reshape(determinants.shape) for vector in (bra, ket))
    # Own virtuals that keep their irreps, or in Cs do not.
    turn = turn_within(
        np.r_[[-2] * inactive, [-1] * active.orbitals, irreps.virtual if order > 2 else [0] * virtuals], 1
    )
    closed = (turn[:, :inactive] ** 2).sum(axis=1) > 0.5
    bases, roots = dict(enumerate(problem.truncation.bases)), [Root(ket, 1.0, None)]
    wavefunction = Wavefunction(layout, Couplings(active), bases, roots, turn, closed, None, None)

    transition = one_particle_density(wavefunction, layout, bra, ket, backend)
    np.testing.assert_allclose(transition, direct_spin1.trans_rdm1(left, right, *shape).T, atol=1e-12)
    if active.spin:
        up, down = direct_spin1.make_rdm1s(right, *shape)
        spin = one_particle_density(wavefunction, layout, ket, ket, backend, spin=True)
        np.testing.assert_allclose(spin, up - down, atol=1e-12)
    expected = np.einsum(
        "pqrs,ap,bq,cr,ds->abcd", direct_spin1.make_rdm12(right, *shape)[1], *[turn] * 4, optimize=True
    )
    density = TwoParticleDensity(wavefunction, 0, backend)
    np.testing.assert_allclose(density.block(*[np.arange(len(turn))] * 4), expected, atol=1e-12)
    some = [problem.rng.permutation(len(turn))[:count] for count in (4, 3, 1, 4)]
    np.testing.assert_allclose(density.block(*some), expected[np.ix_(*some)], atol=1e-12)
