"""The GVB object that users work with."""

import warnings
from collections.abc import Sequence
from copy import copy
from math import nan
from numbers import Integral, Real
from typing import Any, Self, TextIO

import numpy as np
from pyscf import gto, mcscf

from gpu_localci.errors import ConvergenceError, ConvergenceWarning, InputError
from gpu_localci.reference.bond_casscf import bond_casscf, stretched_casscf
from gpu_localci.reference.bond_orbitals import bond_orbitals
from gpu_localci.reference.bonds import counted_from_zero, intact_molecule, named_bonds
from gpu_localci.reference.build import describe
from gpu_localci.reference.carry import Snapshot
from gpu_localci.reference.casscf import GRADIENT_TOLERANCE, active_density
from gpu_localci.reference.gvb_gradients import Gradients
from gpu_localci.reference.molecule import moved
from gpu_localci.reference.orbitals import fitting_of, host_copy, innermost_scf, orthonormal
from gpu_localci.reference.scf import run_scf
from gpu_localci.report import PROGRESS, Report

_SETTINGS = ("bonds", "conv_tol_grad", "max_cycle", "verbose", "stdout")


class GVB:
    """Generalised valence bond with perfect pairing: optimised orbitals, and one coefficient ratio for each pair.

    Every keyword is also an attribute that may be changed before `run`. Energies are in hartree.

    Args:
        mf: A PySCF RHF or ROHF object, which is not changed. It supplies the Hamiltonian, exact or density-fitted,
            and the starting orbitals. If a bond is stretched, or `mf` has not converged, these come from an SCF
            at normal bond lengths instead. Open shells stay singly occupied, with parallel spins.
        bonds: A list of (atom, atom, pairs), with atoms counted from 0 and 1, 2 or 3 pairs.
        conv_tol_grad: The norm of the orbital gradient at convergence.
        max_cycle: The largest number of second-order cycles.
        verbose, stdout: As in PySCF; by default those of `mf`.

    Attributes:
        converged: If False after `run`, `e_tot` is NaN and there are no orbitals.
        e_tot: The total energy.
        mo_coeff: Natural orbitals (AOs, orbitals): `ncore` inactive ones; `ncas` active ones, which are each
            pair's strong orbital, the open shells, and each pair's weak orbital; then the virtual ones.
        mo_occ, mo_energy: Their occupations, and their diagonal elements of the Fock matrix.
        pairs: Each pair's (strong, weak) columns of `mo_coeff`, in the order of `bonds`.
        pair_coefficients: Shape (pairs, 2): the pair is c[0] strong^2 + c[1] weak^2, with c[1] negative.
        pair_overlaps: The overlap of each pair's two valence bond orbitals: near 0.8 in a bond, 0 once it is broken.
    """

    def __init__(
        self,
        mf: Any,
        bonds: Sequence[Sequence[int]],
        *,
        conv_tol_grad: float = GRADIENT_TOLERANCE,
        max_cycle: int = 100,
        verbose: int | None = None,
        stdout: TextIO | None = None,
    ) -> None:
        if isinstance(mf, mcscf.casci.CASBase) or not hasattr(mf, "get_hcore"):
            raise InputError(f"GVB starts from an RHF or ROHF object, not {type(mf).__name__}")
        host_copy(mf)  # It refuses the kinds of SCF that we cannot use.
        self._scf, self.mol = mf, mf.mol
        self.bonds, self.conv_tol_grad, self.max_cycle = bonds, conv_tol_grad, max_cycle
        self.verbose = getattr(mf, "verbose", PROGRESS) if verbose is None else verbose
        self.stdout = stdout or getattr(mf, "stdout", None)
        self._check()
        self._forget()

    def _check(self) -> None:
        if not named_bonds(self.mol, self.bonds):
            raise InputError("GVB needs at least one bond, such as bonds=[(0, 1, 1)]; with none it is the SCF")
        if not (isinstance(self.conv_tol_grad, Real) and 0 < float(self.conv_tol_grad) < 1):
            raise InputError(f"conv_tol_grad={self.conv_tol_grad!r} is not valid: give a small positive number")
        if not (isinstance(self.max_cycle, Integral) and self.max_cycle > 0):
            raise InputError(f"max_cycle={self.max_cycle!r} is not valid: give a positive whole number")

    def _forget(self) -> None:
        self.converged, self.e_tot, self.ncore, self.ncas = False, nan, 0, 0
        self.pairs: list[tuple[int, int]] = []
        self.mo_coeff: Any = None
        self.mo_occ: Any = None
        self.mo_energy: Any = None
        self.pair_coefficients, self.pair_overlaps = np.zeros((0, 2)), np.zeros(0)
        self._casscf: Any = None

    def run(self, **settings: Any) -> Self:
        """Change the given settings, compute, and return this object."""
        if unknown := sorted(set(settings) - set(_SETTINGS)):
            raise InputError(f"GVB has no setting {unknown[0]!r}: choose from {', '.join(_SETTINGS)}")
        vars(self).update(settings)
        self.kernel()
        return self

    def kernel(self, mo_coeff: np.ndarray | None = None) -> float:
        """Compute, and return `e_tot`. `mo_coeff`, ordered as the result is, replaces the automatic start."""
        self._check()
        self._forget()
        report = Report(self.stdout, self.verbose)
        try:
            with counted_from_zero():
                mc = self._optimise(mo_coeff, report)
        except ConvergenceError as error:
            cause = str(error).partition(";")[0]
            message = f"{cause}, so there is no energy: raise max_cycle, check the bonds, or pass orbitals to kernel"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
            return self.e_tot
        describe(mc, report)
        self._casscf, self.converged, self.e_tot = mc, True, float(mc.e_tot)
        self.mo_coeff, self.mo_energy, self.ncore, self.ncas = mc.mo_coeff, mc.mo_energy, mc.ncore, mc.ncas
        self.mo_occ = np.zeros(mc.mo_coeff.shape[1])
        self.mo_occ[: mc.ncore + mc.ncas] = [2] * mc.ncore + np.diag(active_density(mc)).tolist()
        self.pairs = [(mc.ncore + strong, mc.ncore + weak) for strong, weak in mc.fcisolver.pairs]
        self.pair_coefficients = np.column_stack([np.cos(mc.ci.angles), -np.sin(mc.ci.angles)])
        self.pair_overlaps = np.tan(np.pi / 4 - mc.ci.angles)
        return self.e_tot

    def _optimise(self, start: np.ndarray | None, report: Report) -> mcscf.mc1step.CASSCF:
        bonds, given = named_bonds(self.mol, self.bonds), host_copy(self._scf)
        # A bond's orbitals need not belong to irreducible representations.
        mf = innermost_scf(given).copy()
        mf.mol, mf.verbose = moved(self.mol, self.mol.atom_coords(unit="angstrom")), 0
        options: dict[str, Any] = {"paired": True, "max_cycle": self.max_cycle, "tolerance": self.conv_tol_grad}
        if start is not None:
            return bond_casscf(mf, _checked(start, mf.get_ovlp()), bonds, report, **options)
        intact, integrals = intact_molecule(mf.mol, bonds), "auto" if fitting_of(mf) is None else "df"
        usable = intact is mf.mol and given.converged and np.isin(given.mo_occ, (0, 1, 2)).all()
        start = bond_orbitals(given if usable else run_scf(intact, report, integrals=integrals), bonds, report)
        if intact is mf.mol:
            return bond_casscf(mf, start, bonds, report, **options)
        return stretched_casscf(mf, intact, start, bonds, report, integrals=integrals, **options)

    def as_casscf(self) -> mcscf.mc1step.CASSCF:
        """The result as a PySCF CASSCF object, whose `fcisolver` gives the perfect-pairing density matrices."""
        if not self.converged:
            raise InputError("the GVB has no orbitals: run it first, and check that it converged")
        mc = self._casscf.copy()
        mc.mo_coeff = self.mo_coeff
        return mc

    def make_rdm1(self) -> np.ndarray:
        """The spin-summed density matrix over the AOs."""
        return self.as_casscf().make_rdm1()

    def nuc_grad_method(self) -> Gradients:
        """The analytic nuclear gradient, for `kernel()` or PySCF's geometry optimisers."""
        return Gradients(self)

    Gradients = nuc_grad_method

    def as_scanner(self) -> "Scanner":
        """A copy that is called with each new molecule, and carries its orbitals there."""
        scanner = Scanner.__new__(Scanner)
        vars(scanner).update(vars(self))
        return scanner


class Scanner(GVB):
    """A GVB that is also a function from a geometry to the energy."""

    def __call__(self, geometry: Any) -> float:
        """`e_tot` of a molecule, or at coordinates in the unit of the last one."""
        # Optimisers move one molecule in place.
        mol = geometry.copy() if isinstance(geometry, gto.Mole) else self.mol.set_geom_(geometry, inplace=False)
        start = Snapshot.of(self._casscf).carried_to(mol) if self.converged else None
        mf = innermost_scf(host_copy(self._scf)).copy()
        for name in ("with_df", "with_x2c"):
            if getattr(mf, name, None) is not None:
                setattr(mf, name, copy(getattr(mf, name)))
        self._scf, self.mol, mf.converged = mf.reset(mol), mol, False
        return self.kernel(start)


def _checked(orbitals: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    orbitals = np.array(orbitals)
    if orbitals.ndim != 2 or len(orbitals) != len(overlap):
        raise InputError(f"mo_coeff has shape {orbitals.shape}: give all the orbitals, over {len(overlap)} AOs")
    return orthonormal(orbitals, overlap)
