"""Cholesky vectors against the exact integrals."""

import numpy as np
import pytest

import gpu_localci as gl
from gpu_localci.backend.numpy_executor import NumpyBackend
from gpu_localci.integrals.cholesky import decompose
from tests.cases import WATER, molecule, stored_casci


@pytest.mark.parametrize("cart", [False, True])
def test_no_integral_is_off_by_more_than_the_threshold(cart):
    mol, ranks = molecule(WATER, "cc-pvdz", cart=cart), []
    exact = mol.intor("int2e", aosym="s4")
    for threshold in (1e-3, 1e-6, 1e-12):
        vectors = np.vstack(decompose(mol, threshold, NumpyBackend(), lambda _: None))
        assert np.abs(vectors.T @ vectors - exact).max() <= threshold
        ranks.append(len(vectors))
    assert ranks[0] < ranks[1] < ranks[2]


@pytest.mark.parametrize("local", [None, gl.Spheres(), gl.PNO(occupation_threshold=0)], ids=["off", "spheres", "pno"])
def test_energy_reaches_the_exact_one(local):
    casci = stored_casci("water_one_bond")
    exact = gl.MRCI(casci, local=local, integrals="exact").run().e_tot
    decomposed = gl.MRCI(casci, local=local, integrals="cholesky", cholesky_threshold=1e-9).run().e_tot
    assert decomposed == pytest.approx(exact, abs=1e-8)
