"""A reference from the integrals in an FCIDUMP file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from pyscf import gto, lib, scf, symm

from gpu_localci.errors import InputError
from gpu_localci.io.fcidump_integrals import Integrals, parse_fcidump
from gpu_localci.io.fcidump_symmetry import Symmetry, identify
from gpu_localci.io.lowest_determinant import Determinants
from gpu_localci.io.occupations import Request, aufbau, check_spin, partition
from gpu_localci.report import PROGRESS, Report


def read_fcidump(
    path: str | Path,
    *,
    multiplicity: int | None = None,
    cas: Sequence[int] | None = None,
    active: Sequence[int] | None = None,
    orbsym: str | None = None,
    point_group: str | None = None,
    verbose: int = PROGRESS,
    stdout: TextIO | None = None,
) -> Any:
    """A PySCF RHF, ROHF or CASCI object with the file's Hamiltonian, for nonlocal `MRCI` with exact integrals.

    Its "AOs" are the file's orbitals. `mo_coeff` sorts them into closed, active and virtual ones, and its
    `orbsym` holds PySCF's irrep ids in `mol.groupname`. By default the reference is the lowest determinant.

    Args:
        multiplicity: By default MS2 + 1.
        cas: (electrons, orbitals) of an active space that follows the closed shells in the file.
        active: The active orbitals, by their positions in the file from 0.
        orbsym: The numbering of ORBSYM, "molpro" or "pyscf"; by default the one that the integrals obey.
        point_group: It only names the irreps. By default D2h, C2v, Cs or C1, by their number; "C1" ignores them.
        verbose, stdout: As in PySCF. What was inferred is printed.
    """
    request, report, name = Request(None, multiplicity, cas, active), Report(stdout, verbose), str(path)
    integrals = parse_fcidump(path)
    count, electrons = integrals.header.orbitals, integrals.header.electrons
    spin = integrals.header.spin if multiplicity is None else multiplicity - 1
    check_spin(electrons, count, spin, name)
    symmetry = identify(integrals, orbsym, None if point_group == "auto" else point_group, name)
    # ISYM describes the state of the header's own spin.
    state = symmetry.state if spin == integrals.header.spin else None
    determinants = Determinants(integrals, symmetry.irreps, state)
    occupations = determinants.lowest(electrons, spin)
    energies = determinants.orbital_energies(occupations)
    if cas is not None and active is None:
        _check_order(symmetry, energies, cas, electrons, name)
        occupations, energies = aufbau(np.arange(count), electrons, spin), np.arange(count, dtype=float)
    elif state is not None and active is None and determinants.irrep(occupations) != state:
        raise InputError(f"{name}: no high-spin determinant has the symmetry ISYM; give an active space with active")
    parts = partition(occupations, energies, electrons, spin, request, name)
    report.line(f"Integrals from {name}: {electrons} electrons, multiplicity {spin + 1}, {parts.describe()}")
    if symmetry.irreps.any():
        report.line(f"  irreps numbered as in {symmetry.numbering}, and named as in {symmetry.group}")

    order = np.concatenate(parts.blocks)
    orbitals = lib.tag_array(np.eye(count)[:, order], orbsym=symmetry.irreps[order])
    reference = parts.reference(_model(integrals, spin, symmetry.group), orbitals)
    if state is not None and hasattr(reference, "fcisolver"):
        reference.fcisolver.wfnsym = symm.irrep_id2name(symmetry.group, state)
    reference.converged, reference.verbose, reference.stdout = True, report.verbose, report.stream
    return reference


def _check_order(symmetry: Symmetry, energies: np.ndarray, cas: Sequence[int], electrons: int, name: str) -> None:
    """In a file that lists its orbitals by irrep, position says nothing about which are active."""
    irreps, first = symmetry.irreps, max(electrons - cas[0], 0) // 2
    by_energy, last = np.argsort(energies, kind="stable"), first + cas[1]
    by_irrep = irreps.any() and np.count_nonzero(np.diff(irreps)) < len(set(irreps))
    if by_irrep and any(by_energy[:end].max(initial=-1) >= end for end in (first, last)):
        numbers = ",".join(str(index + 1) for index in sorted(by_energy[first:last]))
        raise InputError(
            f"{name} lists its orbitals by irrep, so cas alone does not say which are active; name them with "
            f"active (by orbital energy they would be {numbers}, counted from 1)"
        )


def _model(integrals: Integrals, spin: int, group: str) -> scf.hf.SCF:
    """A mean field over a molecule without atoms, as PySCF sets up a model Hamiltonian."""
    mol = gto.M(verbose=0, parse_arg=False)
    mol.nelectron, mol.spin, mol.nao = integrals.header.electrons, spin, integrals.header.orbitals
    mol.incore_anyway, mol.groupname = True, group
    field = scf.rohf.ROHF(mol) if spin else scf.hf.RHF(mol)
    field.chkfile, field._eri = None, integrals.two_electron
    field.get_hcore = lambda *_: integrals.one_electron
    field.get_ovlp = lambda *_: np.eye(len(integrals.one_electron))
    field.energy_nuc = lambda *_: integrals.constant
    return field
