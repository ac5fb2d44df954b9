"""Energies, CSF counts and reference weights against OpenMolcas."""

import numpy as np
import pytest

import gpu_localci as gl
from tests.cases import OPENMOLCAS, stored_casci


def is_slow(run):
    return run["ncsf"] > 100_000


RUNS = [
    pytest.param(
        name,
        run,
        id=f"{name}-{'-'.join(map(str, run['options'].values()))}",
        marks=[pytest.mark.slow] * is_slow(run),
    )
    for name, case in OPENMOLCAS.items()
    for run in case["runs"]
]


@pytest.mark.parametrize(("name", "run"), RUNS)
def test_matches_openmolcas(name, run):
    ci = gl.MRCI(stored_casci(name), frozen=OPENMOLCAS[name]["frozen"], **run["options"]).run()
    assert ci.converged
    assert ci.ncsf == run["ncsf"]
    assert np.min(ci.e_ref) == pytest.approx(run["e_ref"], abs=1e-7)
    assert ci.e_tot == pytest.approx(run["e_tot"], abs=1e-7)
    if "reference_weight" in run:
        assert ci.reference_weight == pytest.approx(run["reference_weight"], abs=1e-5)
        # An error of 1e-5 in the weight moves the correction by 1e-5 E_corr / w**2.
        tolerance = 1e-5 * abs(ci.e_corr) / ci.reference_weight**2
        assert ci.corrections["renormalized_davidson"] == pytest.approx(run["renormalized_davidson"], abs=tolerance)
