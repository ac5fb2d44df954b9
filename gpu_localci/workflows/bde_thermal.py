"""Zero-point and thermal energies at a cheap level: an ideal gas of rigid rotors and harmonic oscillators."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import dft, gto, scf
from pyscf.hessian import thermo

from gpu_localci.errors import ConvergenceError, InputError
from gpu_localci.reference.basis_sets import check_basis
from gpu_localci.reference.carry import Snapshot
from gpu_localci.reference.minimise import TOLERANCE, minimise
from gpu_localci.reference.molecule import build_molecule, moved
from gpu_localci.report import Report
from gpu_localci.workflows.bde_fragments import formula
from gpu_localci.workflows.geometry import geometry_of

LEVEL = "hf/6-31g*"

FREE_ROTOR = 100.0
"""In 1/cm. A smaller imaginary frequency is taken as real: either way the mode adds RT to the enthalpy."""

RESTARTS = 2
"""Times that a saddle point is left along its imaginary mode, by a step of PUSH angstrom."""
PUSH = 0.3

STRAIGHT = 0.02
"""In angstrom. Atoms this close to one line are a linear molecule, which has one vibration more."""

CONTAMINATED = 0.1
"""The share by which <S^2> may be too large without a warning."""


@dataclass(frozen=True, eq=False)
class ThermalTerms:
    """Of one molecule, in hartree above the bottom of its well at the cheap level.

    Attributes:
        zero_point: The zero-point energy.
        enthalpy: H(T), with the zero-point energy.
        frequencies: After scaling, in 1/cm.
        coordinates, hessian: The minimum, in angstrom, and its force constants (3 atoms, 3 atoms) in atomic units.
    """

    zero_point: float
    enthalpy: float
    frequencies: np.ndarray
    coordinates: np.ndarray
    hessian: np.ndarray


@dataclass(frozen=True)
class ThermalLevel:
    """`level` is "hf/BASIS" or "FUNCTIONAL/BASIS", unrestricted for open shells. `temperature` is in kelvin."""

    level: str = LEVEL
    temperature: float = 298.15
    frequency_scale: float = 1.0

    def check(self, mol: gto.Mole) -> None:
        """Raise InputError unless PySCF has this level for the molecule's elements."""
        if not isinstance(self.level, str) or self.level.count("/") != 1 or not all(self.level.split("/")):
            raise InputError(f"thermal level {self.level!r} is not METHOD/BASIS; write it as {LEVEL} or b3lyp/6-31g*")
        for name in ("temperature", "frequency_scale"):
            if not (isinstance(value := getattr(self, name), int | float) and 0 < value < np.inf):
                raise InputError(f"{name}={value!r} is not valid: give a positive number")
        method, basis = self.level.split("/")
        try:
            dft.libxc.parse_xc(method)
        except (KeyError, ValueError, NotImplementedError):
            raise InputError(f"unknown method in the thermal level {self.level!r}; use hf or a functional") from None
        try:
            check_basis(basis, geometry_of(mol).symbols)
        except InputError as error:
            raise InputError(f"the thermal level {self.level} cannot be used: {error}") from None

    def terms(
        self, mol: gto.Mole, report: Report, orbitals: Snapshot | None = None, *, tolerance: float = TOLERANCE
    ) -> ThermalTerms:
        """Relax the molecule at this level and analyse it. `orbitals`, in the basis of `mol`, select the state."""
        geometry = geometry_of(mol)
        cheap = build_molecule(
            geometry.symbols,
            geometry.coordinates,
            basis=self.level.split("/")[1],
            cart=bool(mol.cart),
            charge=mol.charge,
            multiplicity=mol.spin + 1,
            max_memory=mol.max_memory,
        )
        mf, guess = self._mean_field(cheap), None
        if orbitals is not None and np.array_equal(cheap.atom_charges(), mol.atom_charges()):
            occupied = scf.addons.project_mo_nr2nr(mol, orbitals.orbitals[:, : mol.nelec[0]], cheap)
            spins = np.array([occupied[:, :count] @ occupied[:, :count].T for count in mol.nelec])
            guess = spins if mol.spin else spins.sum(axis=0)

        def evaluate(at: gto.Mole) -> tuple[float, np.ndarray]:
            nonlocal mf, guess
            mf = self._mean_field(at).run(guess)
            if not mf.converged:
                mf = mf.newton().run(mf.mo_coeff, mf.mo_occ).undo_soscf()
            if not mf.converged:
                raise ConvergenceError(f"{self.level} did not converge for {formula(mol)}; use another thermal level")
            guess = mf.make_rdm1()
            return mf.e_tot, mf.nuc_grad_method().kernel()

        if mol.natm == 1:
            translation = 2.5 * thermo.nist.BOLTZMANN * self.temperature / thermo.nist.HARTREE2J
            return ThermalTerms(0.0, translation, np.zeros(0), geometry.coordinates, np.zeros((3, 3)))
        for _ in range(RESTARTS + 1):
            cheap = minimise(cheap, evaluate, report, tolerance=tolerance)
            hessian = mf.Hessian().kernel()
            mf.mol = cheap = _straightened(cheap)
            modes = thermo.harmonic_analysis(cheap, hessian, imaginary_freq=False)
            if modes["freq_wavenumber"].min() > -FREE_ROTOR:
                return self._analysed(mf, hessian, modes, report)
            report.warn(
                f"{formula(mol)} relaxed to a saddle point at {self.level}, which is now left; the electronic energy "
                "may belong to one too, so start from a less symmetric geometry"
            )
            mode = modes["norm_mode"][modes["freq_wavenumber"].argmin()]
            cheap = moved(cheap, cheap.atom_coords(unit="angstrom") + PUSH * mode / np.linalg.norm(mode))
        raise ConvergenceError(f"no minimum of {formula(mol)} was found at {self.level}; use another thermal level")

    def _mean_field(self, mol: gto.Mole) -> Any:
        method = self.level.split("/")[0]
        if method.lower() == "hf":
            mf = scf.uhf.UHF(mol) if mol.spin else scf.hf.RHF(mol)
        else:
            mf = dft.uks.UKS(mol, method) if mol.spin else dft.rks.RKS(mol, method)
        return mf.set(chkfile=None, max_cycle=100)

    def _analysed(self, mf: Any, hessian: np.ndarray, modes: dict[str, np.ndarray], report: Report) -> ThermalTerms:
        mol, pure = mf.mol, mf.mol.spin * (mf.mol.spin + 2) / 4
        if mol.spin and (square := mf.spin_square()[0]) > (1 + CONTAMINATED) * pure:
            report.warn(
                f"{formula(mol)} has <S^2> = {square:.2f} at {self.level} in place of {pure:.2f}, which distorts its "
                "frequencies; a thermal level such as b3lyp/6-31g* suffers less"
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # from the entropy, which is not used
            terms = thermo.thermo(mf, self.frequency_scale * abs(modes["freq_au"]), self.temperature)
        return ThermalTerms(
            zero_point=float(terms["ZPE"][0]),
            enthalpy=float(terms["H_tot"][0] - mf.e_tot),
            frequencies=self.frequency_scale * abs(modes["freq_wavenumber"]),
            coordinates=mol.atom_coords(unit="angstrom"),
            hessian=hessian.transpose(0, 2, 1, 3).reshape(3 * mol.natm, -1),
        )


def _straightened(mol: gto.Mole) -> gto.Mole:
    """A nearly linear molecule exactly on its axis, as PySCF needs it; any other as it is."""
    xyz = mol.atom_coords(unit="angstrom")
    centre = xyz.mean(axis=0)
    axis = np.linalg.svd(xyz - centre)[2][0]
    line = centre + np.outer((xyz - centre) @ axis, axis)
    return moved(mol, line) if np.abs(xyz - line).max() < STRAIGHT else mol
