"""CASSCF by limited-memory BFGS, for screened fitted integrals.

A step needs one update of the inactive field and the integrals of the active orbitals, where PySCF's
second-order steps transform all orbitals and build tens of Fock matrices. The CI is solved at every point.
"""

from collections import deque
from collections.abc import Callable

import numpy as np
from pyscf import mcscf

from gpu_localci.reference.casscf_hessian import ModelHessian
from gpu_localci.reference.casscf_point import EnergySurface, Point
from gpu_localci.reference.core_field import SLACK
from gpu_localci.reference.progress import Progress

ENERGY_TOLERANCE = 1e-8
"""On the gain expected of the next step: along a soft rotation a small gradient is not enough."""

STEPS_PER_CYCLE = 4
"""Steps allowed for each of the `max_cycle_macro` second-order cycles that they replace."""

MAX_ANGLE = 0.4
"""In radians, of one step. Longer ones can carry the active orbitals off their bond."""

STALE_ANGLE = 0.2
"""The model Hessian is rebuilt when the orbitals have turned this far."""

STARTING_GRADIENT = 1e-2
"""About that of good starting orbitals. It sets the accuracy of the first point."""

HISTORY = 20


def optimise(mc: mcscf.mc1step.CASSCF, start: np.ndarray, progress: Progress) -> np.ndarray:
    """Fill in the results of `mc` as its `kernel` would, and return the Fock matrix over the active orbitals.

    Only a point evaluated afresh in double precision counts as converged.
    """
    surface, tensor = EnergySurface(mc), mc.with_df.tensor
    space = np.searchsorted([mc.ncore, mc.ncore + mc.ncas], np.arange(start.shape[1]), side="right")
    free = space[:, None] > space

    def matrix(vector: np.ndarray) -> np.ndarray:
        lower = np.zeros(free.shape)
        lower[free] = vector
        return lower - lower.T

    def model(vector: np.ndarray) -> np.ndarray:
        return hessian.solve(matrix(vector))[free]

    point = surface(start, SLACK * STARTING_GRADIENT)
    hessian = ModelHessian(point, mc.ncore, tensor)
    history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=HISTORY)
    turned, radius, mc.converged = 0.0, MAX_ANGLE, False
    for cycle in range(STEPS_PER_CYCLE * mc.max_cycle_macro):
        if turned > STALE_ANGLE:
            hessian, turned = ModelHessian(point, mc.ncore, tensor), 0.0
        gradient = point.gradient[free]
        # PySCF's gradient is half the derivative.
        norm = float(np.linalg.norm(gradient)) / 2
        progress(cycle + 1, point.energy, norm)
        step = -_inverse_hessian(gradient, history, model)
        if norm < mc.conv_tol_grad and -(gradient @ step) / 2 < ENERGY_TOLERANCE:
            if not point.tolerance:
                mc.converged = True
                break
            # The last step comes free with the build that confirms it.
            tolerance = 0.0
        else:
            tolerance = SLACK * min(max(norm, mc.conv_tol_grad), 0.1)
        step *= radius / max(float(np.linalg.norm(step)), radius)
        angle = float(np.linalg.norm(step))

        trial = surface(_rotated(point.orbitals, matrix(step)), tolerance)
        change = trial.gradient[free] - gradient
        rise = trial.energy - point.energy
        if abs(rise) < trial.uncertainty + point.uncertainty:
            rise = float(step @ (gradient + change / 2))
        if rise > ENERGY_TOLERANCE and tolerance:
            radius = angle / 2
            history.clear()
            if point.tolerance > tolerance:
                # The error of its gradient may be what pointed uphill.
                point = surface(point.orbitals, tolerance)
            continue
        if step @ change > 0:
            history.append((step, change))
        else:
            history.clear()
        point, turned, radius = trial, turned + angle, min(2 * radius, MAX_ANGLE)
    return _store(mc, point)


def _inverse_hessian(
    gradient: np.ndarray,
    history: deque[tuple[np.ndarray, np.ndarray]],
    model: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """H^-1 g by the two-loop recursion, from the model's inverse and pairs (step, change of the gradient)."""
    vector, weights = gradient.copy(), []
    for step, change in reversed(history):
        weights.append(step @ vector / (step @ change))
        vector -= weights[-1] * change
    vector = model(vector)
    for (step, change), weight in zip(history, reversed(weights), strict=True):
        vector += (weight - change @ vector / (step @ change)) * step
    return vector


def _rotated(orbitals: np.ndarray, generator: np.ndarray) -> np.ndarray:
    """C (1 + X/2) / (1 - X/2): orthogonal, equal to C exp(X) to second order, and cheaper."""
    unit = np.eye(len(generator))
    return orbitals @ np.linalg.solve(unit - generator / 2, unit + generator / 2)


def _store(mc: mcscf.mc1step.CASSCF, point: Point) -> np.ndarray:
    """Write the point to `mc` with canonical inactive and virtual orbitals, on which a frozen core relies."""
    mc.e_tot, mc.e_cas, mc.ci = point.energy, point.active_energy, point.ci
    mc.mo_coeff, mc.mo_energy = point.orbitals.copy(), np.diag(point.fock).copy()
    active = slice(mc.ncore, mc.ncore + mc.ncas)
    for space in (slice(active.start), slice(active.stop, None)):
        mc.mo_energy[space], rotation = np.linalg.eigh(point.fock[space, space])
        mc.mo_coeff[:, space] = point.orbitals[:, space] @ rotation
    return point.fock[active, active]
