"""The two transformations of the pseudospectral method: R from orbitals to a grid, and Q back (Reynolds 1996, II C).

The weights are shared between them, R[g, a] = sqrt(w_g) phi_a(r_g), so that plain quadrature would be Q = R.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pyscf import gto
from scipy import linalg

from gpu_localci.errors import InputError
from gpu_localci.integrals.grid_points import GRIDS, molecular_grid
from gpu_localci.integrals.three_index import BATCH

DAMPING = 0.03
"""The penalty on the fitted coefficient of a normalised dealiasing function. Without it, combinations that the
grid cannot tell apart would make Q large."""

RESOLVED = 0.05
"""The least share of any orbital's norm that the grid must find."""

MOST_DROPPED = 0.1
"""The charge that screening may drop in all. It protects an orbital that is spread thinly over many points."""


class GridFit(NamedTuple):
    """Host arrays: (points, 3) coordinates in bohr, and Q and R as (points, orbitals), with Q^T R = 1."""

    points: np.ndarray
    q: np.ndarray
    r: np.ndarray


def significant(charges: np.ndarray, threshold: float) -> np.ndarray:
    """The numbers of the points that hold at least `threshold` of the charge of some normalised orbitals."""
    ascending = np.sort(charges)
    affordable = ascending[min(int(np.searchsorted(np.cumsum(ascending), MOST_DROPPED)), len(charges) - 1)]
    # Points that are equivalent by symmetry stay or go together.
    return np.flatnonzero(charges >= min(threshold, 0.999 * affordable))


def with_dealiasing(mol: gto.Mole) -> gto.Mole:
    """The molecule's functions, followed by those that a potential's gradient makes of its valence functions.

    These have the smallest two exponents of each angular momentum, or one of the highest, and one unit more.
    """
    basis = {}
    for atom in np.unique(mol._bas[:, gto.ATOM_OF]).tolist():
        exponents: dict[int, set[float]] = {}
        for shell in mol.atom_shell_ids(atom):
            exponents.setdefault(int(mol.bas_angular(shell)), set()).update(mol.bas_exp(shell).tolist())
        basis[mol.atom_symbol(atom)] = [
            [momentum + 1, [exponent, 1.0]]
            for momentum, listed in exponents.items()
            for exponent in sorted(listed)[: 1 + (momentum < max(exponents))]
        ]
    extended = mol.copy(deep=False)
    atoms = [atom for atom in mol._atom if atom[0] in basis]
    _, shells, extended._env = gto.make_env(atoms, basis, mol._env)
    owners = np.array([n for n, atom in enumerate(mol._atom) if atom[0] in basis])
    shells[:, gto.ATOM_OF] = owners[shells[:, gto.ATOM_OF]]
    extended._bas = np.vstack([mol._bas, shells])
    return extended


def fit_size(mol: gto.Mole, orbitals: int, grid: str) -> int:
    """Elements that `fit_grid` takes at its peak."""
    points, functions = len(molecular_grid(mol, GRIDS[grid])[1]), with_dealiasing(mol).nao_nr()
    return 3 * points * orbitals + 5 * functions**2 + 2 * min(BATCH, points * functions)


def _values(mol: gto.Mole, points: np.ndarray, weights: np.ndarray) -> Iterator[np.ndarray]:
    """sqrt(w_g) chi(r_g) for all functions, in batches of points."""
    step = max(1, BATCH // mol.nao_nr())
    for start in range(0, len(points), step):
        yield mol.eval_gto("GTOval", points[start : start + step]) * np.sqrt(weights[start : start + step, None])


def fit_grid(mol: gto.Mole, orbitals: np.ndarray, grid: str, *, dealias: bool = True) -> GridFit:
    """Q and R for the orthonormal columns of `orbitals`.

    Q^T takes a function on the grid to its coefficients of these orbitals, in a least-squares fit by them and by
    F, the parts of all other functions that are orthogonal to them. With the damping d,

        Q = P (R^T P)^-1,   P = R - F (F^T F + d)^-1 F^T R.
    """
    fineness = GRIDS[grid]
    points, weights = molecular_grid(mol, fineness)
    r = np.vstack([values @ orbitals for values in _values(mol, points, weights)])
    kept = significant(np.einsum("ga,ga->g", r, r), fineness.threshold)
    points, weights, r = points[kept], weights[kept], r[kept]
    if not np.linalg.eigvalsh(r.T @ r)[0] > RESOLVED:
        finer = "choose a finer grid, or " * (grid != list(GRIDS)[-1])
        raise InputError(
            f"the {grid} grid does not resolve all virtual orbitals of this basis set: {finer}use integrals='df'"
        )
    rest = r.copy()
    if dealias:
        extended = with_dealiasing(mol)
        overlap = extended.intor_symmetric("int1e_ovlp")
        inside, norms = orbitals.T @ overlap[: len(orbitals)], np.sqrt(overlap.diagonal())

        def others() -> Iterator[tuple[slice, np.ndarray]]:
            start = 0
            for values in _values(extended, points, weights):
                rows, start = slice(start, start + len(values)), start + len(values)
                yield rows, (values - r[rows] @ inside) / norms

        metric, mixed = DAMPING * np.eye(len(norms)), np.zeros(inside.shape[::-1])
        for rows, f in others():
            metric += f.T @ f
            mixed += f.T @ r[rows]
        coefficients = linalg.cho_solve(linalg.cho_factor(metric, overwrite_a=True), mixed)
        for rows, f in others():
            rest[rows] -= f @ coefficients
    return GridFit(points, rest @ np.linalg.inv(r.T @ rest), r)
