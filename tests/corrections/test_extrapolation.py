import numpy as np
import pytest

from gpu_localci import InputError
from gpu_localci.corrections.extrapolation import composite_energy, extrapolate_correlation, extrapolate_reference


@pytest.mark.parametrize("seed", range(5))
def test_the_limits_of_the_model_curves_come_back(seed):
    limit, size, rate = np.random.default_rng(seed).uniform((-200, 0.1, 0.8), (-1, 2, 2))
    for cardinals in ((2, 3, 4), (5, 3, 4), (2, 4, 6)):
        assert extrapolate_correlation({x: limit + size / x**3 for x in cardinals}) == pytest.approx(limit, abs=1e-11)
        assert extrapolate_reference({x: limit + size * np.exp(-rate * x) for x in cardinals}) == pytest.approx(
            limit, abs=1e-10
        )


def test_only_the_largest_basis_sets_count():
    assert extrapolate_correlation({2: 5.0, 3: -0.27, 4: -0.29}) == pytest.approx(-0.29 - 0.02 * 27 / 37)
    assert extrapolate_reference({2: 5.0, 3: -1.0, 4: -1.4, 5: -1.5}) == pytest.approx(-1.5 - 0.1 / 3)


def test_composite_energy_swaps_the_reference():
    assert composite_energy(-76.3, -76.0, -76.06) == pytest.approx(-76.36)


@pytest.mark.parametrize(
    ("energies", "message"),
    [
        ({3: -1.0, 4: -1.1}, "needs 3 basis sets"),
        ([-1.0, -1.1, -1.11], "by cardinal number"),
        ({"d": -1.0, "t": -1.1, "q": -1.11}, "by cardinal number"),
        ({2: -1.0, 3: -1.1, 5: -1.11}, "evenly spaced"),
        ({2: -1.0, 3: -1.1, 4: -1.3}, "no exponential limit"),
        ({2: -1.0, 3: -1.1, 4: -1.09}, "no exponential limit"),
        ({2: -1.0, 3: -1.0, 4: -1.0}, "no exponential limit"),
        ({2: -1.0, 3: float("nan"), 4: -1.3}, "converged"),
    ],
)
def test_energies_without_a_limit_are_refused(energies, message):
    with pytest.raises(InputError, match=message):
        extrapolate_reference(energies)
