"""From the orbitals in a file to a PySCF object that `MRCI` takes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import gto, lib, symm
from scipy import linalg

from gpu_localci.errors import InputError
from gpu_localci.io.occupations import Partition, Request, partition
from gpu_localci.io.orthonormal import ROUNDING, check_orthonormal, complement, orthonormalise
from gpu_localci.reference.scf import mean_field
from gpu_localci.report import Report

MAX_IONISATION = 4
"""Orbitals may serve another charge state, but more missing electrons than this point to a core potential."""

IMPURITY = 1e-6
"""The weight that an orbital may have outside its irrep."""


@dataclass(frozen=True, eq=False)
class StoredOrbitals:
    """One set of orbitals (AOs, orbitals) for both spins, from the file called `name`.

    Attributes:
        mol: The molecule, whose charge and spin are still to be set.
        electrons: The number that the occupations stand for.
        spin: Doubled; None if the file does not say.
        span: The functions that the calculation had, if they are fewer than the AOs.
        allowance: The error in an overlap that the file's rounding explains.
    """

    name: str
    mol: gto.Mole
    coefficients: np.ndarray
    occupations: np.ndarray
    energies: np.ndarray
    electrons: int
    spin: int | None
    span: np.ndarray | None = None
    allowance: float = ROUNDING


def stored_reference(stored: StoredOrbitals, request: Request, integrals: str, report: Report) -> Any:
    """An RHF, ROHF or CASCI object with complete, orthonormal orbitals: closed, active, then virtual."""
    mol, name = stored.mol, stored.name
    overlap, nuclear = mol.intor_symmetric("int1e_ovlp"), int(mol.atom_charges().sum())
    error = check_orthonormal(stored.coefficients, overlap, name, stored.allowance)
    electrons = stored.electrons if request.charge is None else nuclear - request.charge
    change = abs(electrons - stored.electrons)
    if electrons < 1 or change > MAX_IONISATION or (change and not request.names_space):
        raise InputError(
            f"{name} has orbitals for {stored.electrons} electrons, but charge {nuclear - electrons} makes {electrons}"
            "; correct the charge, set ecp if cores are missing, or give cas to use the orbitals for an ion"
        )
    parts = partition(stored.occupations, stored.energies, electrons, stored.spin, request, name)
    mol.charge, mol.spin = nuclear - electrons, parts.spin
    report.line(f"Orbitals from {name}: charge {mol.charge}, multiplicity {mol.spin + 1}, {parts.describe()}")
    report.line(f"  made orthonormal; the largest error was {error:.1e}")

    orbitals = orthonormalise([stored.coefficients[:, block] for block in parts.blocks], overlap)
    added = complement(orbitals, overlap, stored.span)
    if added.size:
        report.line(f"  {added.shape[1]} missing virtual orbitals were added")
    orbitals = np.hstack([orbitals, added])
    ordered = (stored.energies[parts.closed] < 0).any()
    if mol.symmetry:
        before, orbitals = orbitals[:, : len(parts.closed)].copy(), _adapted(mol, orbitals, overlap, parts, name)
        ordered &= np.allclose(before, orbitals[:, : len(parts.closed)], atol=0.01)
    field = mean_field(mol, integrals)
    if len(parts.closed) > 1 and not ordered:
        report.line("  the closed shells have no energies or irreps, so they were made canonical to put the core first")
        _make_canonical(field, orbitals, parts, stored.occupations[parts.active])
    reference = parts.reference(field, orbitals)
    # There is nothing to iterate: the orbitals are used as they are.
    reference.converged, reference.verbose, reference.stdout = True, report.verbose, report.stream
    return reference


def _make_canonical(field: Any, orbitals: np.ndarray, parts: Partition, active: np.ndarray) -> None:
    """Diagonalise the Fock matrix among the closed shells, in place. Only the frozen core depends on it."""
    count = len(parts.closed)
    occupied, closed = orbitals[:, : count + len(active)], orbitals[:, :count]
    numbers = np.concatenate([np.full(count, 2.0), active.clip(0)])
    density = lib.tag_array((occupied * numbers) @ occupied.T, mo_coeff=occupied, mo_occ=numbers)
    coulomb, exchange = field.get_jk(field.mol, density)
    fock = closed.T @ (field.get_hcore() + coulomb - exchange / 2) @ closed
    irreps = getattr(orbitals, "orbsym", np.zeros(count))[:count]
    energies, turn = symm.eigh(fock, irreps) if irreps.any() else linalg.eigh(fock)
    order = np.argsort(energies, kind="stable")
    irreps[:] = irreps[np.abs(turn).argmax(axis=0)][order]
    orbitals[:, :count] = closed @ turn[:, order]


def _adapted(mol: gto.Mole, orbitals: np.ndarray, overlap: np.ndarray, parts: Partition, name: str) -> np.ndarray:
    """The orbitals projected on their irreps, and tagged with them. Those of mixed symmetry are sorted out first."""
    projectors = [so @ linalg.solve(so.T @ overlap @ so, so.T @ overlap, assume_a="pos") for so in mol.symm_orb]

    def weights(block: np.ndarray) -> np.ndarray:
        return np.array([np.einsum("pi,pi->i", overlap @ block, projector @ block) for projector in projectors])

    numbered = overlap @ sum(number * projector for number, projector in enumerate(projectors))
    for block in np.hsplit(orbitals, np.cumsum([len(parts.closed), len(parts.active)])):
        if block.size and weights(block).max(axis=0).min() < 1 - IMPURITY:
            block[:] = block @ linalg.eigh(block.T @ numbered @ block)[1]
    shares = weights(orbitals)
    if (impurity := 1 - shares.max(axis=0).min()) > IMPURITY:
        raise InputError(
            f"{name}: the orbitals do not have {mol.groupname} symmetry ({impurity:.1e} of one lies outside its "
            "irrep); name a subgroup as the point group, or none"
        )
    irreps = shares.argmax(axis=0)
    pure = np.column_stack([projectors[irrep] @ orbital for irrep, orbital in zip(irreps, orbitals.T, strict=True)])
    return lib.tag_array(orthonormalise([pure], overlap), orbsym=np.array(mol.irrep_id)[irreps])
