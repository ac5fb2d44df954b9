from functools import cache
from pathlib import Path

import pytest
from pyscf import gto, scf

from gpu_localci.backend.numpy_executor import NumpyBackend
from gpu_localci.locality.build import build_truncation
from gpu_localci.locality.localize import localize

GEOMETRIES = Path(__file__).parents[1] / "data" / "geometries"


@pytest.fixture(scope="session")
def rhf():
    """Cached RHF of a geometry file or an atom string, with Cartesian d unless told otherwise."""

    @cache
    def run(atom, basis="6-31g**", cart=True):
        atom = str(GEOMETRIES / atom) if atom.endswith(".xyz") else atom
        return scf.RHF(gto.M(atom=atom, basis=basis, cart=cart, verbose=0)).run(conv_tol=1e-11)

    return run


@pytest.fixture(scope="session")
def truncate():
    """The all-electron truncation of an RHF object; keywords replace arguments of build_truncation."""

    @cache
    def localized(mf):
        occupied = mf.mo_coeff[:, mf.mo_occ > 0]
        return occupied @ localize(mf.mol, occupied)

    def run(scheme, mf, **replaced):
        arguments = {
            "inactive": localized(mf),
            "active": mf.mo_coeff[:, :0],
            "virtual": mf.mo_coeff[:, mf.mo_occ == 0],
            "virtual_energies": mf.mo_energy[mf.mo_occ == 0],
            "backend": NumpyBackend(),
        }
        return build_truncation(scheme, mf.mol, **arguments | replaced)

    return run
