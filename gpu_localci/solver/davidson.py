"""Davidson's method for one or several roots of (H - E_ref) c = E G c."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array
from gpu_localci.solver.roots import Roots
from gpu_localci.solver.subspace import Eigenproblem, Subspace

SINGLE_PRECISION_RESIDUAL = 2e-4
"""Single-precision products are accurate to about 1e-5, so the residual means something down to here."""

SMALLEST_SPACE = 3
"""The vector, the one before it, and the update."""

GUARD_RESIDUAL, GUARD_CONVERGED = 2e-2, 1e-3
"""A guard rests once its residual is below the first and below its height above the wanted roots, or below the
second. Within one residual of it there is then an eigenvalue, which is not among the wanted ones."""


class Step(NamedTuple):
    """One iteration: the first root's energy, and the worst wanted root's change and residual norm, in hartree."""

    number: int
    energy: float
    change: float
    residual: float
    converged: bool


class Eigenpairs(NamedTuple):
    """The tracked roots' energies above the eigenproblem's origin, which of them are the wanted ones, and their
    normalised vectors. `products` counts those of H with a vector."""

    levels: np.ndarray
    members: np.ndarray
    vectors: list[Array]
    products: int


def vectors_held(max_space: int, tracked: int = 1) -> int:
    """Full-length vectors that a solution takes, the diagonal and the metric included."""
    return (2 * max_space + 1) * tracked + 3


def _residual(problem: Eigenproblem, space: Subspace, coefficients: np.ndarray, offset: float, level: float) -> Array:
    vector, energy = space.combine(space.vectors, coefficients), level - offset
    vector *= problem.origin + offset + (energy if problem.metric is None else energy * problem.metric)
    residual = space.combine(space.images, coefficients)
    residual -= vector
    return residual


def _eigenpairs(space: Subspace, levels: np.ndarray, members: np.ndarray, coefficients: np.ndarray) -> Eigenpairs:
    return Eigenpairs(levels, members, [space.combine(space.vectors, c) for c in coefficients.T], space.products)


def davidson(
    problem: Eigenproblem,
    roots: Roots,
    backend: Backend,
    *,
    conv_tol: float,
    max_cycle: int,
    max_space: int,
    observe: Callable[[Step], None] = lambda _: None,
    start: Iterable[Array] | None = None,
    keep: Callable[[Step, Eigenpairs], None] | None = None,
) -> tuple[Step, Eigenpairs]:
    """The last step and its roots. The subspace holds `max_space` vectors for each root.

    Converged means an energy change below `conv_tol` and a residual norm below its square root.
    `keep` is given each step's roots, whose vectors a later call can `start` from.
    """
    capacity = max_space * roots.tracked
    space, rough = Subspace(problem, capacity, backend), problem.single_sigma is not None
    sigma = cheap = problem.single_sigma or problem.sigma
    offsets = roots.offsets if roots.followed else np.zeros(roots.tracked)
    updates = roots.start_vectors(problem.preconditioner, backend) if start is None else start
    select, levels, previous = roots.selector(backend), offsets, np.zeros((0, 0))
    for number in range(1, max_cycle + 1):
        grew = sum(space.extend(update, sigma) for update in updates) > 0
        sigma, updates = cheap, []
        last, (levels, coefficients) = levels, select(space, levels)
        changes, tracked = levels - last[: len(levels)], range(len(levels))
        residuals = [
            _residual(problem, space, coefficients[:, n], float(offsets[n]), float(levels[n])) for n in tracked
        ]
        norms = np.array([float(residual @ residual) ** 0.5 for residual in residuals])

        members = np.argsort(levels, kind="stable")[: roots.wanted] if len(levels) > roots.wanted else np.array(tracked)
        resting = (norms < GUARD_CONVERGED) | (norms < np.minimum(GUARD_RESIDUAL, levels - levels[members].max()))
        if rough:
            resting[members] = norms[members] < max(SINGLE_PRECISION_RESIDUAL, conv_tol**0.5)
        else:
            settled = (np.abs(changes) < conv_tol) & (number > 1)
            resting[members] = ((norms < conv_tol**0.5) & (settled | (norms < conv_tol)))[members]
        converged, change = not rough and bool(resting.all()), float(max(changes[members], key=abs))
        step = Step(number, float(levels[members[0]]), change, float(norms[members].max()), converged)
        if keep is not None:
            keep(step, _eigenpairs(space, levels, members, coefficients))
        observe(step)
        if converged or number == max_cycle:
            break
        if rough and (resting.all() or not grew):
            del residuals
            updates = [space.combine(space.vectors, column) for column in coefficients.T]
            rough, sigma, previous = False, problem.sigma, np.zeros((0, 0))
            space.collapse(np.zeros((len(space), 0)))
            continue
        # If the last updates added nothing, the plain residuals do: they are orthogonal to the subspace.
        for n in np.flatnonzero(~resting) if grew else ():
            shift = levels[n] if problem.metric is None else offsets[n]
            problem.preconditioner.apply(residuals[n], problem.origin + float(shift), backend)
        updates = [residuals[n] for n in np.flatnonzero(~resting)]
        del residuals
        if len(space) + len(updates) > capacity:
            # With the previous Ritz vectors, a restart loses little of the convergence rate.
            padded = np.pad(previous, ((0, len(space) - len(previous)), (0, 0)))
            kept = linalg.qr(np.hstack([coefficients, padded]), mode="economic")[0]
            space.collapse(kept)
            coefficients = kept.T @ coefficients
        previous = coefficients
    return step, _eigenpairs(space, levels, members, coefficients)
