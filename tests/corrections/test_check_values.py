"""The corrections against an independent prototype with four-centre integrals, and against Psi4 and MPQC."""

import numpy as np
import pytest
from pyscf import gto, mcscf

from gpu_localci import MRCI
from gpu_localci.corrections import basis_defaults
from gpu_localci.corrections.density_set import DensitySet
from gpu_localci.corrections.r12 import R12
from gpu_localci.corrections.spaces import build_spaces
from tests.cases import hartree_fock
from tests.corrections import cases

# aug-cc-pVDZ with its OptRI set, the exact Slater geminal with gamma = 1.1, and no fitting.
NAMES = "V", "X", "B0", "Delta"
PROTOTYPE = {  # keywords; energy; the four terms; [2]_R12; [2]_S by Dyall and Fock
    "neon": (
        {"frozen": 1},
        -128.49634973,
        (-0.12802513, 0.01521815, 0.13546873, 0),
        -0.10536339,
        -0.01187967,
        -0.01187967,
    ),
    "boron_hydride": (
        {"frozen": 1},
        -25.18011829,
        (-0.01208179, 0.00144717, 0.00888711, 0.00000123),
        -0.01382807,
        -0.00324976,
        -0.00318702,
    ),
    "hydrogen": (
        {},
        -1.04692221,
        (-0.00178363, 0.00020746, 0.00116131, -0.00000211),
        -0.00220060,
        -0.00079172,
        -0.00083961,
    ),
    "hydrogen_full_ci": (
        {"geminals": [0, 1], "singles": None},
        -1.05334365,
        (-0.00156494, 0.00021697, 0.00121699, -0.00000183),
        -0.00169776,
        0,
        None,
    ),
}
MPQC = {
    "frozen": 1,
    "gamma": 1.5,
    "gaussians": 3,
    "cabs": "aug-cc-pvdz",
    "auxbasis": "cc-pvtz-ri",
    "jkbasis": "cc-pvtz-ri",
}
WATER = "O 0 0 0.221664874; H 0 1.430900622 -0.886659498; H 0 -1.430900622 -0.886659498"
QUADRATURE = 3e-8
"""The prototype's integrals are good to 2e-8, and its values are rounded to 1e-8."""


def slow(name):
    return pytest.param(name, marks=pytest.mark.slow)


@pytest.mark.parametrize("name", [slow("neon"), slow("boron_hydride"), "hydrogen", slow("hydrogen_full_ci")])
def test_exact_integrals_give_every_term(name):
    keywords, energy, terms, r12, dyall, _ = PROTOTYPE[name]
    result = R12(getattr(cases, name)(), integrals="exact", device="numpy", **keywords).run()
    assert result.terms == pytest.approx(dict(zip(NAMES, terms, strict=True)), abs=QUADRATURE)
    assert result.terms["Delta"] == pytest.approx(terms[3], abs=1e-8)
    assert (result.e_uncorrected, result.e_singles) == pytest.approx((energy, dyall), abs=1e-8)
    assert result.e_r12 == pytest.approx(r12, abs=QUADRATURE)
    assert result.e_tot == pytest.approx(energy + r12 + dyall, abs=QUADRATURE)


@pytest.mark.parametrize("name", [slow("neon"), slow("boron_hydride"), "hydrogen"])
def test_exact_singles_with_the_fock_hamiltonian(name, monkeypatch):
    monkeypatch.setattr("gpu_localci.corrections.r12.geminal_terms", lambda *_: dict.fromkeys(NAMES, 0.0))
    result = R12(getattr(cases, name)(), integrals="exact", singles="fock", device="numpy").run()
    assert result.e_singles == pytest.approx(PROTOTYPE[name][-1], abs=1e-8)


@pytest.mark.parametrize("name", ["neon", slow("boron_hydride"), slow("hydrogen"), "hydrogen_full_ci"])
def test_default_fitting_gives_every_term_to_one_part_in_a_thousand(name):
    keywords, _, terms, r12, dyall, _ = PROTOTYPE[name]
    result = R12(getattr(cases, name)(), device="numpy", **keywords).run()
    assert result.terms == pytest.approx(dict(zip(NAMES, terms, strict=True)), rel=1e-3, abs=QUADRATURE)
    assert (result.e_r12, result.e_singles) == pytest.approx((r12, dyall), abs=4e-5)


def test_mrci_of_two_electrons_gives_the_full_ci_terms():
    casci = mcscf.CASCI(cases.hydrogen()._scf, 2, 2)
    casci.mo_coeff = cases.hydrogen_full_ci().mo_coeff
    ours = R12(MRCI(casci, device="numpy", conv_tol=1e-13).run(), device="numpy").run()
    full = R12(cases.hydrogen_full_ci(), geminals=[0, 1], singles=None, device="numpy").run()
    assert ours.terms == pytest.approx(full.terms, abs=1e-8)
    assert ours.e_singles == pytest.approx(R12(casci, device="numpy").run().e_singles, abs=1e-10)


def test_mpqc_casscf():
    result = R12(cases.hydrogen_fluoride(), device="numpy", **MPQC).run()
    assert (result.e_uncorrected, result.e_r12) == pytest.approx((-100.00980754, -0.17929847), abs=2e-8)


def test_mpqc_mrci_with_geminals_in_all_orbitals():
    ci = MRCI(cases.hydrogen_fluoride(), frozen=1, device="numpy", conv_tol=1e-13).run()
    result = R12(ci, geminals=range(1, 11), device="numpy", **MPQC).run()
    assert (result.e_uncorrected, result.e_r12) == pytest.approx((-100.11180395, -0.16998105), abs=2e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("integrals", "tolerance"), [("df", 4e-5), ("exact", QUADRATURE)])
def test_psi4_water(integrals, tolerance):
    """Psi4's test mp2f12-1 has the singles, and an MP2-F12 correction of -0.0553294854. Of that, -0.002791959 is the
    coupling to the conventional amplitudes, which [2]_R12 lacks; it has a Brillouin term of -0.000003031 instead."""
    mf = hartree_fock(WATER, "cc-pvdz-f12-nz", unit="bohr")
    result = R12(mf, frozen=1, gamma=1.0, gaussians=6, integrals=integrals, device="numpy").run()
    assert result.e_r12 == pytest.approx(-0.0553294854 + 0.002791959 - 0.000003031, abs=tolerance)
    assert result.e_singles == pytest.approx(-0.0032481494, abs=tolerance)
    assert result.terms["Delta"] == 0


@pytest.mark.parametrize(
    ("atoms", "basis", "size"),
    [
        ("Ne", "aug-cc-pvdz", 69),
        ("B 0 0 0; H 0 0 2.33", "aug-cc-pvdz", 91),
        ("H 0 0 0; H 0 0 3", "aug-cc-pvdz", 44),
        *(("C 0 0 0; C 0 0 2.35", f"aug-cc-pv{x}z", size) for x, size in zip("dtq", (138, 156, 178), strict=True)),
    ],
)
def test_size_of_the_cabs(atoms, basis, size):
    """Those of C2 are in Table 5 of the paper."""
    mol = gto.M(atom=atoms, basis=basis, unit="bohr", verbose=0)
    one_orbital = np.eye(mol.nao, 1)
    mol.charge = mol.nelectron - 2
    state = DensitySet.from_rdms(mol, one_orbital, [[2.0]], [[[[2.0]]]])
    spaces = build_spaces(state, basis_defaults.named_set(mol, basis_defaults.cabs_names(mol, None)))
    assert (spaces.orbitals, spaces.size - spaces.orbitals) == (mol.nao, size)
