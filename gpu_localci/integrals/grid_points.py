"""Small molecular grids that follow the basis set: spheres of Lebedev points in Becke's cells.

The radii span the range of the atom's own functions, so diffuse, core-valence and ECP basis sets need no tables.
A grid is fixed in the laboratory frame: it moves smoothly with the atoms, and keeps the symmetry of the axes.
"""

from typing import NamedTuple

import numpy as np
from pyscf import gto
from pyscf.data import elements, radii
from pyscf.dft import gen_grid, radi


class Fineness(NamedTuple):
    """The parameters of a grid.

    Attributes:
        step: The spacing of the spheres in ln r.
        hydrogen_degree, degree: The least degree of the angular rule in the bonding region, up to and after helium.
        margin: There, the rule's degree exceeds twice the atom's highest angular momentum by at least this much.
        inner_margin: The same near the nucleus, for the functions that reach so far in.
        core, bond: In covalent radii: within the first no neighbour is felt, and beyond the second the full rule holds.
        reach: The last sphere lies within this multiple of the functions' range. Their combinations reach farther.
        threshold: A basis drops the points at which its weighted orbital densities add up to less.
    """

    step: float
    hydrogen_degree: int
    degree: int
    margin: int
    inner_margin: int
    core: float
    bond: float
    reach: float
    threshold: float


GRIDS = {
    "coarse": Fineness(0.45, 7, 7, 3, 1, 0.3, 0.6, 1.15, 3e-4),
    "medium": Fineness(0.36, 9, 11, 5, 1, 0.25, 0.5, 1.3, 1e-4),
    "fine": Fineness(0.28, 11, 15, 7, 3, 0.2, 0.5, 1.6, 2e-5),
}

LEBEDEV = {3: 6, 5: 14, 7: 26, 9: 38, 11: 50, 15: 86, 17: 110, 19: 146, 21: 170, 23: 194, 29: 302}
"""Points by degree, of the rules whose weights are all positive."""

INSIDE, OUTSIDE = 0.02, 0.002
"""A function's range leaves out these shares of its density."""


def _ranges(mol: gto.Mole, atom: int) -> tuple[dict[int, float], float]:
    """In bohr: where the functions of each angular momentum begin, and where the last one ends."""
    r = np.geomspace(1e-5, 400, 800)
    begins: dict[int, float] = {}
    end = 0.0
    for shell in mol.atom_shell_ids(atom):
        momentum, exponents = int(mol.bas_angular(shell)), mol.bas_exp(shell)
        radial = np.exp(-np.outer(r * r, exponents)) * gto.gto_norm(momentum, exponents) @ mol.bas_ctr_coeff(shell)
        enclosed = np.cumsum(radial**2 * r[:, None] ** (2 * momentum + 3), axis=0)
        enclosed /= enclosed[-1]
        begins[momentum] = min(begins.get(momentum, np.inf), r[(enclosed.max(axis=1) > INSIDE).argmax()])
        end = max(end, r[(enclosed.min(axis=1) > 1 - OUTSIDE).argmax()])
    return begins, end


def _atomic_grid(mol: gto.Mole, atom: int, fineness: Fineness) -> tuple[np.ndarray, np.ndarray]:
    """Points around the origin and their volumes. The trapezoidal rule in x, with r = r0 exp(x - exp(-x) / 2)."""
    begins, end = _ranges(mol, atom)
    charge = elements.charge(elements._std_symbol_without_ghost(mol.atom_pure_symbol(atom)))
    size = max(radii.COVALENT[min(charge, len(radii.COVALENT) - 1)], 1.0)
    full = max(fineness.degree if charge > 2 else fineness.hydrogen_degree, 2 * max(begins) + fineness.margin)
    points, volumes = [], []
    for x in np.arange(-1, 20, fineness.step):
        r = min(begins.values()) * np.exp(x - np.exp(-x) / 2)
        if r > fineness.reach * end:
            break
        momentum = max((momentum for momentum, begin in begins.items() if begin < 1.2 * r), default=0)
        degree = 2 * momentum + (fineness.inner_margin if momentum else 1)
        if r >= fineness.core * size:
            degree = max(degree, full if fineness.bond * size <= r < 0.7 * end else full - 4)
        sphere = gen_grid.MakeAngularGrid(next((n for d, n in LEBEDEV.items() if d >= degree), LEBEDEV[29]))
        points.append(r * sphere[:, :3])
        volumes.append(4 * np.pi * r**3 * fineness.step * (1 + np.exp(-x) / 2) * sphere[:, 3])
    return np.vstack(points), np.hstack(volumes)


def molecular_grid(mol: gto.Mole, fineness: Fineness) -> tuple[np.ndarray, np.ndarray]:
    """(points, 3) coordinates in bohr and their weights, atom by atom."""
    # A centre without functions has no points, so it must not take a cell from the others.
    atoms = np.unique(mol._bas[:, gto.ATOM_OF]).tolist()
    centres = mol.copy(deep=False)
    centres._atm, centres._atom = mol._atm[atoms], [mol._atom[atom] for atom in atoms]
    kinds = {mol.atom_symbol(atom): atom for atom in atoms}
    grids = {symbol: _atomic_grid(mol, atom, fineness) for symbol, atom in kinds.items()}
    points, weights = gen_grid.get_partition(centres, grids, radi.treutler_atomic_radii_adjust)
    return points, weights.clip(0)
