"""The PNO presets against our own nonlocal energies, with the same fitted integrals and a frozen core.

    python benchmarks/accuracy.py [case ...]

The presets were fixed on the cases marked "training", before the others were run.
"""

import sys
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from common import KCAL, Results, molecule, print_table
from pyscf import gto
from scipy.sparse.csgraph import connected_components

from gpu_localci.backend.select import select_backend
from gpu_localci.calculation import Calculation
from gpu_localci.options import Options
from gpu_localci.reference.bonds import Bond
from gpu_localci.reference.build import bond_reference, scf_reference
from gpu_localci.reference.orbitals import read_reference
from gpu_localci.report import Report

METHODS = ("ci", "acpf")
PRESETS = ("loose", "normal", "tight")
SEPARATION = 6.0
"""Bond length of the dissociated geometries, in angstrom."""


class Case(NamedTuple):
    geometry: str
    basis: str
    training: bool
    bond: Bond | None = None
    spin: int = 0


CASES = {
    "butane C-C": Case("alkane_c04", "cc-pvdz", True, Bond(1, 2)),
    "methanol C-O": Case("methanol", "cc-pvtz", True, Bond(0, 1)),
    "ethylene C=C": Case("ethylene", "cc-pvdz", True, Bond(0, 1, 2)),
    "propyl radical": Case("propyl", "cc-pvdz", True, spin=1),
    "benzene": Case("benzene", "cc-pvdz", True),
    "isobutane C-H": Case("isobutane", "cc-pvdz", False, Bond(0, 2)),
    "methylamine C-N": Case("methylamine", "aug-cc-pvdz", False, Bond(0, 1)),
    "N-methylacetamide": Case("n-methylacetamide", "cc-pvdz", False),
    "triplet acetaldehyde": Case("acetaldehyde_triplet", "aug-cc-pvdz", False, spin=2),
    "ethane": Case("alkane_c02", "cc-pvtz", False),
    "octane": Case("alkane_c08", "cc-pvdz", False),
}


def dissociated(mol: gto.Mole, bond: Bond) -> gto.Mole:
    """The molecule with the fragments on either side of the bond pulled apart rigidly."""
    xyz = mol.atom_coords(unit="angstrom")
    bonded = np.linalg.norm(xyz[:, None] - xyz, axis=2) < 1.6
    bonded[bond.first, bond.second] = bonded[bond.second, bond.first] = False
    fragment, axis = connected_components(bonded)[1], xyz[bond.second] - xyz[bond.first]
    xyz[fragment == fragment[bond.second]] += axis * (SEPARATION / np.linalg.norm(axis) - 1)
    return mol.set_geom_(xyz, unit="angstrom", inplace=False)


@lru_cache(maxsize=1)
def reference(case: Case, apart: bool) -> Any:
    mol, quiet = molecule(case.geometry, case.basis, spin=case.spin), Report(verbose=0)
    if case.bond is None:
        return scf_reference(mol, quiet, integrals="df")
    return bond_reference(dissociated(mol, case.bond) if apart else mol, [case.bond], quiet, integrals="df")


def correlation_energies(case: Case, apart: bool, local: str | None) -> dict[str, float]:
    """By method. The methods share one set-up, which the public interface would repeat."""
    options = Options(local=local, integrals="df", conv_tol=1e-6)
    orbitals = read_reference(reference(case, apart), "auto")
    calculation = Calculation(orbitals, options, select_backend("auto"), Report(verbose=0))
    calculation.plan_sigma()
    calculation.load()
    energies = {"ncsf": float(calculation.layout.size)}
    for method in METHODS:
        calculation.options = replace(options, method=method)
        solution = calculation.solve()
        if not solution.step.converged:
            raise RuntimeError(f"{case} did not converge with {method}")
        (result,) = solution.results
        energies |= {method: result.correlation, f"{method} estimate": result.estimate}
    return energies


def main() -> None:
    shares, bonds = [], []
    for name in sys.argv[1:] or CASES:
        case, results, errors = CASES[name], Results(f"accuracy {name}"), []
        for apart in (False, True) if case.bond else (False,):
            runs = {
                local: results.get(f"{apart} {local}", correlation_energies, case, apart, local)
                for local in (None, *PRESETS)
            }
            errors.append(np.array([[runs[p][m] - runs[None][m] for m in METHODS] for p in PRESETS]))
            percentages = 100 * errors[-1] / [runs[None][method] for method in METHODS]
            label = name + ", broken" * apart + " (training)" * case.training
            shares.append((label, case.basis, *(f"{value:+.3f}" for value in percentages.ravel())))
        if case.bond:
            bonds.append((name, case.basis, *(f"{value:+.2f}" for value in KCAL * (errors[1] - errors[0]).ravel())))
    columns = [f"{preset} {method}" for preset in PRESETS for method in METHODS]
    print_table(["Error in E(corr) / %", "Basis", *columns], shares)
    print_table(["Error in De / kcal/mol", "Basis", *columns], bonds)


if __name__ == "__main__":
    main()
