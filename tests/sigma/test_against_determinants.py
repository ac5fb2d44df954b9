"""Sigma against the determinant oracle, with random integrals and vectors."""

import numpy as np
import pytest

from gpu_localci.backend.cpu_executor import CpuBackend
from gpu_localci.backend.numpy_executor import NumpyBackend
from gpu_localci.sigma import ladder, sectors
from tests.models import RandomModel, active_space, random_irreps
from tests.oracle import Determinants

# inactive, (active orbitals, electrons, 2S, references), virtuals
SPACES = {
    "closed shell": (3, (0, 0, 0), 4),
    "doublet ROHF": (3, (1, 1, 1), 3),
    "singlet CAS(2,2)": (3, (2, 2, 0), 3),
    "triplet CAS(2,2)": (3, (2, 2, 2), 3),
    "doublet CAS(3,3)": (2, (3, 3, 1), 3),
    "triplet CAS(4,3)": (2, (3, 4, 2), 3),
    "quartet CAS(3,4)": (2, (4, 3, 3), 3),
    "singlet CAS(4,4)": (2, (4, 4, 0), 3),
    "perfect pairing": (3, (4, 4, 0, ["2200", "2020", "0202", "0022"]), 3),
    "listed doublet": (2, (4, 3, 1, ["2100", "0111"]), 3),
    "no inactive": (0, (5, 5, 1), 3),
    "no virtual": (2, (3, 2, 0), 0),
    "one of each": (1, (1, 1, 1), 1),
    "one electron": (0, (2, 1, 1), 2),
    "full active space": (1, (2, 4, 0), 3),
    "empty active orbitals": (2, (2, 0, 0), 2),
}


def model(name, seed=0, **keywords):
    inactive, active, virtuals = SPACES[name]
    return RandomModel(seed, inactive, active_space(*active), virtuals, **keywords)


def assert_matches_oracle(problem, backend):
    determinants = Determinants(problem.layout)
    embedding = determinants.embedding(problem.truncation.bases)
    hamiltonian, sigma = determinants.hamiltonian(problem.core, problem.eri), problem.sigma(backend)
    classes, spin = problem.classes(), problem.layout.active.spin
    for source, mask in classes.items():
        vector = mask * problem.rng.standard_normal(problem.layout.size)
        expanded = embedding @ vector
        np.testing.assert_allclose(embedding.T @ expanded, vector, atol=1e-12, err_msg="CSFs are not orthonormal")
        np.testing.assert_allclose(determinants.spin_square(expanded), spin * (spin + 2) / 4 * expanded, atol=1e-11)
        expected, result = embedding.T @ hamiltonian(expanded), sigma(vector)
        for target, rows in classes.items():
            np.testing.assert_allclose(
                result[rows], expected[rows], atol=1e-10, rtol=0, err_msg=f"{source} -> {target}"
            )


@pytest.mark.parametrize("name", SPACES)
def test_every_class_to_class_block(name):
    assert_matches_oracle(model(name), CpuBackend())


@pytest.mark.parametrize("kind", ["pairs", "domains"])
@pytest.mark.parametrize(
    "name",
    [
        "closed shell",
        "doublet ROHF",
        "singlet CAS(2,2)",
        "triplet CAS(2,2)",
        "quartet CAS(3,4)",
        "perfect pairing",
        "listed doublet",
    ],
)
def test_truncated_sigma_is_the_projected_hamiltonian(name, kind):
    assert_matches_oracle(model(name, seed=1, truncate=kind), CpuBackend())


@pytest.mark.parametrize("kind", [pytest.param(None, marks=pytest.mark.slow), "domains"])
def test_numpy_executor(kind):
    assert_matches_oracle(model("singlet CAS(2,2)", seed=2, truncate=kind), NumpyBackend())


@pytest.mark.parametrize(
    ("name", "order"),
    [
        pytest.param(name, (2, 4, 8)[n % 3], marks=[pytest.mark.slow] * (n in (2, 3, 5, 7)))
        for n, name in enumerate(SPACES)
    ],
)
def test_sigma_in_one_irrep(name, order):
    inactive, active, virtuals = SPACES[name]
    irreps = random_irreps(1, inactive, active_space(*active), virtuals, order)
    backend = CpuBackend()
    backend.batch_size = 1 if order == 4 else backend.batch_size
    assert_matches_oracle(model(name, irreps=irreps), backend)


@pytest.mark.parametrize("order", [1, 2])
def test_ladder_in_many_panels(order, monkeypatch):
    monkeypatch.setattr(ladder, "PANEL_ROWS", 2)
    active = active_space(1, 1, 1)
    irreps = random_irreps(0, 1, active, 7, order) if order > 1 else None
    assert_matches_oracle(RandomModel(0, 1, active, 7, irreps=irreps), CpuBackend())


def test_interacting_space():
    assert_matches_oracle(model("triplet CAS(4,3)", interacting=True), CpuBackend())


@pytest.mark.parametrize("kind", [None, "pairs", "domains"])
@pytest.mark.parametrize("name", ["doublet CAS(3,3)", pytest.param("perfect pairing", marks=pytest.mark.slow)])
def test_factored_form_of_large_active_spaces(name, kind, monkeypatch):
    monkeypatch.setattr(sectors, "PRECONTRACTION_LIMIT", 0)
    assert_matches_oracle(model(name, seed=3, truncate=kind), CpuBackend())


@pytest.mark.parametrize("kind", [None, "pairs", "domains"])
def test_small_batches(kind):
    backend = CpuBackend()
    backend.batch_size = 1
    assert_matches_oracle(model("singlet CAS(2,2)", seed=4, truncate=kind), backend)


@pytest.mark.parametrize("seed", range(4))
def test_hamiltonian_is_symmetric(seed):
    rng = np.random.default_rng(seed)
    orbitals = int(rng.integers(2, 6))
    active = active_space(orbitals, orbitals, orbitals % 2 + 2 * int(rng.integers(2)))
    problem = RandomModel(seed, 4, active, 6, truncate=[None, "pairs", "domains"][seed % 3])
    sigma, (x, y) = problem.sigma(CpuBackend()), rng.standard_normal((2, problem.layout.size))
    assert x @ sigma(y) == pytest.approx(y @ sigma(x), rel=1e-11)
