"""Reading a density exchange file."""

from math import nan
from pathlib import Path

import numpy as np
from pyscf import gto

from gpu_localci.corrections.density_set import TOLERANCE, Density, DensitySet, check_orbitals
from gpu_localci.corrections.sparse_density import SparseDensity, element_keys
from gpu_localci.errors import InputError
from gpu_localci.io.density.molecule import read_molecule
from gpu_localci.io.density.sections import Section, read_sections

_EQUAL = {2: "p q and q p", 4: "p q r s, r s p q, q p s r and s r q p"}


def _elements(section: Section, rank: int, orbitals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Distinct keys and their values. Elements that symmetry makes equal may all be listed, if they are equal."""
    indices, values, lines = section.tables[rank].arrays()
    if (outside := ~np.isin(indices, orbitals).all(axis=0)).any():
        raise InputError(
            f"{section.path}, line {lines[outside][0]}: an orbital is not among the open ones of [{section.name}]; "
            "count orbitals from 1, as in [orbitals], and list no element of a closed one"
        )
    positions, size = np.searchsorted(orbitals, indices), len(orbitals)
    keys = element_keys(list(positions), size) if rank == 4 else positions.max(axis=0) * size + positions.min(axis=0)
    distinct, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    if len(unequal := np.flatnonzero(np.abs(values - values[first][inverse]) > TOLERANCE)):
        raise InputError(
            f"{section.path}, lines {lines[first[inverse[unequal[0]]]]} and {lines[unequal[0]]}: [{section.name}] has "
            f"the wrong symmetry, since the elements {_EQUAL[rank]} must be equal; give that of a real wave function"
        )
    return distinct, values[first]


def _density(section: Section, mol: gto.Mole, count: int, geminals: np.ndarray) -> Density:
    closed, orbitals = section.orbitals("closed", count), section.orbitals("open", count)
    name, size = f"{section.path}: [{section.name}]", len(orbitals)
    if len(both := np.intersect1d(closed, orbitals)):
        raise InputError(f"{name} has orbital {both[0] + 1} both closed and open; list it once")
    partial = "elements" in section.settings and section.choice("elements", ("all", "geminal")) == "geminal"
    two, (keys, values) = SparseDensity(*_elements(section, 4, orbitals), size), _elements(section, 2, orbitals)
    one, every, inside = np.zeros((size, size)), np.arange(size), mol.nelectron - 2 * len(closed)
    if len(keys):
        one[np.divmod(keys, size)] = one.T[np.divmod(keys, size)] = values
    elif size and (partial or inside < 2):
        raise InputError(f"{name} needs the one-particle elements, which the others do not determine here; add them")
    elif size:
        one = sum(two(every, every, r, r)[:, :, 0, 0] for r in every[:, None]) / (inside - 1)
    density = Density(closed, orbitals, one, two, geminals if partial else None)
    density.check(mol.nelectron, mol.spin, name)
    return density


def read_density(path: str | Path) -> DensitySet:
    """The state in a density exchange file, for `R12`.

    Raises:
        InputError: If the file is malformed, the orbitals are not orthonormal, or a density has the wrong trace or
            symmetry.
    """
    sections = read_sections(path)
    mol, mo_coeff = read_molecule(sections)
    state, count = sections["state"], mo_coeff.shape[1]
    state.required("geminals")
    geminals = state.orbitals("geminals", count)
    reference = density = _density(sections["density"], mol, count, geminals)
    if "reference density" in sections:
        reference = _density(sections["reference density"], mol, count, geminals)
    for name, orbitals in (("geminals", geminals), ("[reference density]", reference.occupied)):
        if len(empty := np.setdiff1d(orbitals, density.occupied)):
            raise InputError(
                f"{path}: orbital {empty[0] + 1} of {name} is neither closed nor open in [density]; add it"
            )
    check_orbitals(mol, mo_coeff, density.occupied.tolist(), f"{path}: the orbitals")
    energy = state.number("energy") if "energy" in state.settings else nan
    return DensitySet(mol, mo_coeff, density, reference, geminals, energy)
