"""An approximate orbital Hessian of the CASSCF energy that is cheap to invert.

Rotations of an active orbital can be a hundred times softer than orbital energies suggest, so each natural
orbital t gets its exact blocks, at fixed CI coefficients, over virtual and over inactive orbitals:

    H[at, bt] = 2 M[a, b] - 2 F[t, t] delta[a, b]
    H[it, jt] = 2 M[i, j] - 4 f[i, j] + (4 f[t, t] - 2 F[t, t]) delta[i, j]
                + 4 (1 - n_t) (3 (it|jt) - (ij|tt))
    M[p, q] = n_t c[p, q] + sum_vw G[t, t, v, w] (pq|vw) + (G[t, v, t, w] + G[t, v, w, t]) (pv|qw)

Here f is the Fock matrix, c that of the inactive electrons, and F the generalised one.
Inactive-virtual rotations get 4 (e_a - e_i).
"""

import numpy as np

from gpu_localci.reference.casscf_point import Point, active_exchange
from gpu_localci.reference.pair_tensor import PairTensor

SOFTEST_ACTIVE = 2e-3
SOFTEST_INACTIVE = 0.4
"""Least curvatures in hartree, which keep the steps downhill and finite far from the minimum."""


class ModelHessian:
    """The blocks at `point`, which has `ncore` inactive orbitals."""

    def __init__(self, point: Point, ncore: int, tensor: PairTensor) -> None:
        occupations, self._natural = np.linalg.eigh(point.density)
        stop = ncore + len(occupations)
        self._spaces = core, active, virtual = slice(ncore), slice(ncore, stop), slice(stop, None)
        orbitals, fock = point.orbitals, point.fock
        low, self._core = np.linalg.eigh(fock[core, core])
        high, self._virtual = np.linalg.eigh(fock[virtual, virtual])
        self._gaps = np.maximum(4 * (high[:, None] - low), SOFTEST_INACTIVE)

        self._blocks = []
        for occupation, t in zip(occupations, self._natural.T, strict=True):
            own = np.outer(t, t)
            direct = np.tensordot(own, point.pair_density, 2)
            crossed = np.tensordot(own, point.pair_density + point.pair_density.swapaxes(2, 3), ([0, 1], [0, 2]))
            densities = orbitals[:, active] @ np.array([direct, own]) @ orbitals[:, active].T
            coulomb, own_coulomb = orbitals.T @ tensor.coulomb(densities) @ orbitals
            common = 2 * (occupation * point.inactive_fock + coulomb + active_exchange(point.factors, crossed))
            common -= 2 * (t @ point.generalised_fock[active, active] @ t) * np.eye(len(fock))
            inner = common[core, core] + 4 * (
                (t @ fock[active, active] @ t) * np.eye(ncore)
                - fock[core, core]
                + (1 - occupation) * (3 * active_exchange(point.factors[core], own) - own_coulomb[core, core])
            )
            self._blocks.append((_positive_inverse(inner), _positive_inverse(common[virtual, virtual])))

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        """H^-1 g, for an antisymmetric matrix (orbitals, orbitals); zero within each space."""
        core, active, virtual = self._spaces
        step = np.zeros_like(gradient)
        canonical = self._virtual.T @ gradient[virtual, core] @ self._core
        step[virtual, core] = self._virtual @ (canonical / self._gaps) @ self._core.T
        for t, (inner, outer) in zip(self._natural.T, self._blocks, strict=True):
            step[active, core] += np.outer(t, inner @ (t @ gradient[active, core]))
            step[virtual, active] += np.outer(outer @ (gradient[virtual, active] @ t), t)
        return step - step.T


def _positive_inverse(block: np.ndarray) -> np.ndarray:
    curvatures, modes = np.linalg.eigh(block)
    return modes / np.maximum(abs(curvatures), SOFTEST_ACTIVE) @ modes.T
