"""Hybrid energies against masked CCSD, PySCF and the paper."""

from functools import cache

import numpy as np
import pytest
from pyscf import cc, gto, mp, scf

from gpu_localci.hybrid import Hybrid
from gpu_localci.reference.bond_orbitals import bond_orbitals
from gpu_localci.reference.bonds import Bond
from gpu_localci.report import Report
from tests.hybrid.masked_ccsd import masked_ccsd

# Without any symmetry, so that no term of the residual vanishes.
HYDROGENS = "H 0 0 0; H 0.1 0 1.3; H 1.7 0.2 0.1; H 1.9 0.5 0.9; H 0.3 1.9 0.4; H 0.6 2.1 1.2; He -1.4 -0.6 0.5"


@cache
def rhf(atoms, basis, **keywords):
    mol = gto.M(atom=atoms, basis=basis, verbose=0, **keywords)
    return scf.RHF(mol).run(conv_tol=1e-13, conv_tol_grad=1e-9, max_cycle=200, chkfile=None)


@cache
def cluster():
    """Four occupied and five virtual orbitals."""
    mol = gto.M(atom=HYDROGENS.replace("H ", "H1 ", 1), basis={"H": "sto-3g", "H1": "6-31g", "He": "6-31g"}, verbose=0)
    return scf.RHF(mol).run(conv_tol=1e-13, conv_tol_grad=1e-9, max_cycle=200, chkfile=None)


@pytest.mark.parametrize("base", ["mp2", "tcepa"])
@pytest.mark.parametrize(("level", "active"), [(0, []), (1, [3, 4]), (2, [3, 4]), (1, [1, 3, 4, 6]), (2, [6, 1, 4, 3])])
def test_equals_masked_ccsd(base, level, active):
    hybrid = Hybrid(cluster(), base=base, level=level, active=active).run()
    assert hybrid.converged
    assert hybrid.e_tot == pytest.approx(masked_ccsd(cluster(), base, level, active), abs=1e-8)
    assert hybrid.e_corr == pytest.approx(hybrid.e_tot - cluster().e_tot, abs=1e-10)


@pytest.mark.parametrize("base", ["mp2", "tcepa"])
def test_frozen_and_deleted_orbitals(base):
    hybrid = Hybrid(cluster(), base=base, active=[3, 4, 5], frozen=[0, 7], device="numpy").run()
    assert hybrid.e_tot == pytest.approx(masked_ccsd(cluster(), base, 2, [3, 4, 5], frozen=[0, 7]), abs=1e-8)


def test_all_active_is_ccsd_and_level_0_is_mp2():
    mf = cluster()
    ccsd = cc.CCSD(mf).run(conv_tol=1e-11, conv_tol_normt=1e-9).e_tot
    for base, level in (("mp2", 1), ("mp2", 2), ("tcepa", 1), ("tcepa", 2)):
        assert Hybrid(mf, base=base, level=level, active=range(9)).kernel() == pytest.approx(ccsd, abs=1e-8)
    assert Hybrid(mf, level=0, frozen=1).kernel() == pytest.approx(mp.MP2(mf, frozen=1).run().e_tot, abs=1e-9)


@pytest.mark.parametrize("level", [1, 2])
def test_the_orbitals_of_a_bond_are_not_canonical(level):
    mf = cluster()
    orbitals = bond_orbitals(mf, [Bond(0, 1)], Report(verbose=0))
    expected = masked_ccsd(mf, "mp2", level, [3, 4], orbitals=orbitals)
    assert Hybrid(mf, level=level, bonds=[(0, 1)]).kernel() == pytest.approx(expected, abs=1e-8)


def test_tcepa_keeps_the_canonical_orbitals_whatever_is_active():
    alone = Hybrid(cluster(), base="tcepa", level=0).kernel()
    assert Hybrid(cluster(), base="tcepa", level=1, bonds=[(0, 1)]).run().e_base == pytest.approx(alone, abs=1e-10)


@pytest.mark.parametrize(("base", "distance"), [("mp2", 3.2), ("mp2", 6.0), ("tcepa", 3.2)])
def test_converges_at_a_stretched_bond(base, distance):
    mf = rhf(f"Li 0 0 0; H 0 0 {distance}", "6-31g", symmetry="C2v")
    hybrid = Hybrid(mf, base=base, active=[1, 2]).run()
    assert hybrid.iterations < 35
    assert hybrid.e_tot == pytest.approx(masked_ccsd(mf, base, 2, [1, 2]), abs=1e-8)


@pytest.mark.parametrize("level", [1, 2])
def test_finds_the_ground_state_where_extrapolation_alone_finds_an_excited_one(level):
    """The excited solution of CH+ is 0.15 Eh higher. The curve is nearly flat here."""
    energies = []
    for distance in 3.5, 4.0:
        mol = gto.M(atom=f"C 0 0 0; H 0 0 {distance}", basis="6-31g*", cart=True, charge=1, symmetry="C2v", verbose=0)
        mf = scf.RHF(mol).run(irrep_nelec={"A1": 6}, chkfile=None)
        energies.append(Hybrid(mf, base="tcepa", level=level, active=[2, 3, 4, 5]).kernel())
    assert 0 < energies[1] - energies[0] < 0.005


@pytest.mark.parametrize(
    ("base", "level", "distance", "energy"),
    [
        ("mp2", 1, 1.2373, -25.17660),
        ("mp2", 2, 1.2436, -25.17780),
        ("tcepa", 0, 1.2371, -25.20511),
        ("tcepa", 1, 1.2370, -25.20505),
        ("tcepa", 2, 1.2393, -25.20541),
    ],
)
def test_the_minima_of_bh_in_table_2_of_bochevarov_2006(base, level, distance, energy):
    mf = rhf(f"B 0 0 0; H 0 0 {distance}", "6-31g*", cart=True, symmetry="C2v")
    assert Hybrid(mf, base=base, level=level, active=[2, 5]).kernel() == pytest.approx(energy, abs=1e-5)


@pytest.mark.parametrize("base", ["mp2", "tcepa"])
def test_factored_integrals(base):
    keywords = {"base": base, "active": [1, 3, 4, 6]}
    exact = Hybrid(cluster(), **keywords).kernel()
    cholesky = Hybrid(cluster(), **keywords, integrals="cholesky", cholesky_threshold=1e-11).kernel()
    assert cholesky == pytest.approx(exact, abs=1e-8)
    fitted = Hybrid(cluster(), **keywords, auxbasis="cc-pvdz-ri").run()
    assert fitted.settings()["integrals"] == "df"
    assert 1e-8 < abs(fitted.e_tot - exact) < 1e-3


@pytest.mark.parametrize(
    "keywords",
    [
        pytest.param({"base": "mp2", "level": 1}, marks=pytest.mark.slow),
        {"base": "tcepa", "level": 2},
        {"base": "tcepa", "level": 2, "integrals": "cholesky"},
    ],
)
def test_the_gpu_gives_the_same_energy(gpu, keywords):
    hybrid = Hybrid(cluster(), active=[1, 3, 4, 6], device="cpu", **keywords)
    on_gpu = hybrid.to_gpu().run()
    assert on_gpu.settings()["device"] == "gpu"
    assert on_gpu.e_tot == pytest.approx(hybrid.kernel(), abs=1e-9)


def test_threads_do_not_change_the_energy(monkeypatch):
    energies = []
    for threads in "1", "3":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        energies.append(Hybrid(cluster(), base="tcepa", active=[3, 4], device="cpu").kernel())
    assert np.ptp(energies) < 1e-11
