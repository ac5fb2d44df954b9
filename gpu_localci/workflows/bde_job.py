"""The checked input of a bond dissociation energy."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from pyscf import gto

from gpu_localci.errors import InputError
from gpu_localci.reference.bonds import Bond
from gpu_localci.reference.recipe import Recipe
from gpu_localci.reference.scf import resolve_integrals
from gpu_localci.workflows.bde_fragments import check_multiplicity, part, sides
from gpu_localci.workflows.bde_thermal import ThermalLevel
from gpu_localci.workflows.geometry import Coordinate, bond_graph, geometry_of
from gpu_localci.workflows.methods import METHODS, check_methods

APPROACHES = ("supermolecule", "fragments")

SIZE_EXTENSIVE = ("acpf", "acpf2", "aqcc", "cepa0", "reference")
"""Exactly or nearly, so that a molecule may be compared with the sum of its parts."""


@dataclass(frozen=True, kw_only=True, eq=False)
class BondJob:
    """The arguments of `bde`. Making one raises InputError for whatever can be refused without computing."""

    mol: gto.Mole
    recipe: Recipe
    method: str
    keywords: dict[str, Any]
    approach: str
    multiplicities: Sequence[int] | None
    relax: bool
    thermal: ThermalLevel | None

    def __post_init__(self) -> None:
        self.recipe.check(self.mol)
        self._check_bond()
        self._check_method()
        if self.multiplicities is not None:
            self._check_multiplicities(self.multiplicities)
        if self.thermal is not None:
            self.thermal.check(self.mol)

    @property
    def bond(self) -> Bond:
        return self.recipe.bonds[0]

    def settings(self) -> dict[str, Any]:
        """Those that are not the method's, ready for JSON, with atoms counted from 1."""
        mol, thermal = self.mol, self.thermal
        return {
            "symbols": list(geometry_of(mol).symbols),
            "coordinates": (mol.atom_coords(unit="angstrom").round(9) + 0.0).tolist(),
            "cart": bool(mol.cart),
            "charge": int(mol.charge),
            "multiplicity": int(mol.spin) + 1,
            "scf_integrals": resolve_integrals(mol, self.recipe.integrals),
            "reference": self.recipe.kind,
            "break_bond": [str(self.bond)],
            "approach": self.approach,
            "fragment_multiplicities": None if self.multiplicities is None else list(map(int, self.multiplicities)),
            "relax": bool(self.relax),
            "thermal": thermal and thermal.level,
            "temperature": thermal and thermal.temperature,
            "frequency_scale": thermal and thermal.frequency_scale,
        }

    def _check_bond(self) -> None:
        geometry, atoms = geometry_of(self.mol), (self.bond.first, self.bond.second)
        sides(self.mol, self.bond)
        if not bond_graph(geometry)[atoms]:
            raise InputError(
                f"atoms {atoms[0] + 1} and {atoms[1] + 1} are not bonded "
                f"({Coordinate(atoms).measure(geometry.coordinates):.2f} angstrom apart); give the intact molecule"
            )

    def _check_method(self) -> None:
        check_methods([self.method], self.keywords)
        if METHODS[self.method].single_reference:
            usable = ", ".join(name for name, method in METHODS.items() if not method.single_reference)
            raise InputError(f"{self.method} has one reference, which cannot describe a broken bond; use {usable}")
        if self.approach not in APPROACHES:
            raise InputError(f"unknown approach {self.approach!r}; use {' or '.join(APPROACHES)}")
        if self.approach == "fragments" and self.method not in SIZE_EXTENSIVE:
            raise InputError(
                f"{self.method} is not size-extensive, so separate fragments would lie too low; use the method "
                "acpf, or the supermolecule approach"
            )
        if self.keywords.get("wfnsym") is not None or self.keywords.get("nroots", 1) != 1:
            raise InputError("a bond energy is that of the lowest state, without symmetry; leave out nroots and wfnsym")
        if self.approach == "fragments" or self.multiplicities is not None:
            frozen: Any = self.keywords.get("frozen")
            if not (isinstance(frozen, str) or np.size(frozen) == 0 or (np.ndim(frozen) == 0 and not frozen)):
                raise InputError("frozen orbitals of the molecule do not say which a fragment has; give auto or 0")
            if not isinstance(self.keywords.get("references"), str | None):
                raise InputError("the molecule's occupation strings do not fit its fragments; give pp or rci, or none")

    def _check_multiplicities(self, given: Any) -> None:
        listed = list(given) if np.iterable(given) else []
        if len(listed) != 2 or not all(isinstance(m, Integral) and int(m) > 0 for m in listed):
            raise InputError(f"{given!r} are not the fragments' multiplicities; give two positive numbers, such as 2,2")
        # How an ion's charge divides is known only once it has been pulled apart.
        for atoms, multiplicity in zip(sides(self.mol, self.bond), given, strict=True) if not self.mol.charge else ():
            piece = part(self.mol, atoms)
            piece.spin = multiplicity - 1
            check_multiplicity(piece)
