"""A checked PySCF molecule from symbols and coordinates."""

from collections.abc import Sequence

import numpy as np
from pyscf import gto
from pyscf.data import nist, radii
from scipy.spatial import KDTree

from gpu_localci.errors import InputError
from gpu_localci.reference.basis_sets import check_basis, core_potentials

MIN_DISTANCE = 0.25
"""In angstrom: a third of the shortest bond, far up any repulsive wall."""

MAX_ATOMS, MAX_FUNCTIONS = 2_000, 10_000
"""The fitted integrals of the reference alone would take a terabyte there."""


def build_molecule(
    symbols: Sequence[str],
    coordinates: np.ndarray,
    *,
    basis: str,
    cart: bool = False,
    charge: int = 0,
    multiplicity: int | None = None,
    max_memory: float | None = None,
) -> gto.Mole:
    """Build a silent molecule, with the core potentials that its basis set needs.

    Args:
        symbols: Element symbols.
        coordinates: Shape (atoms, 3), in angstrom.
        basis: The name of a basis set in PySCF's library.
        cart: Use Cartesian functions.
        charge: Total charge.
        multiplicity: 2S + 1. The default is the lowest that the number of electrons allows.
        max_memory: For PySCF's own steps, in MB.
    """
    if len(symbols) > MAX_ATOMS:
        raise InputError(f"{len(symbols):,} atoms are beyond the limit of {MAX_ATOMS:,}; use a smaller model")
    check_apart(symbols, coordinates)
    check_basis(basis, symbols)
    mol = gto.M(
        atom=list(zip(symbols, coordinates.tolist(), strict=True)),
        unit="angstrom",
        basis=basis,
        ecp=core_potentials(basis, symbols),
        cart=cart,
        spin=None,
        max_memory=max_memory,
        verbose=0,
        parse_arg=False,
    )
    if mol.nao > MAX_FUNCTIONS:
        raise InputError(f"{mol.nao:,} basis functions are beyond the limit of {MAX_FUNCTIONS:,}; use a smaller set")
    electrons = int(mol.atom_charges().sum()) - charge
    mol.charge, mol.spin = charge, _unpaired_electrons(electrons, mol.nao, charge, multiplicity)
    return mol


def check_apart(symbols: Sequence[str], coordinates: np.ndarray) -> None:
    """Raise InputError if two of the (atoms, 3) coordinates, in angstrom, overlap."""
    overlapping = KDTree(coordinates).query_pairs(MIN_DISTANCE)
    if overlapping:
        i, j = min(overlapping)
        raise InputError(
            f"atoms {i + 1} ({symbols[i]}) and {j + 1} ({symbols[j]}) overlap, "
            f"{np.linalg.norm(coordinates[i] - coordinates[j]):.3f} angstrom apart; "
            "remove a repeated atom, or give the coordinates in angstrom"
        )


def moved(mol: gto.Mole, coordinates: np.ndarray) -> gto.Mole:
    """A silent copy at other `coordinates` (atoms, 3) in angstrom, without point-group symmetry."""
    copy = mol.copy()
    copy.verbose, copy.symmetry, copy.unit = 0, False, "angstrom"
    copy.topgroup = copy.groupname = "C1"
    copy.symm_orb = copy.irrep_id = copy.irrep_name = None
    return copy.set_geom_(np.array(coordinates, dtype=float), unit="angstrom")


def covalent_radii(mol: gto.Mole) -> np.ndarray:
    """Single-bond radii of the atoms, in angstrom."""
    numbers = [gto.charge(mol.atom_pure_symbol(atom)) for atom in range(mol.natm)]
    return radii.COVALENT[np.minimum(numbers, len(radii.COVALENT) - 1)] * nist.BOHR


def relative_distances(mol: gto.Mole, coordinates: np.ndarray) -> np.ndarray:
    """Distances (atoms, atoms) over the sums of covalent radii, infinite on the diagonal."""
    radius = covalent_radii(mol)
    ratio = np.linalg.norm(coordinates[:, None] - coordinates, axis=-1) / (radius[:, None] + radius)
    np.fill_diagonal(ratio, np.inf)
    return ratio


def looks_like_bohr(mol: gto.Mole) -> bool:
    """Whether no atom has a bond, and every atom would have one if the coordinates were in bohr."""
    nearest = relative_distances(mol, mol.atom_coords(unit="angstrom")).min(axis=1)
    return bool(np.all((nearest > 1.35) & (nearest * nist.BOHR < 1.25)))


def _unpaired_electrons(electrons: int, orbitals: int, charge: int, multiplicity: int | None) -> int:
    if electrons < 1:
        raise InputError(f"charge {charge} leaves no electrons; lower it")
    if electrons > 2 * orbitals:
        raise InputError(
            f"charge {charge} gives {electrons} electrons, but the basis holds {2 * orbitals}; "
            "check the charge, or use a larger basis set"
        )
    lowest, highest = electrons % 2 + 1, min(electrons, 2 * orbitals - electrons) + 1
    if multiplicity is None:
        return lowest - 1
    if not lowest <= multiplicity <= highest or (multiplicity - lowest) % 2:
        raise InputError(
            f"multiplicity {multiplicity} is impossible with {electrons} electrons (charge {charge}); use an "
            f"{'odd' if lowest == 1 else 'even'} one from {lowest} to {highest}, or change the charge"
        )
    return multiplicity - 1
