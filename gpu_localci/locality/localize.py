"""Boys and Pipek-Mezey localisation."""

import numpy as np
from pyscf import gto
from scipy.optimize import linear_sum_assignment

from gpu_localci.errors import InputError
from gpu_localci.locality.functional import boys, pipek_mezey
from gpu_localci.locality.maximize import maximize, refine

FUNCTIONALS = {"boys": boys, "pipek-mezey": pipek_mezey}

MAX_STARTS = 8
AGREEING_STARTS = 3
"""Stability only shows a maximum to be local, so the search goes on until this many starts reach the best."""

SINGLE_START_ABOVE = 64
"""Orbitals. A restart redraws all groups of a large molecule at once, which costs much and rarely gains."""

SAME_MAXIMUM = 1e-8


def check_method(method: object) -> None:
    """Raise InputError unless `method` names a localisation."""
    if not isinstance(method, str) or method not in FUNCTIONALS:
        raise InputError(f"Unknown localization {method!r}; use {' or '.join(map(repr, FUNCTIONALS))}.")


def localize(mol: gto.Mole, orbitals: np.ndarray, method: str = "boys") -> np.ndarray:
    """The orthogonal (n, n) matrix U for which `orbitals @ U` is localised.

    The localised orbitals depend only on the space that `orbitals` spans. They are sorted along the
    molecule's long axis, so that orbitals close in space have close indices.

    Args:
        mol: The molecule.
        orbitals: Orthonormal orbitals, (AOs, n).
        method: "boys" maximises sum_i |<i|r|i>|^2; "pipek-mezey", the sum of squared Mulliken populations.

    Raises:
        ConvergenceError: If no stable maximum is reached.
    """
    check_method(method)
    n = orbitals.shape[1]
    if n < 2:
        return np.eye(n)
    functional = FUNCTIONALS[method](mol, orbitals)
    projection = orbitals.T @ mol.intor_symmetric("int1e_ovlp")
    rng = np.random.default_rng(0)
    best, best_value, agreeing = np.eye(n), -np.inf, 0
    for _ in range(1 if n > SINGLE_START_ABOVE else MAX_STARTS):
        # Symmetry-adapted orbitals sit on saddle points, hence a random start. Drawing it in the AO basis
        # makes it independent of the incoming rotation.
        u, _, vt = np.linalg.svd(projection @ rng.standard_normal(orbitals.shape))
        rotation = u @ vt @ maximize(functional.rotated(u @ vt), rng)
        value = functional.rotated(rotation).value
        if value > best_value + SAME_MAXIMUM:
            best, best_value, agreeing = rotation, value, 0
        agreeing += value > best_value - SAME_MAXIMUM
        if agreeing == AGREEING_STARTS:
            break
    return best[:, _spatial_order(mol, centroids(mol, orbitals @ best))]


def localize_like(mol: gto.Mole, orbitals: np.ndarray, start: np.ndarray, method: str = "boys") -> np.ndarray:
    """As `localize`, but for the maximum nearest to the orbitals `start` (AOs, n), in their order and signs.

    Along a path this keeps to one maximum, where a fresh search would jump whenever another became higher.
    """
    if orbitals.shape[1] < 2:
        return np.eye(orbitals.shape[1])
    overlap = orbitals.T @ mol.intor_symmetric("int1e_ovlp") @ start
    u, _, vt = np.linalg.svd(overlap)
    rotation = refine(FUNCTIONALS[method](mol, orbitals), u @ vt, np.random.default_rng(0))
    match = overlap.T @ rotation
    rows, columns = linear_sum_assignment(match**2, maximize=True)
    return rotation[:, columns] * np.where(match[rows, columns] < 0, -1.0, 1.0)


def centroids(mol: gto.Mole, orbitals: np.ndarray) -> np.ndarray:
    """<i|r|i> of the (AOs, n) `orbitals`: (n, 3), in bohr, in the frame of `mol.atom_coords()`."""
    with mol.with_common_origin((0, 0, 0)):
        return np.sum(orbitals * (mol.intor_symmetric("int1e_r") @ orbitals), axis=1).T


def _spatial_order(mol: gto.Mole, points: np.ndarray) -> np.ndarray:
    """Indices that sort `points` along the principal axes of the atoms, the longest first."""
    centre = mol.atom_coords().mean(axis=0)
    atoms = mol.atom_coords() - centre
    axes = np.linalg.eigh(atoms.T @ atoms)[1]
    # Rounding lets the next axis, and not noise, decide between mirror images.
    return np.lexsort(np.round((points - centre) @ axes, 3).T)
