import io

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf

from gpu_localci.errors import ConvergenceError, InputError
from gpu_localci.reference import spin_solver
from gpu_localci.reference.build import cas_reference
from gpu_localci.reference.casscf import run_casscf
from gpu_localci.reference.scf import run_scf
from gpu_localci.report import Report

SILENT = Report(verbose=0)


def water(basis="6-31g", **options):
    return gto.M(atom="O 0 0 0; H 0 0 0.96; H 0.93 0 -0.24", basis=basis, verbose=0, **options)


@pytest.mark.parametrize("charge", [0, 1])
def test_second_order_rescue(charge):
    mol, log = water(charge=charge, spin=charge), io.StringIO()
    mf = run_scf(mol, Report(log), max_cycle=5)
    assert "second-order" in log.getvalue()
    assert mf.converged and mf._eri is not None
    assert mf.e_tot == pytest.approx(scf.RHF(mol).kernel(), abs=1e-8)


def test_unconverged_scf_and_casscf_raise():
    with pytest.raises(ConvergenceError, match="SCF did not converge"):
        run_scf(water(), SILENT, max_cycle=1)
    mf = run_scf(water(), SILENT)
    with pytest.raises(ConvergenceError, match=r"CASSCF\(2,2\) did not converge"):
        run_casscf(mf, mf.mo_coeff, 2, 2, SILENT, max_cycle=1)


def test_diffuse_virtuals_stay_out_of_the_active_space():
    mol = gto.M(atom="N 0 0 0; N 0 0 1.1", basis="6-31+g", verbose=0, symmetry=True)
    valence = mcscf.CASSCF(scf.RHF(mol).run(), 6, 6)
    irreps = dict.fromkeys(["A1g", "A1u", "E1ux", "E1uy", "E1gx", "E1gy"], 1)
    valence.kernel(valence.sort_mo_by_irrep(irreps, {"A1g": 2, "A1u": 2}))
    mc = cas_reference(gto.M(atom=mol.atom, basis=mol.basis, verbose=0), 6, 6, SILENT)
    assert mc.e_tot == pytest.approx(valence.e_tot, abs=1e-6)


@pytest.mark.parametrize("dense_limit", [spin_solver.MAX_DENSE, 0])
def test_a_singlet_does_not_collapse_to_a_lower_triplet(monkeypatch, dense_limit):
    monkeypatch.setattr(spin_solver, "MAX_DENSE", dense_limit)
    mf = run_scf(gto.M(atom="O 0 0 0; O 0 0 1.21", basis="sto-3g", verbose=0), SILENT)
    mc = run_casscf(mf, mf.mo_coeff, 8, 6, SILENT)
    assert fci.spin_op.spin_square0(mc.ci, 6, (4, 4))[0] == pytest.approx(0, abs=1e-6)
    h1e, core = mc.get_h1eff()
    assert fci.direct_spin1.kernel(h1e, mc.get_h2eff(), 6, (5, 3), ecore=core)[0] < mc.e_tot - 0.01


def test_natural_orbitals_match_the_ci_vector():
    mc = cas_reference(water(), 4, 4, SILENT)
    h1e, core = mc.get_h1eff()
    assert core + fci.direct_spin1.energy(h1e, mc.get_h2eff(), mc.ci, 4, 4) == pytest.approx(mc.e_tot, abs=1e-9)
    density = mc.fcisolver.make_rdm1(mc.ci, 4, 4)
    np.testing.assert_allclose(density, np.diag(np.linalg.eigvalsh(density)[::-1]), atol=1e-5)


@pytest.mark.parametrize(
    ("electrons", "orbitals", "spin", "message"),
    [
        (0, 2, 0, "empty"),
        (6, 2, 0, "more than two electrons"),
        (12, 8, 0, "more electrons than"),
        (3, 3, 0, "odd number"),
        (4, 2, 2, "unpaired electrons"),
        (2, 30, 0, "the basis leaves"),
        (10, 20, 0, "beyond the limit"),
    ],
)
def test_bad_active_spaces(electrons, orbitals, spin, message):
    with pytest.raises(InputError, match=message):
        cas_reference(water("cc-pvdz", spin=spin), electrons, orbitals, SILENT)
