"""The correlation factor f(r12), and the four two-electron kernels that [2]_R12 makes of it.

A kernel is described by its Fourier transform over that of 1/r12, as a function of the wave number k.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache

import numpy as np
from scipy import optimize, special

MAX_GAUSSIANS = 9
"""With more, the tightest Gaussian falls between the points of the fit."""


class Kernel(IntEnum):
    """f, f / r12, f^2 and (df/dr12)^2."""

    PLAIN = 0
    OVER_DISTANCE = 1
    SQUARED = 2
    SLOPE_SQUARED = 3


@cache
def gaussian_fit(gamma: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Ascending exponents a and coefficients c of exp(-gamma r) ~ sum_n c_n exp(-a_n r^2), in atomic units.

    Least squares with the weight r^2 exp(-2 r^2), on 1001 even points from 0 to 10 bohr.
    """
    r = np.linspace(0, 10, 1001)[:, None]
    weight = r * np.exp(-(r**2))
    target = (weight * np.exp(-gamma * r)).ravel()

    def linear_fit(logarithms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = weight * np.exp(-np.exp(logarithms) * r**2)
        return values, np.linalg.lstsq(values, target)[0]

    def residual(logarithms: np.ndarray) -> np.ndarray:
        return np.matmul(*linear_fit(logarithms)) - target

    def jacobian(logarithms: np.ndarray) -> np.ndarray:
        """With the coefficients projected out."""
        values, coefficients = linear_fit(logarithms)
        slopes = -values * r**2 * np.exp(logarithms) * coefficients
        return slopes - values @ np.linalg.lstsq(values, slopes)[0]

    # From an arbitrary start two exponents may merge, so the fit grows by one Gaussian at a time.
    fewer = np.log(gaussian_fit(gamma, count - 1)[0]) if count > 1 else None
    start = np.log([gamma]) if fewer is None else np.append(fewer - 0.3, fewer[-1] + 1)
    best = np.sort(optimize.least_squares(residual, start, jacobian, xtol=1e-12, ftol=1e-14, gtol=None).x)
    return np.exp(best), linear_fit(best)[1]


@dataclass(frozen=True)
class Geminal:
    """f = -exp(-gamma r12) / gamma, exactly or as a fit with a number of `gaussians`. `gamma` is in 1/bohr."""

    gamma: float
    gaussians: int | None = None

    def __str__(self) -> str:
        shape = f"fitted with {self.gaussians} Gaussians" if self.gaussians else "exact"
        return f"Slater geminal, gamma = {self.gamma:g}, {shape}"

    def ratios(self, k: np.ndarray) -> np.ndarray:
        """Fourier transforms over 4 pi / k^2, with shape (wave numbers, kernels)."""
        gamma = self.gamma
        if self.gaussians is None:
            screened = k**2 / (k**2 + gamma**2)
            plain, squared = (2 * z * k**2 / (k**2 + z**2) ** 2 for z in (gamma, 2 * gamma))
            return np.stack([-plain / gamma, -screened / gamma, squared / gamma**2, squared], axis=1)

        def gaussian(exponents: np.ndarray) -> np.ndarray:
            return k**2 / (4 * np.pi) * (np.pi / exponents) ** 1.5 * np.exp(-(k**2) / (4 * exponents))

        a, c = gaussian_fit(gamma, self.gaussians)
        k, c, sums = k[:, None], -c / gamma, np.add.outer(a, a).ravel()
        over_distance = k / np.sqrt(a) * special.dawsn(k / (2 * np.sqrt(a)))
        # The slope brings a factor r^2, which is minus the derivative by the exponent.
        with_square = gaussian(sums) * (1.5 / sums - k**2 / (4 * sums**2))
        squared, slope = gaussian(sums) @ np.outer(c, c).ravel(), with_square @ np.outer(2 * a * c, 2 * a * c).ravel()
        return np.stack([gaussian(a) @ c, over_distance @ c, squared, slope], axis=1)
