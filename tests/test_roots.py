"""Several roots, against full CI, PySCF's CISD and dense solutions of the same equations."""

import json
from functools import cache

import numpy as np
import pytest
from pyscf import ci as cisd
from pyscf import fci, mcscf
from scipy import linalg

import gpu_localci as gl
from gpu_localci.backend.cpu_executor import CpuBackend
from gpu_localci.calculation import Calculation
from gpu_localci.options import Options
from gpu_localci.reference.orbitals import read_reference
from gpu_localci.report import Report
from gpu_localci.sigma import active
from tests.cases import hartree_fock


@cache
def averaged():
    """Two singlets of water, averaged."""
    casscf = mcscf.CASSCF(hartree_fock("O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59", "6-31g"), 2, 2)
    return casscf.fix_spin_(ss=0).state_average_([0.5, 0.5]).run()


def test_roots_of_every_symmetry_are_found_from_one_reference():
    """H2's low singlets are Sigma g, Sigma u and a degenerate Pi u, and the start vector is only the first."""
    mf = hartree_fock("H 0 0 0; H 0 0 0.74", {"H": [[0, [1.2, 1]], [0, [0.2, 1]], [1, [0.15, 1]]]})
    exact = fci.FCI(mf, singlet=True).set(nroots=30).kernel()[0][:5]
    result = gl.MRCI(mf, nroots=5).run()
    np.testing.assert_allclose(result.e_tot, exact, atol=1e-8)
    assert np.isnan(result.corrections["davidson"][1:]).all()
    assert result.leading_configurations[1][0]["particles"] == 1
    assert json.loads(json.dumps(result.results(), allow_nan=False))["corrections"]["davidson"][1] is None


def test_sdci_roots_equal_pyscfs():
    mf = hartree_fock("Li 0 0 0; H 0 0 1.6", "sto-3g")
    solver = cisd.CISD(mf).set(nroots=8, conv_tol=1e-12).run()
    np.testing.assert_allclose(gl.MRCI(mf, nroots=4).run().e_tot, solver.e_tot[:4], atol=1e-8)


@pytest.mark.parametrize("method", ["ci", "acpf"])
def test_each_root_solves_its_own_equation(method):
    keywords = {"method": method, "nroots": 2, "conv_tol": 1e-11}
    frozen = [0, 1, 9, 10, 11, 12]
    result = gl.MRCI(averaged(), frozen=frozen, **keywords).run()
    np.testing.assert_allclose(result.e_ref, averaged().e_states, atol=1e-6)
    calculation = Calculation(read_reference(averaged(), frozen), Options(**keywords), CpuBackend(), Report(verbose=0))
    calculation.plan_sigma()
    calculation.load()
    matrix, positions = np.eye(result.ncsf), calculation.layout.reference_positions()
    for row in matrix:
        calculation.hamiltonian.apply(row.copy(), row)
    metric = np.full(result.ncsf, 2 / 6 if method == "acpf" else 1.0)
    metric[positions] = 1
    for root, state in enumerate(calculation.state.vectors[:2]):
        origin = result.e_ref[root] - calculation.state.core_energy
        energies, vectors = linalg.eigh(matrix - origin * np.eye(result.ncsf), np.diag(metric))
        chosen = np.abs(state @ vectors[positions]).argmax()
        assert result.e_corr[root] == pytest.approx(energies[chosen], abs=1e-9)
        weight = np.sum(vectors[positions, chosen] ** 2) / np.sum(vectors[:, chosen] ** 2)
        assert result.reference_weight[root] == pytest.approx(weight, abs=1e-5)
    assert [parts[0]["active"] for parts in result.leading_configurations] == ["20", "11"]


def test_following_passes_over_roots_outside_the_references():
    keywords = {"frozen": [0, 1, *range(8, 13)], "nroots": 3, "conv_tol": 1e-8}
    usual, ordered, lowest = (gl.MRCI(averaged(), follow_roots=f, **keywords).run() for f in (None, True, False))
    np.testing.assert_allclose(usual.e_tot, ordered.e_tot, atol=1e-7, rtol=0)
    np.testing.assert_allclose(usual.e_tot[:2], lowest.e_tot[:2], atol=1e-7, rtol=0)
    assert lowest.e_tot[2] < usual.e_tot[2] - 0.1
    assert lowest.reference_weight[2] < 0.1 < 0.4 < usual.reference_weight.min()


@pytest.mark.parametrize("method", ["ci", "acpf"])
def test_local_roots_are_near_the_nonlocal_ones(method):
    keywords = {"frozen": 1, "nroots": 2, "method": method, "integrals": "df", "conv_tol": 1e-7}
    local, whole = (gl.MRCI(averaged(), local=local, **keywords).run() for local in ("normal", None))
    np.testing.assert_allclose(local.e_corr, whole.e_corr, rtol=1e-3)


def test_mixed_precision_and_the_gpu_give_the_same_roots(gpu):
    keywords = {"frozen": [0, 1, 2, 8, 9, 10, 11, 12], "nroots": 2}
    other = gl.MRCI(averaged(), device="gpu", precision="mixed", max_device_memory=2000, **keywords).run()
    np.testing.assert_allclose(other.e_tot, gl.MRCI(averaged(), device="cpu", **keywords).run().e_tot, atol=1e-8)


def test_iterated_reference_states_include_degenerate_partners(monkeypatch):
    casci = mcscf.CASCI(hartree_fock("Be 0 0 0", "sto-3g"), 4, 2)
    dense = gl.MRCI(casci, frozen=1, nroots=4).run()
    monkeypatch.setattr(active, "DENSE_LIMIT", 0)
    np.testing.assert_allclose(gl.MRCI(casci, frozen=1, nroots=4, method="acpf").run().e_tot, dense.e_tot, atol=1e-9)
    assert np.ptp(dense.e_tot[1:]) < 1e-9


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"nroots": 4, "method": "acpf"}, "there are 3"),
        ({"follow_roots": False, "method": "aqcc"}, "always follows"),
        ({"nroots": 4, "local": "normal"}, "there are 3"),
        ({"nroots": 4, "frozen": [0, 1, 2, 3, *range(6, 13)]}, "more than the 3 CSFs"),
    ],
)
def test_too_many_roots_are_refused(keywords, message):
    with pytest.raises(gl.InputError, match=message):
        gl.MRCI(averaged(), **keywords).run()
