from dataclasses import FrozenInstanceError, fields

import numpy as np
import pytest

from gpu_localci.errors import InputError
from gpu_localci.locality.schemes import Centroids, Spheres


@pytest.mark.parametrize("value", [-1.0, float("nan"), "2", None, 1j, [1.0]])
def test_bad_values_are_refused_by_name(value):
    for field in fields(Spheres):
        with pytest.raises(InputError, match=field.name):
            Spheres(**{field.name: value})
    for field in fields(Centroids):
        with pytest.raises(InputError, match=field.name):
            Centroids(**{"cutoff": 2.0, field.name: value})


@pytest.mark.parametrize(
    "options", [{"pao_scale": True}, {"whole_shells": 1}, {"overlap_threshold": 0}, {"overlap_threshold": 1}]
)
def test_plausible_mistakes_are_refused(options):
    with pytest.raises(InputError):
        Spheres(**options)


def test_schemes_are_frozen_plain_values():
    scheme = Centroids(np.int64(2))
    assert type(scheme.cutoff) is float
    with pytest.raises(FrozenInstanceError):
        scheme.cutoff = 3.0
