"""What the pseudospectral benchmarks share: Reynolds' molecules, and plans for them."""

from functools import lru_cache
from typing import Any

from common import molecule
from pyscf import gto, mcscf, scf

from gpu_localci.backend.operations import Plan, operation_flops
from gpu_localci.backend.select import select_backend
from gpu_localci.calculation import Calculation
from gpu_localci.options import Options
from gpu_localci.reference.orbitals import read_reference
from gpu_localci.report import Report
from gpu_localci.workflows.geometry import Coordinate, geometry_of

FROZEN = {"octatetrayne": 8, "stretched N2": 2}
"""Otherwise all electrons are correlated, as in the paper."""


def molecule_of(name: str) -> gto.Mole:
    """In 6-31G** with Cartesian d functions."""
    if name == "stretched N2":
        return gto.M(atom="N 0 0 0; N 0 0 1.8", basis="6-31g**", cart=True, verbose=0)
    if name != "glycine_0":
        return molecule(name, "6-31g**", cart=True)
    mol = molecule_of("glycine")  # with the C-C-N-H torsion at zero
    return mol.set_geom_(Coordinate((2, 1, 0, 5)).moved(geometry_of(mol), 0.0).coordinates, unit="angstrom")


@lru_cache(maxsize=4)
def _scf_of(name: str) -> Any:
    return scf.RHF(molecule_of(name)).run(conv_tol=1e-9)


@lru_cache(maxsize=1)
def reference_of(name: str) -> Any:
    """RHF, or CASSCF(6,6) for N2."""
    if name == "stretched N2":
        return mcscf.CASSCF(_scf_of(name), 6, 6).fix_spin_(ss=0).run()
    return _scf_of(name)


def integrals(grid: str) -> dict[str, str]:
    """The keywords for a grid, or for "exact" or "df"."""
    return {"integrals": grid} if grid in ("exact", "df") else {"integrals": "pseudospectral", "grid": grid}


def planned(reference: Any, **settings: Any) -> Calculation:
    """A calculation with its plan, before any integral is computed."""
    options = Options(**settings)
    calculation = Calculation(
        read_reference(reference, options.frozen), options, select_backend("cpu"), Report(verbose=0)
    )
    calculation.plan_sigma()
    return calculation


def flops(plan: Plan, label: str | None = None) -> float:
    """Of one product with the Hamiltonian, or with one class of its integrals."""
    return float(sum(operation_flops(op).sum() for op in plan.operations if label in (None, op.label)))
