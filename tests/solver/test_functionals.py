"""The solver against dense eigenproblems, and the corrections on a model that has an exact answer."""

import numpy as np
import pytest
from scipy import linalg

from gpu_localci.backend.numpy_executor import NumpyBackend
from gpu_localci.solver.davidson import davidson
from gpu_localci.solver.functionals import ci_corrections, method_shifts
from gpu_localci.solver.preconditioner import Preconditioner
from gpu_localci.solver.roots import Roots
from gpu_localci.solver.subspace import Eigenproblem


@pytest.mark.parametrize("g", [1.0, 0.3, 0.0])
@pytest.mark.parametrize("max_space", [3, 8])
def test_davidson_equals_the_dense_solution(g, max_space):
    noise = 0.02 * np.random.default_rng(0).standard_normal((200, 200))
    matrix = noise + noise.T + np.diag(np.append([0.0, 0.8], np.linspace(2, 9, 198)))
    (origin, _), states = linalg.eigh(matrix[:2, :2])
    metric = np.append([1.0, 1.0], np.full(198, g))
    problem = Eigenproblem(
        lambda c, out: np.matmul(matrix, c, out=out),
        Preconditioner(np.diag(matrix)),
        origin,
        None if g == 1 else metric,
    )
    step, _ = davidson(
        problem,
        Roots(np.arange(2), states.T[:1], np.zeros(1), followed=g != 1),
        NumpyBackend(),
        conv_tol=1e-13,
        max_cycle=99,
        max_space=max_space,
    )
    roots = linalg.eigvals(matrix - origin * np.eye(200), np.diag(metric)).real
    assert step.converged
    assert step.energy == pytest.approx(roots[np.abs(roots) < 1e6].min(), abs=1e-11)


def test_corrections_for_separate_electron_pairs():
    """Doubles CI of n identical two-level systems, whose exact energy is n times that of one."""
    count, gap, coupling = 6, 2.0, 0.05

    def doubles_ci(n):
        energies, vectors = linalg.eigh([[0, coupling * n**0.5], [coupling * n**0.5, gap]])
        return energies[0], vectors[0, 0] ** 2

    energy, weight = doubles_ci(count)
    missing = count * doubles_ci(1)[0] - energy
    corrections = ci_corrections(energy, weight, 2 * count)
    assert corrections["pople"] == pytest.approx(missing, rel=1e-9)
    # These correct towards infinitely many electrons, so they also count one pair's own share.
    for name in ("davidson", "renormalized_davidson", "davidson_silver"):
        assert corrections[name] == pytest.approx(missing * count / (count - 1), rel=0.01)
    assert corrections["davidson_silver"] < corrections["renormalized_davidson"] < corrections["davidson"]
    assert corrections["meissner"] == pytest.approx(corrections["renormalized_davidson"] * 90 / 132)
    assert ci_corrections(*doubles_ci(1), 2)["pople"] == pytest.approx(0, abs=1e-15)


def test_acpf2_mixes_the_shifts_of_aqcc_and_acpf():
    assert method_shifts("acpf2", 10) == pytest.approx((1 - 56 / 90, 0.2))
