import numpy as np
import pytest
from pyscf import gto, scf

from gpu_localci.errors import ConvergenceError, InputError, InsufficientMemoryError
from gpu_localci.report import Report
from gpu_localci.workflows.methods import check_methods, run_method

SILENT = Report(verbose=0)


@pytest.fixture(scope="module")
def lih():
    return scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 1.8", basis="6-31g", verbose=0)).run(conv_tol=1e-12)


def energy(name, mf, **keywords):
    return run_method(name, mf, {"frozen": 1, "device": "numpy", **keywords}, SILENT).e_tot


def test_two_electrons_make_ci_ccsd_and_fci_equal(lih):
    exact = energy("fci", lih)
    assert energy("ci", lih) == pytest.approx(exact, abs=1e-7)
    assert energy("ccsd", lih) == pytest.approx(exact, abs=1e-7)
    assert energy("hf", lih) == energy("reference", lih) == lih.e_tot
    assert exact + 1e-3 < energy("cc2", lih) < energy("mp2", lih) - 1e-6


def test_mp2_is_the_sum_over_pairs(lih):
    hole, virtual, e = lih.mo_coeff[:, 1], lih.mo_coeff[:, 2:], lih.mo_energy
    exchange = virtual.T @ np.einsum("pqrs,p,r->qs", lih.mol.intor("int2e"), hole, hole) @ virtual
    assert energy("mp2", lih) - lih.e_tot == pytest.approx((exchange**2 / (2 * e[1] - e[2:, None] - e[2:])).sum())


@pytest.mark.parametrize("name", ["ci", "ccsd"])
def test_no_energy_without_convergence(lih, name):
    with pytest.raises(ConvergenceError, match="max_cycle"):
        energy(name, lih, max_cycle=2)


def test_full_ci_that_cannot_fit_is_refused(lih):
    with pytest.raises(InsufficientMemoryError, match="100 determinants"):
        energy("fci", lih, max_memory=0.01)


@pytest.mark.parametrize(
    ("names", "keywords", "spin", "message"),
    [
        (["mp5"], {}, 0, "unknown method"),
        (["ci", "ci"], {}, 0, "twice"),
        (["mp2", "ccsd"], {"local": "normal"}, 0, "local has no effect on mp2 or ccsd"),
        (["mp2"], {}, 1, "closed shell"),
        (["ccsd"], {"max_cycle": 0}, 0, "max_cycle"),
    ],
)
def test_refusals(names, keywords, spin, message):
    with pytest.raises(InputError, match=message):
        check_methods(names, keywords, spin=spin)
