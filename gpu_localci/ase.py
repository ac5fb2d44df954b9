"""A calculator for the Atomic Simulation Environment. It needs the extra `ase`."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from pyscf import gto

from gpu_localci.errors import InputError
from gpu_localci.reference.bonds import named_bonds
from gpu_localci.reference.carry import Snapshot
from gpu_localci.reference.molecule import build_molecule
from gpu_localci.reference.recipe import Recipe
from gpu_localci.report import WARNINGS, Report
from gpu_localci.workflows.forces import STEP, Point, solve_point

try:
    from ase import units
    from ase.calculators.calculator import Calculator, PropertyNotImplementedError, all_changes
except ModuleNotFoundError as error:
    if error.name != "ase":
        raise
    raise ModuleNotFoundError("gpu_localci.ase needs ASE: pip install 'gpu_localci[ase]'", name="ase") from None

FOLLOWED = 0.3
"""In angstrom. After a smaller move of every atom, the reference starts from the last one's orbitals."""


class LocalCI(Calculator):
    """Energies in eV, dipole moments in e angstrom, and forces in eV / angstrom.

    Forces are central differences: they cost 6 N more energies for N atoms.

    Args:
        basis, cart: The name of a basis set in PySCF's library, and whether its functions are Cartesian.
        charge, multiplicity: By default from the sums of the atoms' initial charges and magnetic moments.
        bonds: (atom, atom, pairs), counted from 0, to make active. Or `cas`: (electrons, orbitals).
        reference: "casscf", "gvb-pp" or "gvb-rci".
        scf_integrals: "auto", "exact" or "df".
        method: As on the command line.
        root: With `nroots`, the state whose properties are returned, counted from 0.
        step: Of the central differences, in angstrom.
        verbose: As in PySCF.
        Any other keyword goes to the method, as `local` does. `frozen` is "auto" by default.

    Attributes:
        solver: The `MRCI`, or the like, of the last geometry.
    """

    implemented_properties: ClassVar[list[str]] = ["energy", "free_energy", "forces", "dipole"]  # type: ignore[misc]
    default_parameters: ClassVar[dict[str, Any]] = {  # type: ignore[misc]
        "basis": "cc-pvdz",
        "cart": False,
        "charge": None,
        "multiplicity": None,
        "bonds": None,
        "cas": None,
        "reference": "casscf",
        "scf_integrals": "auto",
        "method": "ci",
        "root": 0,
        "step": STEP,
        "verbose": WARNINGS,
    }
    discard_results_on_any_change = True
    _point: Point | None = None

    @property
    def solver(self) -> Any:
        return self._point.outcome.solver if self._point else None

    def reset(self) -> None:
        """Forget the results and the orbitals."""
        super().reset()
        self._point = None

    def todict(self, skip_default: bool = True) -> dict[str, Any]:
        """The parameters for a trajectory file, which holds only JSON."""
        parameters = super().todict(skip_default)
        if not isinstance(parameters.get("local"), str | None):
            parameters["local"] = repr(parameters["local"])
        return parameters

    def calculate(
        self, atoms: Any = None, properties: Sequence[str] = ("energy",), system_changes: Sequence[str] = all_changes
    ) -> None:
        """Fill `results`. Raises ConvergenceError rather than return an unconverged number."""
        super().calculate(atoms, properties, system_changes)
        if system_changes or self._point is None or "energy" not in self.results:
            self.results = {}
            self._point = self._solve()
            self.results = dict.fromkeys(("energy", "free_energy"), self._point.energy * units.Hartree)
        if "dipole" in properties:
            if not hasattr(self.solver, "dipole"):
                raise PropertyNotImplementedError(f"{self._point.method} gives no dipole moment; use a CI method")
            self.results["dipole"] = self.solver.dipole(self._point.root) * units.Bohr
        if "forces" in properties:
            self.results["forces"] = self._point.forces(self.parameters["step"]) * units.Hartree

    def _solve(self) -> Point:
        given, mol = self.parameters, self._molecule()
        recipe = Recipe(
            kind=given["reference"],
            bonds=named_bonds(mol, given["bonds"]) if given["bonds"] else (),
            cas=tuple(given["cas"]) if given["cas"] else None,
            integrals=given["scf_integrals"],
        )
        keywords = {"frozen": "auto"} | {name: given[name] for name in given.keys() - self.default_parameters.keys()}
        report = Report(verbose=given["verbose"])
        return solve_point(mol, recipe, given["method"], keywords, given["root"], report, self._nearby(mol))

    def _molecule(self) -> gto.Mole:
        atoms, given = self.atoms, self.parameters
        if atoms.pbc.any():
            raise InputError("periodic systems are not supported; for a molecule in a box, set atoms.pbc = False")
        if not len(atoms) or not atoms.numbers.all() or not np.isfinite(atoms.positions).all():
            raise InputError("there must be atoms, all of them elements at finite positions; remove dummy atoms")
        unpaired = round(float(np.linalg.norm(atoms.get_initial_magnetic_moments().sum(axis=0))))
        return build_molecule(
            atoms.get_chemical_symbols(),
            atoms.positions,
            basis=given["basis"],
            cart=given["cart"],
            charge=round(float(atoms.get_initial_charges().sum())) if given["charge"] is None else given["charge"],
            multiplicity=unpaired + 1 if unpaired and given["multiplicity"] is None else given["multiplicity"],
        )

    def _nearby(self, mol: gto.Mole) -> Snapshot | None:
        """The last orbitals, if they are this molecule's at a neighbouring geometry."""
        if self._point is None:
            return None
        last = self._point.reference.mol
        if (last.elements, last.nelec) != (mol.elements, mol.nelec):
            return None
        moves = np.linalg.norm(last.atom_coords(unit="angstrom") - mol.atom_coords(unit="angstrom"), axis=1)
        return Snapshot.of(self._point.reference) if moves.max() < FOLLOWED else None
