import pytest
from pyscf import gto, mcscf, scf

WATER = "O 0 0 0.117; H 0 0.757 -0.469; H 0 -0.757 -0.469"


@pytest.fixture(scope="session")
def water():
    return scf.RHF(gto.M(atom=WATER, basis="6-31g", symmetry=True, verbose=0)).run(conv_tol=1e-12)


@pytest.fixture(scope="session")
def water_cas(water):
    """Natural orbitals of a CASCI, which serve as well as optimised ones."""
    return mcscf.CASCI(water, 4, 4).run(natorb=True)


@pytest.fixture(scope="session")
def methylene():
    mol = gto.M(atom="C 0 0 0.1; H 0 0.99 -0.3; H 0 -0.99 -0.3", basis="6-31g", spin=2, symmetry=True, verbose=0)
    return scf.ROHF(mol).run(conv_tol=1e-12)
