"""The functional that Boys and Pipek-Mezey localisation maximise, with its derivatives.

Both are f = sum_A sum_i (Q^A_ii)^2 for symmetric matrices Q^A over the orbitals: the three components of the
position (bohr), or the Mulliken populations of each atom. The Q^A are held in factored form,

    Q^A_ij = 1/2 sum_{m in A} (L_im R_jm + R_im L_jm),

because one dense matrix per atom would make every Pipek-Mezey step grow with the number of atoms.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyscf import gto


@dataclass(frozen=True, eq=False)
class Functional:
    """f at one set of orbitals. Derivatives are by K_ij = -K_ji in orbitals @ exp(K), as (n, n) matrices.

    Attributes:
        left, right: L and R, (n, m).
        starts: The first m of each A, ascending.
    """

    left: np.ndarray
    right: np.ndarray
    starts: np.ndarray

    def rotated(self, rotation: np.ndarray) -> "Functional":
        """The functional at orbitals @ rotation."""
        return Functional(rotation.T @ self.left, rotation.T @ self.right, self.starts)

    def group_sums(self, terms: np.ndarray) -> np.ndarray:
        """Sum over m in A: (n, m) -> (n, A)."""
        return np.add.reduceat(terms, self.starts, axis=1)

    @cached_property
    def diagonals(self) -> np.ndarray:
        """Q^A_ii, (n, A)."""
        return self.group_sums(self.left * self.right)

    @property
    def value(self) -> float:
        """f."""
        return float(np.sum(self.diagonals**2))

    def gradient(self) -> np.ndarray:
        """df/dK_ij = 4 sum_A Q^A_ij (Q^A_jj - Q^A_ii)."""
        return 4 * (self._weighted - self._weighted.T)

    def hessian_diagonal(self) -> np.ndarray:
        """d2f/dK_ij^2 = sum_A 16 (Q^A_ij)^2 - 4 (Q^A_ii - Q^A_jj)^2, as a symmetric matrix."""
        total = np.zeros((len(self.left),) * 2)
        lefts, rights = (np.split(factor, self.starts[1:], axis=1) for factor in (self.left, self.right))
        for left, right, diagonal in zip(lefts, rights, self.diagonals.T, strict=True):
            product = left @ right.T
            total += 4 * ((product + product.T) ** 2 - (diagonal[:, None] - diagonal) ** 2)
        return total

    def hessian_times(self, step: np.ndarray) -> np.ndarray:
        """The Hessian applied to an antisymmetric K, from Q -> Q + [Q, K] + [[Q, K], K] / 2."""
        left, right = step.T @ self.left, step.T @ self.right
        change = self._spread(self.group_sums(left * self.right + self.left * right))
        weights = self._weights
        total = self.left @ (self.right * change + right * weights).T
        total += self.right @ (self.left * change + left * weights).T
        total -= self._weighted @ step + step @ self._weighted
        return 2 * (total - total.T)

    def _spread(self, values: np.ndarray) -> np.ndarray:
        """Repeat for each m in A: (n, A) -> (n, m)."""
        return np.repeat(values, np.diff(self.starts, append=self.left.shape[1]), axis=1)

    @cached_property
    def _weights(self) -> np.ndarray:
        return self._spread(self.diagonals)

    @cached_property
    def _weighted(self) -> np.ndarray:
        """sum_A Q^A_ij Q^A_jj."""
        return (self.left @ (self.right * self._weights).T + self.right @ (self.left * self._weights).T) / 2


def boys(mol: gto.Mole, orbitals: np.ndarray) -> Functional:
    """The sum of squared centroids of the (AOs, n) `orbitals`, in bohr^2."""
    n = orbitals.shape[1]
    # The maximum does not depend on the origin, but the rounding errors grow with the distance from it.
    with mol.with_common_origin(mol.atom_coords().mean(axis=0)):
        position = orbitals.T @ mol.intor_symmetric("int1e_r") @ orbitals
    return Functional(np.tile(np.eye(n), 3), np.hstack(list(position)), n * np.arange(3))


def pipek_mezey(mol: gto.Mole, orbitals: np.ndarray) -> Functional:
    """The sum of squared Mulliken atomic populations of the (AOs, n) `orbitals`."""
    first, end = mol.aoslice_by_atom()[:, 2:].T
    left = np.ascontiguousarray(orbitals.T)
    return Functional(left, left @ mol.intor_symmetric("int1e_ovlp"), first[end > first])
