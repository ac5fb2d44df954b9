"""A potential curve as a sum of even-tempered Gaussians, the form that Roskop 2013 uses for vibrational levels."""

from dataclasses import dataclass
from itertools import product
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from gpu_localci.errors import InputError
from gpu_localci.spectroscopy.points import sorted_points, well
from gpu_localci.spectroscopy.units import WAVENUMBER

FEWEST_TERMS, MOST_TERMS = 3, 14

SPARE_POINTS = 4
"""Beyond one for each Gaussian: for the constant, alpha and beta, and one to judge the fit by."""

WIDTHS, RATIOS = (2e-3, 3.0), (1.15, 4.0)
"""Bounds on alpha re^2 and on beta. Closer exponents would be linearly dependent."""


@dataclass(frozen=True, eq=False)
class GaussianFit:
    """V(r) = constant + sum_k coefficients[k] exp(-alpha beta^k r^2), in hartree for r in angstrom.

    Attributes:
        rms_error: Of the points in the well, in cm-1.
        r_min, r_max: The range of the points, outside which the function means nothing.
    """

    constant: float
    coefficients: np.ndarray
    alpha: float
    beta: float
    rms_error: float
    r_min: float
    r_max: float

    def __call__(self, distances: ArrayLike) -> np.ndarray:
        return self.constant + _gaussians(distances, self._exponents) @ self.coefficients

    @property
    def _exponents(self) -> np.ndarray:
        return self.alpha * self.beta ** np.arange(len(self.coefficients))

    def derivatives(self, r: float) -> tuple[float, float]:
        """The first and second derivatives at one distance."""
        exponents = self._exponents
        terms = 2 * exponents * self.coefficients * _gaussians(r, exponents)
        return float(-r * terms.sum()), float(terms @ (2 * exponents * r**2 - 1))


def _gaussians(distances: ArrayLike, exponents: np.ndarray) -> np.ndarray:
    return np.exp(-np.multiply.outer(np.square(distances), exponents))


def fit_gaussians(distances: ArrayLike, energies: ArrayLike, *, terms: int | None = None) -> GaussianFit:
    """Least squares in the coefficients, alpha and beta. Points high on the repulsive wall count less.

    Args:
        distances, energies: In angstrom and hartree.
        terms: The number of Gaussians. By default, that which best predicts each point from the others.
    """
    r, e = sorted_points(distances, energies)
    if terms is not None and (not isinstance(terms, Integral) or terms < 2):
        raise InputError(f"terms={terms!r} is not valid: give a whole number of at least 2")
    if len(r) < (needed := (terms or FEWEST_TERMS) + SPARE_POINTS):
        raise InputError(
            f"{terms or FEWEST_TERMS} Gaussians need {needed} points, but the curve has {len(r)}: add some"
        )
    lowest = well(r, e)
    heights = e - e[lowest]
    depth = max(heights[lowest:].max(), np.finfo(float).eps)
    weights = 1 / np.maximum(1, heights / depth) ** 2

    def design(logarithms: np.ndarray, count: int) -> np.ndarray:
        exponents = np.exp(logarithms[0] + logarithms[1] * np.arange(count)) / r[lowest] ** 2
        return weights[:, None] * np.column_stack([np.ones_like(r), _gaussians(r, exponents)])

    def solved(logarithms: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coefficients, the weighted errors over the depth, and each point's pull on its own value."""
        left, values, right = np.linalg.svd(design(logarithms, count), full_matrices=False)
        kept = values > 1e-11 * values[0]
        projected = (weights * heights) @ left[:, kept]
        errors = (left[:, kept] @ projected - weights * heights) / depth
        return projected / values[kept] @ right[kept], errors, (left[:, kept] ** 2).sum(axis=1)

    bounds = np.log([WIDTHS, RATIOS])
    widths, ratios = (np.linspace(low, high, size)[1:-1] for (low, high), size in zip(bounds, (14, 10), strict=True))
    grid = np.array(list(product(widths, ratios)))
    scored = []
    for count in [terms] if terms else range(FEWEST_TERMS, min(MOST_TERMS, len(r) - SPARE_POINTS) + 1):
        start = min(grid, key=lambda point, count=count: np.linalg.norm(solved(point, count)[1]))  # type: ignore[misc]
        best = optimize.least_squares(
            lambda point, count=count: 1e6 * solved(point, count)[1],
            start,
            bounds=bounds.T,
            diff_step=1e-4,
            max_nfev=30,
        ).x
        coefficients, errors, pulls = solved(best, count)
        # The end points are left out, because predicting them is extrapolation.
        left_out = np.linalg.norm((errors / np.maximum(1 - pulls, 1e-12))[1:-1])
        scored.append((left_out, best, coefficients, errors))
    _, best, coefficients, errors = min(scored, key=lambda entry: entry[0])
    rms_error = float(np.sqrt(np.mean(errors[weights == 1] ** 2)) * depth * WAVENUMBER)
    alpha, beta = float(np.exp(best[0]) / r[lowest] ** 2), float(np.exp(best[1]))
    return GaussianFit(float(coefficients[0] + e[lowest]), coefficients[1:], alpha, beta, rms_error, r[0], r[-1])
