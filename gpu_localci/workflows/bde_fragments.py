"""The two fragments of a broken bond: apart in one supermolecule, and each on its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyscf import gto
from scipy import linalg

from gpu_localci.errors import ConvergenceError, InputError
from gpu_localci.reference.bond_orbitals import FULL_BOND, atom_rows, atomic_orbitals
from gpu_localci.reference.bonds import Bond
from gpu_localci.reference.carry import Snapshot, nearest_rotation
from gpu_localci.reference.casscf import active_density, active_orbitals
from gpu_localci.reference.molecule import moved
from gpu_localci.reference.recipe import Recipe
from gpu_localci.workflows.geometry import Coordinate, geometry_of, split_at

SEPARATION = 100.0
"""In angstrom. An ion and a dipole of 1 debye still attract each other by 0.007 kcal/mol."""

SHARED = 0.1
"""The most by which a fragment's electrons or orbitals may miss a whole number."""


@dataclass(frozen=True, eq=False)
class Fragment:
    """Some `atoms` of the molecule as a `mol` of their own, with the `recipe` and `start` of its reference."""

    atoms: np.ndarray
    mol: gto.Mole
    recipe: Recipe
    start: Snapshot | None

    def solved(self, reference: Any) -> "Fragment":
        """The fragment at the geometry, and with the orbitals, of a converged reference."""
        return replace(self, mol=reference.mol, start=Snapshot.of(reference))

    def with_multiplicity(self, multiplicity: int, kind: str) -> "Fragment":
        """Another spin state in the same active orbitals, of which the lowest and highest form its pairs.

        Equal active spaces balance the states' correlation (Walter 2003, section III). A spin that these
        orbitals cannot carry gets an ROHF.
        """
        electrons, orbitals = self.recipe.active_size(self.mol)
        mol = self.mol.copy()
        mol.spin = multiplicity - 1
        check_multiplicity(mol)
        plain = Recipe(integrals=self.recipe.integrals)
        if mol.spin > min(electrons, 2 * orbitals - electrons):
            return Fragment(self.atoms, mol, plain, None)
        return Fragment(self.atoms, mol, _recipe(plain, kind, electrons, orbitals, mol.spin), self.start)


def check_multiplicity(mol: gto.Mole) -> None:
    """Raise InputError if a fragment cannot have its spin."""
    highest = min(mol.nelectron, 2 * mol.nao - mol.nelectron)
    if mol.spin > highest or (mol.nelectron - mol.spin) % 2:
        raise InputError(
            f"the fragment {formula(mol)} has {mol.nelectron} electrons, so it cannot have multiplicity "
            f"{mol.spin + 1}; give an {'even' if highest % 2 else 'odd'} one up to {highest + 1}"
        )


def check_whole_bond(reference: Any, bond: Bond) -> None:
    """Raise InputError if the atoms share more pairs than the bond makes active, since the others could not break."""
    mol = reference.mol
    local = atomic_orbitals(mol).T @ mol.intor("int1e_ovlp")
    between = local[atom_rows(mol, bond.first)] @ reference.make_rdm1() @ local[atom_rows(mol, bond.second)].T
    if (found := int(np.count_nonzero(linalg.svdvals(between) > FULL_BOND))) > bond.pairs:
        raise InputError(
            f"bond {bond} leaves out some of the {found} electron pairs that its atoms share, so it cannot break; "
            f"name it {replace(bond, pairs=min(found, 3))}"
        )


def formula(mol: gto.Mole) -> str:
    """Such as C2H5 or H3N+, in Hill's order."""
    symbols = [mol.atom_pure_symbol(atom) for atom in range(mol.natm)]
    order = sorted(set(symbols), key=lambda symbol: ("C" in symbols and symbol not in ("C", "H"), symbol))
    counts = "".join(symbol + str(symbols.count(symbol)) * (symbols.count(symbol) > 1) for symbol in order)
    return counts + "+" * mol.charge + "-" * -mol.charge


def sides(mol: gto.Mole, bond: Bond) -> tuple[np.ndarray, np.ndarray]:
    """The atoms that stay with the bond's first atom, and with its second."""
    second = split_at(geometry_of(mol), bond.first, bond.second)
    return np.flatnonzero(~second), np.flatnonzero(second)


def pulled_apart(mol: gto.Mole, bond: Bond, separation: float = SEPARATION) -> gto.Mole:
    """The molecule with the bond rigidly stretched to `separation` angstrom."""
    return moved(mol, Coordinate((bond.first, bond.second)).moved(geometry_of(mol), separation).coordinates)


def assembled(supermolecule: gto.Mole, fragments: Sequence[Fragment]) -> gto.Mole:
    """The supermolecule with the fragments' own geometries, each laid over the place that it had."""
    xyz = supermolecule.atom_coords(unit="angstrom")
    for fragment in fragments:
        own, centre = fragment.mol.atom_coords(unit="angstrom"), xyz[fragment.atoms].mean(axis=0)
        own -= own.mean(axis=0)
        xyz[fragment.atoms] = centre + own @ nearest_rotation((xyz[fragment.atoms] - centre).T @ own).T
    return moved(supermolecule, xyz)


def fragment_of(supermolecule: Any, atoms: np.ndarray, recipe: Recipe) -> Fragment:
    """A fragment with the charge, state and orbitals that it has in the reference of the separated molecule."""
    mol = part(supermolecule.mol, atoms)
    rows = np.concatenate([np.arange(*ends) for ends in supermolecule.mol.aoslice_by_atom()[atoms, 2:]])
    values, vectors = linalg.eigh(mol.intor("int1e_ovlp"))
    root = vectors * np.sqrt(values)
    inactive = root.T @ supermolecule.mo_coeff[rows, : supermolecule.ncore]
    active = root.T @ active_orbitals(supermolecule)[rows]
    density = active @ active_density(supermolecule) @ active.T
    counts = np.array([np.vdot(inactive, inactive), np.vdot(active, active), np.trace(density)])
    if np.abs(counts - counts.round()).max() > SHARED:
        raise ConvergenceError(
            f"the separated fragments still share electrons ({formula(mol)} has {2 * counts[0] + counts[2]:.2f}); "
            "name all the pairs of the bond, or follow it with a scan"
        )
    closed, orbitals, electrons = map(int, counts.round())
    # Its eigenvalues are 4 for inactive orbitals, 1 more than the occupation for active ones, and else 0.
    ranks, ordered = linalg.eigh(-(4 * inactive @ inactive.T + active @ active.T + density))
    mol.charge = int(mol.atom_charges().sum()) - 2 * closed - electrons
    mol.spin = int(np.count_nonzero(abs(ranks + 2) < 0.5))
    start = Snapshot(mol.atom_coords(unit="angstrom"), vectors / np.sqrt(values) @ ordered)
    plain = Recipe(integrals=recipe.integrals)
    return Fragment(atoms, mol, _recipe(plain, recipe.kind, electrons, orbitals, mol.spin), start)


def part(mol: gto.Mole, atoms: np.ndarray) -> gto.Mole:
    """Some of the atoms as a neutral molecule of the lowest spin, in the same basis set."""
    piece = moved(mol, mol.atom_coords(unit="angstrom"))
    piece.atom = [(mol.atom_symbol(atom), mol.atom_coord(atom, unit="angstrom")) for atom in atoms]
    piece.charge, piece.spin, piece.magmom, piece.nelectron = 0, None, [], None
    return piece.build(dump_input=False, parse_arg=False)


def _recipe(plain: Recipe, kind: str, electrons: int, orbitals: int, spin: int) -> Recipe:
    if electrons == orbitals == spin:
        return plain
    return replace(plain, kind=kind if electrons == orbitals else "casscf", cas=(electrons, orbitals))
