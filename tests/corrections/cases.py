"""The systems of the check values: aug-cc-pVDZ, lengths in bohr."""

from functools import cache

import numpy as np
from pyscf import ao2mo, fci, mcscf

from gpu_localci.corrections.density_set import DensitySet
from tests.cases import hartree_fock


def converged(mc, orbitals=None):
    """The corrections are of first order in the error of the orbitals and of the CI vector."""
    mc.conv_tol, mc.conv_tol_grad, mc.ah_conv_tol, mc.ah_lindep = 1e-12, 1e-7, 1e-18, 1e-22
    mc.run(orbitals)
    # Without a guess, a space this small is diagonalised exactly.
    mc.ci = fci.direct_spin1.kernel(mc.get_h1eff()[0], mc.get_h2eff(), mc.ncas, mc.nelecas)[1]
    return mc


@cache
def neon():
    return hartree_fock("Ne", "aug-cc-pvdz")


@cache
def boron_hydride():
    mc = mcscf.CASSCF(hartree_fock("B 0 0 0; H 0 0 2.33", "aug-cc-pvdz", unit="bohr", symmetry=True), 5, 4)
    return converged(mc, mc.sort_mo_by_irrep({"A1": 3, "E1x": 1, "E1y": 1}))


@cache
def hydrogen():
    return converged(mcscf.CASSCF(hartree_fock("H 0 0 0; H 0 0 3", "aug-cc-pvdz", unit="bohr"), 2, 2))


def full_ci(mf, orbitals, ncore=0):
    """PySCF's full CI outside `ncore` orbitals."""
    casci = mcscf.CASCI(mf, orbitals.shape[1] - ncore, mf.mol.nelectron - 2 * ncore)
    (core, constant), size = casci.get_h1eff(orbitals), casci.ncas
    eri = ao2mo.restore(1, casci.get_h2eff(orbitals), size)
    energy, vector = fci.direct_spin1.kernel(core, eri, size, casci.nelecas, ecore=constant, pspace_size=500, tol=1e-14)
    one, two = fci.direct_spin1.make_rdm12(vector, size, casci.nelecas)
    return DensitySet.from_rdms(mf.mol, orbitals, one, two, ncore=ncore, energy=energy)


@cache
def hydrogen_full_ci():
    """In its natural orbitals, by falling occupation."""
    mf = hydrogen()._scf
    return full_ci(mf, mf.mo_coeff @ np.linalg.eigh(full_ci(mf, mf.mo_coeff).density.one)[1][:, ::-1])


@cache
def hydrogen_fluoride():
    """MPQC's test case: CASSCF(8,5)/6-31G with the 1s orbital of the RHF."""
    mf = hartree_fock("F 0 0 0; H 0 0 0.916808", "6-31g", symmetry=True)
    return converged(mcscf.CASSCF(mf, 5, 8, frozen=1))


@cache
def lithium_hydride(**keywords):
    """Small enough for any test, with a closed shell, an active space and virtual orbitals."""
    return converged(mcscf.CASSCF(hartree_fock("Li 0 0 0; H 0 0.3 2", "sto-3g", **keywords), 2, 2))


SMALL = {"cabs": "cc-pvdz", "auxbasis": "def2-svp-ri", "jkbasis": "def2-svp-ri", "device": "numpy"}
"""Cheap sets, for tests that compare two routes to one number."""
