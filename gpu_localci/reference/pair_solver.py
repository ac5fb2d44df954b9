"""Perfect pairing as an active-space solver, which turns a CASSCF optimiser into one for GVB.

The solver finds the pair coefficients and the rotation among the active orbitals by Newton's method. As the
energy is stationary in both, its density matrices give the other orbitals' gradient just as a CI vector's do.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import ao2mo, gto, lib
from scipy.linalg import expm

from gpu_localci.reference.pair_energy import PairEnergy

GRADIENT_TOLERANCE = 1e-7
MAX_STEPS = 200

MAX_ANGLE = 0.3
"""In radians, of one step."""

FLAT = 1e-6
"""The least curvature, in hartree. Turning the two pi pairs of a triple bond about its axis costs nothing."""

UNSTABLE = -1e-4
"""A stationary point with a curvature below this is left, unless that would bend a multiple bond."""


@dataclass(frozen=True, eq=False)
class PairState:
    """`rotation` (active orbitals, pair orbitals) and the `angles` of `PairEnergy`."""

    rotation: np.ndarray
    angles: np.ndarray
    converged: bool


class PairSolver(lib.StreamObject):
    """In the place of PySCF's `fcisolver`, for bonds of `counts` pairs each and the molecule's open shells.

    A stretched multiple bond has a lower perfect-pairing energy as equivalent bent bonds than as sigma and pi,
    only because these hide some of the error of its spin coupling. Sigma and pi are then a saddle point. The
    solver stays on it, so that a curve does not jump at whatever length rounding errors tip it over.
    """

    nroots, spin, wfnsym = 1, None, None

    def __init__(self, mol: gto.Mole, counts: Sequence[int]) -> None:
        self.mol, self.converged = mol, False
        self.energy = PairEnergy(sum(counts), abs(mol.spin))
        self.pairs = list(zip(self.energy.strong.tolist(), self.energy.weak.tolist(), strict=True))
        bond = np.append(np.repeat(np.arange(len(counts)), counts), -1)
        first, second = (self.energy.owner[indices] for indices in self.energy.rotations)
        self._bending = (first != second) & (bond[first] == bond[second])

    def dump_flags(self, verbose: Any = None) -> None:
        """PySCF asks for this; there is nothing to set."""

    def kernel(
        self, h1e: np.ndarray, eri: np.ndarray, norb: int, nelec: Any, ci0: Any = None, **options: Any
    ) -> tuple[float, PairState]:
        """The energy and the state, starting from `ci0` or else from the active orbitals as they are."""
        eri = ao2mo.restore(1, np.asarray(eri), norb)

        def point(rotation: np.ndarray, angles: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
            integrals = rotation.T @ h1e @ rotation, _transformed(eri, rotation)
            energy, angles = self.energy.best_angles(*integrals, angles)
            return energy, angles, *self.energy.derivatives(*integrals, angles)

        start = ci0 if isinstance(ci0, PairState) else PairState(np.eye(norb), np.zeros(len(self.pairs)), False)
        rotation, (energy, angles, gradient, hessian) = start.rotation, point(start.rotation, start.angles)
        radius, self.converged = MAX_ANGLE, False
        for _ in range(MAX_STEPS):
            if (step := self._step(gradient, hessian)) is None:
                self.converged = True
                break
            step *= radius / max(float(np.linalg.norm(step)), radius)
            generator = np.zeros((norb, norb))
            generator[self.energy.rotations] = step
            turned = rotation @ expm(generator - generator.T)
            trial = point(turned, angles)
            # A step may climb to a saddle point, so it is judged against the model and not by its sign.
            linear, quadratic = gradient @ step, step @ hessian @ step / 2
            if trial[0] - energy - linear - quadratic > (abs(linear) + abs(quadratic)) / 4 + 1e-12:
                radius = float(np.linalg.norm(step)) / 2
                continue
            rotation, (energy, angles, gradient, hessian), radius = turned, trial, min(2 * radius, MAX_ANGLE)
        return energy + options.get("ecore", 0.0), PairState(rotation, angles, self.converged)

    # PySCF calls this between orbital steps, in place of its own approximate update.
    approx_kernel = kernel

    def make_rdm1(self, state: PairState, *_: Any) -> np.ndarray:
        """D[t, u] over the active orbitals."""
        return state.rotation * (2 * self.energy.coefficients(state.angles) ** 2) @ state.rotation.T

    def make_rdm12(self, state: PairState, *_: Any) -> tuple[np.ndarray, np.ndarray]:
        """D[t, u] and G[t, u, v, w] over the active orbitals."""
        return self.make_rdm1(state), _transformed(self.energy.densities(state.angles)[1], state.rotation.T)

    def _step(self, gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray | None:
        """Newton's step, made to go downhill in all but the bending modes. None at the solution."""
        curvatures, modes = np.linalg.eigh(hessian)
        lengths = -(gradient @ modes) / np.maximum(abs(curvatures), FLAT)
        bending = (modes[self._bending] ** 2).sum(axis=0) > 0.5
        if np.linalg.norm(gradient) < GRADIENT_TOLERANCE:
            unstable = np.flatnonzero((curvatures < UNSTABLE) & ~bending)
            return MAX_ANGLE * modes[:, unstable[0]] if len(unstable) else None
        lengths[bending & (curvatures < -FLAT) & (abs(lengths) < MAX_ANGLE)] *= -1
        return modes @ lengths.clip(-MAX_ANGLE, MAX_ANGLE)


def is_paired(reference: Any) -> bool:
    """Whether this is a CASSCF object that holds a GVB."""
    return isinstance(getattr(reference, "fcisolver", None), PairSolver)


def _transformed(tensor: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    for _ in range(4):
        tensor = np.tensordot(tensor, matrix, (0, 0))
    return tensor
