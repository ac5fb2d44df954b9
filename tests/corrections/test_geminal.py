"""The geminal's kernels and their expansions, against quadrature in real space."""

import numpy as np
import pytest
from pyscf import gto
from scipy import integrate, special

from gpu_localci.corrections.expansion import potential_expansion, range_expansion
from gpu_localci.corrections.geminal import MAX_GAUSSIANS, Geminal, gaussian_fit
from gpu_localci.corrections.r12_options import GAMMA_RANGE

GEMINALS = [Geminal(1.1), Geminal(0.9, 6), Geminal(1.5, 3), *map(Geminal, GAMMA_RANGE)]
R = np.exp(np.linspace(-12, 5, 1500))


def kernels(geminal):
    """f, f / r, f^2 and (df/dr)^2 at R."""
    if geminal.gaussians is None:
        value, slope = -np.exp(-geminal.gamma * R) / geminal.gamma, np.exp(-geminal.gamma * R)
    else:
        a, c = gaussian_fit(geminal.gamma, geminal.gaussians)
        terms = -c / geminal.gamma * np.exp(-np.outer(R**2, a))
        value, slope = terms.sum(axis=1), -2 * R * (terms @ a)
    return np.array([value, value / R, value**2, slope**2])


def mean(values, a, b, distance):
    """Of a function of r12 at R, between unit Gaussian charges of exponents a and b at a distance."""
    mu = a * b / (a + b)
    shell = np.sqrt(mu / np.pi) * R / distance * np.exp(-mu * (R - distance) ** 2) * -np.expm1(-4 * mu * R * distance)
    return integrate.trapezoid(values * shell * R, np.log(R))


def test_six_gaussian_fit():
    exponents, coefficients = gaussian_fit(1.0, 6)
    assert exponents == pytest.approx([0.2208508, 1.004019, 3.621217, 12.16248, 45.85532, 254.2345], rel=1e-6)
    assert coefficients == pytest.approx([0.3144248, 0.3036958, 0.1680697, 0.0981158, 0.0602466, 0.0372635], abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [GAMMA_RANGE[0], 1.4, GAMMA_RANGE[1]])
def test_each_further_gaussian_improves_the_fit(gamma):
    r = np.linspace(0, 4, 401)
    fits = (gaussian_fit(gamma, count) for count in range(1, MAX_GAUSSIANS + 1))
    errors = [
        np.linalg.norm(r * np.exp(-(r**2)) * (np.exp(-np.outer(r**2, a)) @ c - np.exp(-gamma * r))) for a, c in fits
    ]
    assert (np.array(errors[1:]) < 0.6 * np.array(errors[:-1])).all()


@pytest.mark.parametrize("geminal", GEMINALS, ids=str)
def test_ranges_add_up_to_the_kernels(geminal):
    ranges, coefficients = range_expansion(geminal, 10)
    expanded = coefficients.T @ np.where(ranges[:, None] == 0, 1 / R, special.erf(np.outer(ranges, R)) / R)
    for case in ((0.1, 0.2, 3.0), (1.0, 2.0, 0.5), (40.0, 3.0, 0.01), (80.0, 80.0, 0.01)):
        assert mean(expanded, *case) == pytest.approx(mean(kernels(geminal), *case), abs=1e-6)


@pytest.mark.parametrize("geminal", GEMINALS, ids=str)
def test_potential_of_a_contracted_function(geminal):
    def charge(exponent):
        return gto.gto_norm(0, exponent) / np.sqrt(4 * np.pi) * (np.pi / exponent) ** 1.5

    exponents, weights = (30.0, 4.0, 0.3), (0.2, 0.5, 0.4)
    primitives, coefficients = potential_expansion(geminal, 0, ((exponents, weights),))
    for other in ((0.2, 3.0), (2.0, 0.7), (20.0, 0.05)):
        direct = sum(w * charge(a) * mean(kernels(geminal), a, *other) for a, w in zip(exponents, weights, strict=True))
        expanded = np.array([charge(b) * mean(1 / R, b, *other) for b in primitives]) @ coefficients[:, :, 0]
        assert expanded == pytest.approx(direct, abs=1e-4)
