"""The SCF and CASSCF for large molecules, forced on small ones and compared with PySCF's fitted solvers."""

import gc
import io
import weakref

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf
from scipy.linalg import expm

from gpu_localci.errors import ConvergenceError, InputError
from gpu_localci.reference import screened_df
from gpu_localci.reference.bonds import Bond
from gpu_localci.reference.build import bond_reference, cas_reference
from gpu_localci.reference.casscf import active_density, run_casscf
from gpu_localci.reference.casscf_point import EnergySurface
from gpu_localci.reference.scf import resolve_integrals, run_scf
from gpu_localci.report import Report

SILENT = Report(verbose=0)
WATER = "O 0 0 0; H 0 0 0.96; H 0.93 0 -0.24"


def molecule(atoms, **options):
    return gto.M(atom=atoms, basis="6-31g", verbose=0, **options)


def pyscf_fit(mol, integrals):
    """`mean_field` with PySCF's own fit, which sends a CASSCF through PySCF's optimiser."""
    mf = scf.RHF(mol).density_fit()
    mf.conv_tol, mf._is_mem_enough = 1e-11, lambda: False
    return mf


@pytest.mark.parametrize(("charge", "spin"), [(0, 0), (1, 1), (0, 2)])
@pytest.mark.parametrize("max_cycle", [60, 5], ids=["diis", "second-order"])
def test_scf(charge, spin, max_cycle):
    mol, log = molecule(WATER, charge=charge, spin=spin), io.StringIO()
    mf, expected = run_scf(mol, Report(log), integrals="df", max_cycle=max_cycle), pyscf_fit(mol, "df").run()
    assert ("second-order" in log.getvalue()) == (max_cycle == 5)
    assert mf.converged and mf.e_tot == pytest.approx(expected.e_tot, abs=1e-9)
    assert np.linalg.norm(expected.get_grad(mf.mo_coeff, mf.mo_occ)) < 1e-5


def test_one_electron():
    mol = molecule("H 0 0 0; H 0 0 1", charge=1, spin=1)
    assert run_scf(mol, SILENT, integrals="df").e_tot == pytest.approx(scf.RHF(mol).kernel(), abs=1e-9)


@pytest.mark.parametrize(
    ("atoms", "pairs", "spin"),
    [
        (WATER, 1, 0),
        ("H 0 0 0; H 0 0 2", 1, 0),
        ("F 0 0 0; H 0 0 2.2", 1, 0),
        ("N 0 0 0; N 0 0 2", 3, 0),
        ("O 0 0 0; H 0 0 0.97", 1, 1),
        ("C 0 0 0; H 0 0 5; H 0.78 0 -0.75", 1, 2),
    ],
)
def test_bonds(monkeypatch, atoms, pairs, spin):
    mol, bonds = molecule(atoms, spin=spin), [Bond(0, 1, pairs)]
    mc = bond_reference(mol, bonds, SILENT, integrals="df")
    for module in ("scf", "bond_casscf", "build"):
        monkeypatch.setattr(f"gpu_localci.reference.{module}.mean_field", pyscf_fit)
    expected = bond_reference(mol, bonds, SILENT)
    assert mc.converged and mc.e_tot == pytest.approx(expected.e_tot, abs=1e-7)
    np.testing.assert_allclose(active_density(mc), active_density(expected), atol=1e-3)


def test_the_result_is_an_ordinary_converged_casscf():
    mc = cas_reference(molecule(WATER), 4, 4, SILENT, integrals="df")
    plain = mcscf.CASSCF(pyscf_fit(mc.mol, "df"), 4, 4)
    assert type(mc).__mro__[1:] == type(plain).__mro__[1:]
    plain.mo_coeff, plain.ci = mc.mo_coeff, mc.ci
    assert np.linalg.norm(plain.get_grad(casdm1_casdm2=plain.fcisolver.make_rdm12(mc.ci, 4, 4))) < 1e-4
    fock = mc.mo_coeff.T @ plain.get_fock() @ mc.mo_coeff
    np.testing.assert_allclose(np.diag(fock), mc.mo_energy, atol=1e-8)
    np.testing.assert_allclose(fock[:3, :3], np.diag(np.sort(mc.mo_energy[:3])), atol=1e-8)
    h1e, core = plain.get_h1eff()
    active = fci.direct_spin1.kernel(h1e, plain.get_h2eff(), 4, 4)[0]
    assert (mc.e_tot, mc.e_cas) == pytest.approx((core + active, active), abs=1e-9)


def test_a_truncated_field_gives_the_energy_to_second_order():
    mc = bond_reference(molecule(WATER), [Bond(0, 1)], SILENT, integrals="df")
    generator = 1e-4 * np.random.default_rng(0).standard_normal(mc.mo_coeff.shape)
    moved, surface = mc.mo_coeff @ expm(generator - generator.T), EnergySurface(mc)
    surface(mc.mo_coeff, 0.0)
    cheap, exact = surface(moved, 1e-2), surface(moved, 0.0)
    assert np.linalg.norm(cheap.fock - exact.fock) > 1e-4
    assert cheap.energy == pytest.approx(exact.energy, abs=2e-6)


def test_no_rotations_to_optimise():
    mol = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g", verbose=0)
    expected = mcscf.CASCI(pyscf_fit(mol, "df").run(), 2, 2).kernel()[0]
    assert cas_reference(mol, 2, 2, SILENT, integrals="df").e_tot == pytest.approx(expected, abs=1e-9)


def test_an_unconverged_casscf_raises():
    mf = run_scf(molecule(WATER), SILENT, integrals="df")
    with pytest.raises(ConvergenceError, match="did not converge"):
        run_casscf(mf, mf.mo_coeff, 2, 2, SILENT, max_cycle=1)


def test_only_one_geometry_holds_integrals_at_a_time(monkeypatch):
    compute, earlier = screened_df.fitted_panels, []

    def watched(*arguments):
        assert all(panel() is None for panel in earlier)
        panels = compute(*arguments)
        earlier.append(weakref.ref(panels[0]))
        return panels

    monkeypatch.setattr(screened_df, "fitted_panels", watched)
    monkeypatch.setattr("gpu_localci.reference.bond_casscf.LEAP_CYCLES", 1)
    gc.disable()
    try:
        bond_reference(molecule("F 0 0 0; H 0 0 1.6"), [Bond(0, 1)], SILENT, integrals="df")
    finally:
        gc.enable()
    assert len(earlier) > 3


def test_choice_of_integrals():
    small, large = (molecule([("He", (0, 0, 3 * i)) for i in range(count)]) for count in (125, 126))
    assert [resolve_integrals(mol, "auto") for mol in (small, large)] == ["exact", "df"]
    assert resolve_integrals(large, "exact") == "exact"
    with pytest.raises(InputError, match="unknown SCF integrals"):
        resolve_integrals(small, "ri")
