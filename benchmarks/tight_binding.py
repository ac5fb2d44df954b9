"""Thermal terms from GFN2-xTB (`pip install tblite`): seconds, where a Hartree-Fock Hessian takes minutes."""

from types import SimpleNamespace

import numpy as np
from pyscf import gto
from pyscf.hessian import thermo

from gpu_localci.reference.minimise import minimise
from gpu_localci.reference.molecule import moved
from gpu_localci.report import Report
from gpu_localci.workflows.bde_thermal import FREE_ROTOR, PUSH, RESTARTS

STEP = 0.005
"""In bohr, of the central differences."""


def thermal_terms(mol: gto.Mole) -> dict[str, object]:
    """The zero-point energy and H(298.15 K) in hartree, and the frequencies, of which imaginary ones are negative."""
    from tblite.interface import Calculator

    calculator = Calculator("GFN2-xTB", mol.atom_charges(), mol.atom_coords(), charge=mol.charge, uhf=mol.spin)
    calculator.set("verbosity", 0)
    calculator.set("accuracy", 0.01)
    # The usual smearing would average the Jahn-Teller states of a radical such as methoxy.
    calculator.set("temperature", 1e-5)
    state = calculator.singlepoint()

    def at(coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        calculator.update(coordinates)
        calculator.singlepoint(state)
        return float(state.get("energy")), state.get("gradient")

    for _ in range(RESTARTS + 1):
        mol = minimise(mol, lambda trial: at(trial.atom_coords()), Report(verbose=0), tolerance=1e-7)
        xyz, steps = mol.atom_coords(), STEP * np.eye(3 * mol.natm).reshape(-1, mol.natm, 3)
        hessian = np.array([at(xyz + step)[1] - at(xyz - step)[1] for step in steps]) / (2 * STEP)
        modes = thermo.harmonic_analysis(mol, hessian.reshape(mol.natm, 3, -1, 3).swapaxes(1, 2), imaginary_freq=False)
        if modes["freq_wavenumber"][0] > -FREE_ROTOR:
            break
        mode = modes["norm_mode"][0]
        mol = moved(mol, mol.atom_coords(unit="angstrom") + PUSH * mode / np.linalg.norm(mode))
    else:
        raise RuntimeError(f"no minimum was found; the lowest frequency is {modes['freq_wavenumber'][0]:.0f}")
    terms = thermo.thermo(SimpleNamespace(mol=mol, e_tot=0.0), abs(modes["freq_au"]))
    return {"zero_point": terms["ZPE"][0], "enthalpy": terms["H_tot"][0], "frequencies": list(modes["freq_wavenumber"])}
