"""The Hybrid object as users meet it: settings, bad input, limits, and active orbitals along a curve."""

import io
import json
from math import isnan

import numpy as np
import pytest
from pyscf import dft, gto, mcscf, scf

from gpu_localci.errors import ConvergenceWarning, InputError, InsufficientMemoryError
from gpu_localci.hybrid import Hybrid, follow_active
from gpu_localci.hybrid.active import aligned
from gpu_localci.hybrid.solver import solve
from gpu_localci.report import Report
from gpu_localci.workflows.methods import run_method


def rhf(atoms, basis="6-31g", **keywords):
    return scf.RHF(gto.M(atom=atoms, basis=basis, verbose=0, **keywords)).run(conv_tol=1e-12, chkfile=None)


@pytest.fixture(scope="module")
def lih():
    return rhf("Li 0 0 0; H 0 0 1.6")


def warnings_of(mf, **keywords):
    log = io.StringIO()
    return Hybrid(mf, **keywords, verbose=2, stdout=log).run(), log.getvalue()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "needs active orbitals"),
        ({"base": "cc2"}, "'mp2' or 'tcepa'"),
        ({"level": 3}, "0, 1 or 2"),
        ({"level": True}, "0, 1 or 2"),
        ({"active": 2}, "list of different orbital indices"),
        ({"active": [1, 1, 2]}, "list of different orbital indices"),
        ({"active": [-1, 2]}, "counted from 0"),
        ({"active": [1, 11]}, "0 to 10"),
        ({"active": [0, 1]}, "no active orbital is virtual"),
        ({"active": [2, 3]}, "no active orbital is occupied"),
        ({"active": [0, 2], "frozen": 1}, "both active and frozen"),
        ({"active": [1, 2], "bonds": [(0, 1)]}, "only one of them"),
        ({"bonds": (0, 1)}, r"list of \(atom, atom\)"),
        ({"bonds": [(0, 2)]}, "does not exist"),
        ({"bonds": [(0, 1)], "frozen": 2}, "freeze fewer"),
        ({"level": 0, "integrals": "pseudospectral"}, "integrals="),
        ({"level": 0, "conv_tol": 0}, "conv_tol="),
    ],
)
def test_bad_settings(lih, keywords, message):
    with pytest.raises(InputError, match=message):
        Hybrid(lih, **keywords).run()


def test_other_references_are_refused(lih):
    triplet = gto.M(atom="H 0 0 0; H 0 0 1", spin=2, verbose=0)
    for reference in mcscf.CASCI(lih, 2, 2), dft.RKS(lih.mol), scf.UHF(lih.mol), scf.ROHF(triplet), lih.mol, None:
        with pytest.raises(InputError, match=r"RHF|ROHF"):
            Hybrid(reference, level=0).run()
    with pytest.raises(InputError, match="run it first"):
        Hybrid(scf.RHF(lih.mol), level=0).run()


def test_results_and_settings_suit_json_and_the_reference_is_unchanged(lih):
    orbitals = lih.mo_coeff.copy()
    hybrid = Hybrid(lih, active=np.array([1, 2]), frozen=1).run(level=1)
    assert json.loads(json.dumps(hybrid.results()))["e_tot"] == hybrid.e_ref + hybrid.e_corr
    settings = json.loads(json.dumps(hybrid.settings()))
    assert (settings["level"], settings["frozen"], settings["integrals"]) == (1, [0], "exact")
    assert np.array_equal(orbitals, lih.mo_coeff)
    with pytest.raises(InputError, match="no setting 'local'"):
        hybrid.run(local="normal")


def test_no_energy_without_convergence(lih):
    with pytest.warns(ConvergenceWarning, match="raise max_cycle"):
        hybrid = Hybrid(lih, active=[1, 2], max_cycle=2).run()
    assert not hybrid.converged and isnan(hybrid.e_tot) and hybrid.results()["e_corr"] is None


def test_nothing_to_correlate(lih):
    assert Hybrid(lih, level=0, frozen=2).run().e_corr == 0
    assert Hybrid(rhf("He 0 0 0", "sto-3g"), base="tcepa", level=0).run().e_corr == 0


def test_what_does_not_fit_is_refused(lih):
    with pytest.raises(InsufficientMemoryError, match=r"raise max_memory.*fitted integrals"):
        Hybrid(lih, level=0, integrals="exact", max_memory=0.01).run()


def test_degenerate_orbitals_are_reported_or_oriented():
    adapted, tilted = rhf("H 0 0 0; F 0 0 0.92", symmetry="C2v"), rhf("H 0 0 0; F 0.552 0 0.736")
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    tilted.mo_coeff[:, 3:5] = aligned(tilted).mo_coeff[:, 3:5] @ turn
    expected, silence = warnings_of(adapted, base="tcepa", level=0)
    found, log = warnings_of(tilted, base="tcepa", level=0)
    assert not silence and "degenerate" in log and abs(found.e_tot - expected.e_tot) > 1e-5
    assert run_method("tcepa", tilted, {}, Report(verbose=0)).e_tot == pytest.approx(expected.e_tot, abs=1e-7)
    assert "only some are active" in warnings_of(tilted, level=1, active=[4, 5])[1]


def test_active_orbitals_are_followed_through_a_crossing():
    """As HF stretches, its bonding orbital rises above the pi orbitals."""
    previous, active = rhf("F 0 0 0; H 0 0 0.9"), [2, 5]
    for distance in 1.3, 1.8:
        current = rhf(f"F 0 0 0; H 0 0 {distance}")
        previous, active = current, follow_active(previous, active, current)
        assert abs(current.mo_coeff[current.mol.search_ao_label(["px", "py"])][:, active]).max() < 1e-6
    assert active == [4, 5]
    with pytest.raises(InputError, match="within one molecule"):
        follow_active(previous, active, rhf("H 0 0 0; H 0 0 1"))


def test_the_table_of_methods(lih):
    quiet, bonds = Report(verbose=0), [(0, 1, 1)]
    by_index = run_method("tcepa-ccsd1", lih, {"active": [1, 2], "bonds": bonds}, quiet)
    assert (by_index.settings["base"], by_index.settings["level"], by_index.settings["bonds"]) == ("tcepa", 1, None)
    assert run_method("mp2-ccsd2", lih, {"bonds": bonds}, quiet).e_tot == pytest.approx(
        Hybrid(lih, bonds=bonds).kernel()
    )
    with pytest.raises(InputError, match="--break-bond"):
        run_method("mp2-ccsd1", lih, {}, quiet)


def test_the_solver_survives_slopes_that_are_far_too_small():
    """Newton's and the secant method both diverge on the arctangent from this far."""
    root, points = np.array([1.5, -0.7]), []

    def evaluate(point):
        points.append(point)
        return point.sum(), np.arctan(8 * (point - root)), np.full(2, 0.1)

    assert solve(evaluate, np.zeros(2), conv_tol=1e-9, max_cycle=60, observe=lambda step: None).converged
    assert points[-1] == pytest.approx(root, abs=1e-8)
