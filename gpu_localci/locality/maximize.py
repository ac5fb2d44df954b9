"""Maximisation of a localisation functional: Jacobi sweeps, Newton steps, and a test of stability."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm

from gpu_localci.errors import ConvergenceError
from gpu_localci.locality.functional import Functional

MAX_SWEEPS = 30
MAX_NEWTON_STEPS = 500
MAX_INNER_STEPS = 5000
MAX_ESCAPES = 20

HANDOVER_GAIN = 1e-3
"""A Jacobi sweep that raises f by less has found the basin, where Newton's method is faster."""

GRADIENT_TOLERANCE = 1e-11
"""A local energy is not stationary in the orbitals, so their error enters it in first order."""

FLAT_CURVATURE = 1e-7
"""Smaller curvatures count as flat: atoms and linear molecules have directions where f is constant."""

LONGEST_STEP = 0.3
"""Radians."""

ROUNDING = 100 * np.finfo(float).eps


def maximize(functional: Functional, rng: np.random.Generator) -> np.ndarray:
    """The (n, n) rotation to a maximum of f at which the Hessian has no positive eigenvalue."""
    return refine(functional, jacobi_sweeps(functional), rng)


def refine(functional: Functional, rotation: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Converge `rotation` to a maximum, leaving any saddle point along its unstable direction."""
    for _ in range(MAX_ESCAPES):
        rotation = _newton(functional, rotation)
        # Conjugate gradients cannot reduce the residual along a direction of the wrong curvature without
        # meeting such a direction. So converging for a random right-hand side shows that there is none.
        noise = rng.standard_normal(rotation.shape)
        direction, stable = _solve(functional.rotated(rotation), noise - noise.T, FLAT_CURVATURE, 1e-7)
        if stable:
            return rotation
        rotation = rotation @ expm(direction * (LONGEST_STEP / np.abs(direction).max()))
    raise _failure("kept ending on saddle points")


def jacobi_sweeps(functional: Functional) -> np.ndarray:
    """A rotation near a maximum. Each pair of orbitals in turn is rotated by its best angle.

    f(angle) = f(0) + a (1 - cos 4 angle) + b sin 4 angle, with a = sum_A Q_ij^2 - (Q_ii - Q_jj)^2 / 4 and
    b = sum_A Q_ij (Q_ii - Q_jj).
    """
    n, m = functional.left.shape
    rows = np.hstack([functional.left, functional.right, np.eye(n)])
    left, right, sums = slice(0, m), slice(m, 2 * m), functional.group_sums
    for _ in range(MAX_SWEEPS):
        gain = 0.0
        for pairs in _round_robin(n):
            block = rows[pairs]
            i, j = block[:, 0], block[:, 1]
            coupling = sums(i[:, left] * j[:, right] + j[:, left] * i[:, right]) / 2
            gap = sums(i[:, left] * i[:, right] - j[:, left] * j[:, right])
            a, b = np.sum(coupling**2 - gap**2 / 4, axis=1), np.sum(coupling * gap, axis=1)
            amplitude = np.hypot(a, b)
            # Where f is flat the angle would be rounding noise.
            angle = np.where(amplitude > FLAT_CURVATURE, np.arctan2(b, -a) / 4, 0.0)
            cos, sin = np.cos(angle), np.sin(angle)
            rows[pairs] = np.stack([cos, sin, -sin, cos], axis=1).reshape(-1, 2, 2) @ block
            gain += np.sum(a + amplitude)
        if gain < HANDOVER_GAIN:
            break
    return rows[:, 2 * m :].T


def _round_robin(n: int) -> Iterator[np.ndarray]:
    """All pairs of n orbitals, in rounds (pairs, 2) of disjoint pairs that can be rotated at once."""
    seats = np.arange(n + n % 2)
    half = len(seats) // 2
    for _ in range(len(seats) - 1):
        pairs = np.stack([seats[:half], seats[: half - 1 : -1]], axis=1)
        yield pairs[pairs.max(axis=1) < n]
        seats[1:] = np.roll(seats[1:], 1)


def _newton(functional: Functional, rotation: np.ndarray) -> np.ndarray:
    """Climb from `rotation` to a stationary point by damped Newton steps."""
    here = functional.rotated(rotation)
    tolerance = max(GRADIENT_TOLERANCE, ROUNDING * np.sum(here.diagonals**2, axis=1).max())
    for _ in range(MAX_NEWTON_STEPS):
        gradient = here.gradient()
        error = np.abs(gradient).max()
        if error < tolerance:
            return rotation
        # The shift keeps steps along flat directions short, and vanishes with the gradient.
        step, definite = _solve(here, gradient, max(error / 10, FLAT_CURVATURE / 100), 1e-3)
        longest = np.abs(step).max()
        if longest > LONGEST_STEP or not definite:
            step *= np.copysign(LONGEST_STEP / longest, np.vdot(step, gradient))
        while (there := functional.rotated(trial := rotation @ expm(step))).value < here.value * (1 - ROUNDING):
            step /= 2
        rotation, here = trial, there
    raise _failure(f"stopped at a gradient of {error:.1e}")


def _solve(here: Functional, target: np.ndarray, shift: float, reduction: float) -> tuple[np.ndarray, bool]:
    """Solve (shift - Hessian) K = target by conjugate gradients, until the residual falls by `reduction`.

    Returns:
        (K, True), or (a direction in which the matrix is not positive, False).
    """
    diagonal = np.abs(here.hessian_diagonal()) + shift
    solution, residual = np.zeros_like(target), target.copy()
    direction = residual / diagonal
    product = np.vdot(residual, direction)
    goal = reduction * np.linalg.norm(target)
    for _ in range(MAX_INNER_STEPS):
        image = shift * direction - here.hessian_times(direction)
        curvature = np.vdot(direction, image)
        if curvature <= 0:
            return direction, False
        solution += product / curvature * direction
        residual -= product / curvature * image
        if np.linalg.norm(residual) <= goal:
            return solution, True
        scaled = residual / diagonal
        previous, product = product, np.vdot(residual, scaled)
        direction = scaled + product / previous * direction
    raise _failure("could not solve its Newton equations")


def _failure(cause: str) -> ConvergenceError:
    return ConvergenceError(f"Orbital localisation {cause}; try the other localization method, or local=None.")
