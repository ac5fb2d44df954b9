"""Point groups: the energy is that of the same state without symmetry."""

from functools import cache
from io import StringIO

import numpy as np
import pytest
from pyscf import fci, mcscf, scf

import gpu_localci as gl
from tests.cases import hartree_fock, molecule

WATER = "O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59"


def without_symmetry(casci):
    mol = casci.mol
    plain = mcscf.CASCI(scf.RHF(molecule(mol.atom, mol.basis, spin=mol.spin)), casci.ncas, casci.nelecas)
    plain.mo_coeff = np.array(casci.mo_coeff)
    return plain


@cache
def water():
    return mcscf.CASCI(hartree_fock(WATER, "6-31g", symmetry=True), 2, 2)


@pytest.mark.parametrize(
    ("atoms", "spin", "cas", "keywords", "irrep"),
    [
        (WATER, 0, (2, 2), {"method": "acpf", "integrals": "df"}, "A1"),
        (WATER, 0, (2, 2), {"references": "pp"}, "A1"),
        ("O 0 0 0; H 0.5 0.6 0.6", 1, (3, 5), {}, "B"),
        ("N 0 0 0", 3, (4, 5), {"interacting": True}, "Au"),
    ],
)
def test_the_energy_does_not_depend_on_symmetry(atoms, spin, cas, keywords, irrep):
    casci = mcscf.CASCI(hartree_fock(atoms, "6-31g", spin=spin, symmetry=True), *cas)
    blocked, plain = (gl.MRCI(each, frozen=1, **keywords).run() for each in (casci, without_symmetry(casci)))
    assert blocked.e_tot == pytest.approx(plain.e_tot, abs=1e-8)
    assert blocked.reference_weight == pytest.approx(plain.reference_weight, abs=1e-4)
    assert blocked.ncsf < 0.4 * plain.ncsf
    assert blocked.irrep.startswith(irrep)


@pytest.mark.parametrize("keywords", [{}, {"use_symmetry": False}, {"local": gl.Centroids(9.0), "integrals": "exact"}])
def test_wfnsym_gives_the_excited_state(keywords):
    both = gl.MRCI(without_symmetry(water()), frozen=2, nroots=2).run()
    assert gl.MRCI(water(), frozen=2, wfnsym="B1", **keywords).run().e_tot == pytest.approx(both.e_tot[1], abs=1e-8)


def test_the_objects_own_irrep_is_the_default():
    casci = mcscf.CASCI(water()._scf, 2, 2).fix_spin_(ss=0)
    casci.fcisolver.wfnsym = "B1"
    result = gl.MRCI(casci.run(), frozen=3).run()
    assert (result.irrep, result.e_ref) == ("B1", pytest.approx(casci.e_tot, abs=1e-8))


def test_delta_is_told_from_sigma_in_a_linear_molecule():
    """With two correlated electrons MRCI is full CI. In NH, 1Delta lies below 1Sigma+, and both are A1."""
    mf = hartree_fock("N 0 0 0; H 0 0 1.04", "6-31g", spin=2, symmetry=True)
    casci, whole = mcscf.CASCI(mf, 2, (1, 1)), mcscf.CASCI(mf, mf.mol.nao - 3, (1, 1))
    whole.fcisolver = fci.direct_spin0.FCI().set(nroots=3)
    delta, _, sigma = whole.kernel()[0]
    for wfnsym, expected in (("E2x", delta), ("E2y", delta), ("A1", sigma)):
        assert gl.MRCI(casci, frozen=3, wfnsym=wfnsym).run().e_tot == pytest.approx(expected, abs=1e-8)


def test_irrep_references_are_those_listed_by_hand():
    listed = gl.MRCI(without_symmetry(water()), frozen=2, references=["20", "02"]).run()
    assert gl.MRCI(water(), frozen=2, references="irrep").run().e_tot == pytest.approx(listed.e_tot, abs=1e-8)


def test_mixed_orbitals_are_adapted():
    casci, expected = water().copy(), gl.MRCI(water(), frozen=2).run()
    casci.mo_coeff = np.array(casci.mo_coeff)
    for pair in ([2, 3], [4, 5], [6, 8]):
        casci.mo_coeff[:, pair] = casci.mo_coeff[:, pair] @ np.array([[0.8, 0.6], [-0.6, 0.8]])
    result = gl.MRCI(casci, frozen=2).run()
    assert (result.ncsf, result.e_tot) == (expected.ncsf, pytest.approx(expected.e_tot, abs=1e-8))


def test_a_field_that_breaks_the_symmetry_is_noticed():
    mf = water()._scf.copy()
    core = mf.get_hcore() + 0.01 * mf.mol.intor("int1e_r")[1]
    mf.get_hcore = lambda *_: core
    log = StringIO()
    assert gl.MRCI(mf, frozen=3, verbose=3, stdout=log).run().irrep is None
    assert "core Hamiltonian breaks C2v" in log.getvalue()
    with pytest.raises(gl.InputError, match="core Hamiltonian breaks C2v"):
        gl.MRCI(mf, wfnsym="A1").run()


def test_symmetry_on_the_gpu(gpu):
    on_gpu, on_cpu = (gl.MRCI(water(), frozen=3, device=d, max_device_memory=2000).run() for d in ("gpu", "cpu"))
    assert on_gpu.e_tot == pytest.approx(on_cpu.e_tot, abs=1e-9)


@pytest.mark.parametrize(
    ("symmetric", "keywords", "message"),
    [
        (True, {"wfnsym": "B3u"}, "no irrep of C2v"),
        (True, {"wfnsym": 17}, "no irrep of C2v"),
        (True, {"wfnsym": "A2"}, "no state of irrep A2"),
        (False, {"wfnsym": "A1"}, "symmetry=True"),
        (False, {"references": "irrep"}, "symmetry=True"),
    ],
)
def test_bad_irreps_are_refused(symmetric, keywords, message):
    with pytest.raises(gl.InputError, match=message):
        gl.MRCI(water() if symmetric else without_symmetry(water()), **keywords).run()
