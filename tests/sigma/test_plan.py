"""What a plan stores and does."""

import numpy as np
import pytest

import gpu_localci as gl
from gpu_localci.backend.cpu_executor import CpuBackend
from gpu_localci.backend.operations import operation_flops
from gpu_localci.calculation import Calculation
from gpu_localci.options import Options
from gpu_localci.reference.orbitals import read_reference
from gpu_localci.report import Report
from tests.cases import hartree_fock
from tests.models import RandomModel, active_space


def planned(reference, backend=None, **keywords):
    calculation = Calculation(
        read_reference(reference, 0), Options(**keywords), backend or CpuBackend(), Report(verbose=0)
    )
    calculation.plan_sigma()
    return calculation


@pytest.mark.slow
def test_truncation_saves_work_and_memory():
    chain = hartree_fock("; ".join(f"H 0 {2.2 * n} {z}" for n in range(15) for z in (0, 0.74)), "6-31g**")
    costs = []
    for local in (None, gl.Spheres(truncate_virtuals=False, pair_scale=2), gl.Spheres(pair_scale=2)):
        plan = planned(chain, local=local, integrals="df").hamiltonian.plan
        flops = sum(operation_flops(op).sum() for op in plan.operations)
        costs.append(np.array([plan.size, flops, sum(constant.size for constant in plan.constants())]))
    nonlocal_cost, weak_pairs, domains = costs
    assert (weak_pairs[:2] < 0.4 * nonlocal_cost[:2]).all()
    assert (domains < 0.05 * nonlocal_cost).all()


@pytest.mark.parametrize("precision", ["double", "mixed"])
def test_a_ladder_that_does_not_fit_is_rebuilt(precision):
    reference = hartree_fock("H 0 0 0; H 0 0 1.1", "aug-cc-pvtz")
    backend = CpuBackend()
    backend.batch_size = 10_000
    roomy = planned(reference, backend, integrals="df", precision=precision)
    cramped = planned(
        reference, backend, integrals="df", precision=precision, max_memory=0.85e-6 * roomy.hamiltonian.placement.host
    )
    assert cramped.hamiltonian.placement.recomputed
    assert not roomy.hamiltonian.placement.recomputed
    roomy.load()
    cramped.load()
    assert cramped.solve().step.energy == pytest.approx(roomy.solve().step.energy, abs=1e-10)


def test_sigma_repeats_bit_for_bit_on_several_threads():
    problem = RandomModel(0, 4, active_space(2, 2, 0), 24)
    sigma, vector = problem.sigma(CpuBackend(threads=3)), problem.rng.standard_normal(problem.layout.size)
    np.testing.assert_array_equal(sigma(vector), sigma(vector))
