"""Stored orbitals made into a complete orthonormal set."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from gpu_localci.errors import InputError

ROUNDING = 1e-4
"""The error in an overlap that six decimals in coefficients, exponents and coordinates can explain."""

LINEAR_DEPENDENCE = 1e-6
"""Directions with a smaller overlap eigenvalue are not added as virtuals: programs drop them on purpose."""


def rounding_allowance(written: np.ndarray) -> float:
    """The error in an overlap to put down to rounding, given the coefficients as they were written."""
    for decimals in (4, 5):
        if np.abs(written - written.round(decimals)).max() < 1e-12:
            return 20 * 10.0**-decimals
    return ROUNDING


def check_orthonormal(orbitals: np.ndarray, overlap: np.ndarray, name: str, allowance: float = ROUNDING) -> float:
    """The largest error in C^T S C = 1. Raises InputError if it is more than rounding."""
    errors = np.abs(orbitals.T @ overlap @ orbitals - np.eye(orbitals.shape[1]))
    # In a nearly dependent basis, large coefficients magnify the rounding of exponents and coordinates.
    lengths = linalg.norm(orbitals, axis=0)
    excess = errors / (1e-6 * np.outer(lengths, lengths)).clip(allowance, 1e-2)
    if excess.max() > 1:
        i, j = sorted(np.unravel_index(excess.argmax(), excess.shape))
        place = f"the norm of orbital {i + 1}" if i == j else f"the overlap of orbitals {i + 1} and {j + 1}"
        raise InputError(
            f"{name}: the orbitals are not orthonormal: {place} is off by {errors[i, j]:.1e}, which is more than "
            "rounding; check that the file is whole, and that the orbitals belong to its geometry and basis set"
        )
    return float(errors.max())


def orthonormalise(blocks: Sequence[np.ndarray], overlap: np.ndarray) -> np.ndarray:
    """The blocks side by side, each made orthogonal to those before it and then orthonormal by Löwdin's method.

    So the errors of the virtuals, which are the largest, do not reach the occupied orbitals.
    """
    done = np.zeros((len(overlap), 0))
    for block in blocks:
        if block.size:
            block = block - done @ (done.T @ (overlap @ block))
            values, vectors = linalg.eigh(block.T @ overlap @ block)
            done = np.hstack([done, block @ (vectors / np.sqrt(values)) @ vectors.T])
    return done


def complement(orbitals: np.ndarray, overlap: np.ndarray, span: np.ndarray | None = None) -> np.ndarray:
    """Orthonormal orbitals that complete `orbitals` to the space of the columns of `span`, or of all AOs."""
    if orbitals.shape[1] >= (overlap if span is None else span).shape[1]:
        return orbitals[:, :0]
    span = np.eye(len(overlap)) if span is None else span
    span = span / np.sqrt(np.einsum("pi,pi->i", span, overlap @ span))
    values, vectors = linalg.eigh(span.T @ overlap @ span)
    kept = values > LINEAR_DEPENDENCE
    space = span @ (vectors[:, kept] / np.sqrt(values[kept]))
    return space @ linalg.svd(orbitals.T @ overlap @ space)[2][orbitals.shape[1] :].T
