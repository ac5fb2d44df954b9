"""DIIS within a trust radius, for the few amplitudes that a hybrid method updates."""

from collections import deque
from collections.abc import Callable
from math import inf, isfinite

import numpy as np

from gpu_localci.solver.davidson import Step

HISTORY = 16

LARGEST_MOVE, SMALLEST_MOVE = 0.3, 1e-3
"""Bounds of the trust radius: how far any amplitude may move from its value at the best point so far."""

NEAR = 1e-2
"""A longer extrapolation is refused if it runs against the plain update."""

RESIDUAL_PER_ENERGY = 10.0
"""The residual norm must be below this multiple of `conv_tol`, because the energy's error is linear in it."""


def solve(
    evaluate: Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]],
    start: np.ndarray,
    *,
    conv_tol: float,
    max_cycle: int,
    observe: Callable[[Step], None],
) -> Step:
    """Find a zero of the residual, and return the last step.

    `evaluate(amplitudes)` gives the energy, the residual, and positive estimates of its derivatives.
    A point that is much worse than the best still informs the extrapolation, but halves the radius.
    """
    history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=HISTORY)
    point, best, least, radius, previous = start, start, inf, LARGEST_MOVE, 0.0
    for number in range(1, max_cycle + 1):
        energy, residual, slopes = evaluate(point)
        norm, change, previous = float(np.linalg.norm(residual)), energy - previous, energy
        step = Step(number, energy, change, norm, abs(change) < conv_tol and norm < RESIDUAL_PER_ENERGY * conv_tol)
        observe(step)
        if step.converged or not isfinite(norm):
            break
        if norm < least:
            best, least, radius = point, norm, min(2 * radius, LARGEST_MOVE)
        elif norm > 2 * least:
            radius = max(min(radius, np.abs(point - best).max()) / 2, SMALLEST_MOVE)
        history.append((point, residual))
        target = _extrapolated(history, slopes)
        if (target - point) @ residual > 0 and np.abs(target - point).max() > NEAR:
            # Extrapolation finds any root, also an excited state's. Only the ground state's attracts plain updates.
            history = deque([history[-1]], maxlen=HISTORY)
            best, least, radius, target = point, inf, LARGEST_MOVE, point - residual / slopes
        move = target - best
        point = best + move * radius / max(np.abs(move).max(), radius)
    return step


def _extrapolated(history: deque[tuple[np.ndarray, np.ndarray]], slopes: np.ndarray) -> np.ndarray:
    """The Jacobi update of the combination of past points for which that update is shortest."""
    points, residuals = (np.array(column) for column in zip(*history, strict=True))
    updates = residuals / slopes
    targets = points - updates
    # Differences of neighbours, scaled to one, stay well conditioned as the updates shrink by many orders.
    differences = np.diff(updates, axis=0)
    scales = np.maximum(np.linalg.norm(differences, axis=1), np.finfo(float).tiny)[:, None]
    weights = np.linalg.lstsq((differences / scales).T, updates[-1], rcond=1e-8)[0]
    return targets[-1] - weights @ (np.diff(targets, axis=0) / scales)
