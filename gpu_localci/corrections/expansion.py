"""Geminal integrals as short sums of Coulomb integrals, which are all that PySCF has.

Both expansions are one-dimensional fits in Fourier space, where a kernel is a factor. They depend on no geometry.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from gpu_localci.corrections.geminal import Geminal, Kernel
from gpu_localci.errors import InputError

POTENTIAL_TOLERANCE = 1e-5
"""Error in a fitting function's potential, over its own Coulomb norm. It moves energies by about 1e-8 Eh."""

RANGE_TOLERANCE = 1e-6
"""Bound on the error of an integral between two 1s densities. It moves energies by about 1e-8 Eh."""

RIDGE = 1e-12
"""The rounding error of a Coulomb integral, which a large coefficient would amplify."""

STEP = 0.07
"""Between the logarithms of the wave numbers."""


class Expansion(NamedTuple):
    """The parameter of each term, and its coefficients with shape (terms, kernels, ...)."""

    parameters: np.ndarray
    coefficients: np.ndarray


def _gaussian_sum(
    k: np.ndarray, weight: np.ndarray, targets: np.ndarray, exponents: np.ndarray, tolerance: float
) -> Expansion:
    """A few of the `exponents` b, and c such that sum_n c_n exp(-k^2 / (4 b_n)) fits each column of `targets`.

    Orthogonal least squares: each step takes the Gaussian that removes most of the weighted residual.
    """
    count, gaussians = len(exponents), weight[:, None] * np.exp(-np.outer(k**2, 0.25 / exponents))
    scale = linalg.norm(gaussians, axis=0)
    columns = np.vstack([gaussians / scale, RIDGE * np.eye(count)])
    wanted = np.vstack([weight[:, None] * targets, np.zeros((count, targets.shape[1]))])
    rest, residual, free = columns.copy(), wanted.copy(), list(range(count))
    while linalg.norm(residual, axis=0).max() > tolerance:
        if not free:
            raise InputError("the geminal's integrals cannot be computed accurately for this gamma: take one nearer 1")
        directions = rest[:, free] / linalg.norm(rest[:, free], axis=0)
        best = int(linalg.norm(directions.T @ residual, axis=1).argmax())
        for matrix in (rest, residual):
            matrix -= np.outer(directions[:, best], directions[:, best] @ matrix)
        del free[best]
    chosen = np.setdiff1d(range(count), free)
    return Expansion(exponents[chosen], linalg.lstsq(columns[:, chosen], wanted)[0] / scale[chosen, None])


def _geometric(low: float, high: float, step: float) -> np.ndarray:
    return np.exp(np.arange(np.log(low), np.log(high) + step, step))


Radial = tuple[tuple[float, ...], tuple[float, ...]]
"""The exponents of a contracted Gaussian, and the coefficients of its normalised primitives."""


@lru_cache(maxsize=256)
def potential_expansion(geminal: Geminal, momentum: int, functions: tuple[Radial, ...]) -> Expansion:
    """Primitive Gaussians n such that (m|kernel|rho) = sum_n c[n, kernel, m] (n|1/r12|rho) for any density rho.

    The `functions` m and the normalised primitives share a centre and a spherical harmonic, which a kernel leaves
    unchanged. The parameters are the primitives' exponents, in falling order.
    """
    own = np.unique(np.concatenate([exponents for exponents, _ in functions]))
    lowest = min(own[0], geminal.gamma**2) / 200
    k = _geometric(0.05 * np.sqrt(lowest), 30 * np.sqrt(own[-1]), STEP)
    # With this weight the Euclidean norm is the Coulomb norm.
    weight, power = k ** (momentum + 0.5), momentum / 2 + 0.75
    shapes = np.stack([np.exp(-np.outer(k**2, 0.25 / np.array(a))) @ (c / np.array(a) ** power) for a, c in functions])
    norms = linalg.norm(weight * shapes, axis=1)
    targets = (geminal.ratios(k)[:, :, None] * (shapes.T / norms)[:, None]).reshape(len(k), -1)
    candidates = np.union1d(own, _geometric(lowest, 2 * own[-1], 0.15))[::-1]
    exponents, coefficients = _gaussian_sum(k, weight, targets, candidates, POTENTIAL_TOLERANCE)
    coefficients = coefficients.reshape(len(exponents), len(Kernel), -1)
    return Expansion(exponents, coefficients * exponents[:, None, None] ** power * norms)


@lru_cache(maxsize=16)
def range_expansion(geminal: Geminal, charge: int) -> Expansion:
    """Ranges w such that kernel = sum_n c[n, kernel] erf(w_n r) / r. A range of 0 stands for 1/r, as in PySCF.

    The density of a 1s shell falls off from k = 2 Z on, so the largest nuclear `charge` sets the weight.
    """
    knee = 2.0 * charge + 4
    k = _geometric(1e-3 * geminal.gamma, 100 * knee, STEP)
    weight = np.sqrt(STEP * k) / (1 + (k / knee) ** 2) ** 2
    candidates = np.append(_geometric(0.04 * geminal.gamma, 20 * knee, 0.07) ** 2, np.inf)
    squares, coefficients = _gaussian_sum(k, weight, geminal.ratios(k), candidates, RANGE_TOLERANCE)
    return Expansion(np.where(np.isinf(squares), 0.0, np.sqrt(squares)), coefficients)
