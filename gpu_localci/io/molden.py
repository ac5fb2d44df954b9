"""A reference from another program's Molden file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from gpu_localci.errors import InputError
from gpu_localci.io.basis_names import check_potential_name, recognise, with_potentials
from gpu_localci.io.molden_conventions import best_reading
from gpu_localci.io.molden_text import parse_molden
from gpu_localci.io.occupations import Request, aufbau, check_spin
from gpu_localci.io.orthonormal import rounding_allowance
from gpu_localci.io.point_groups import set_point_group
from gpu_localci.io.spin_orbitals import spin_free
from gpu_localci.io.stored_reference import MAX_IONISATION, StoredOrbitals, stored_reference
from gpu_localci.report import PROGRESS, Report


def read_molden(
    path: str | Path,
    *,
    charge: int | None = None,
    multiplicity: int | None = None,
    cas: Sequence[int] | None = None,
    active: Sequence[int] | None = None,
    ecp: str | None = None,
    point_group: str | None = None,
    integrals: str = "exact",
    verbose: int = PROGRESS,
    stdout: TextIO | None = None,
) -> Any:
    """A PySCF RHF, ROHF or CASCI object with the file's orbitals, ready for `MRCI`. Nothing is optimised.

    Its orbitals are complete and orthonormal, in the order closed (by energy), active, virtual.

    Args:
        charge, multiplicity: By default what the occupations imply. InputError asks for them if that is ambiguous.
        cas: (electrons, orbitals) of an active space at the Fermi level. By default the partly occupied orbitals
            are active.
        active: The active orbitals, by their positions in the file from 0.
        ecp: The basis set whose core potentials the calculation used, such as "cc-pvdz-pp".
        point_group: D2h or a subgroup, or "auto", to label the orbitals for `wfnsym`.
        integrals: For the reference energy and Fock matrix: "exact", "df", or "auto" to choose by size.
        verbose, stdout: As in PySCF. What was inferred or repaired is printed.
    """
    request, report = Request(charge, multiplicity, cas, active), Report(stdout, verbose)
    text = parse_molden(path)
    basis = recognise(text.atoms, text.shells)
    if ecp is not None:
        check_potential_name(ecp, text.atoms)
    text.atoms, with_cores = with_potentials(text.atoms, text.shells, ecp or basis, text.name)
    reading = best_reading(text)
    mol = reading.mol
    set_point_group(mol, point_group, text.name)
    mol.basis_name = basis
    report.line(
        f"Molden file with {basis or 'an unnamed basis set'}, {mol.nao} {'Cartesian' if mol.cart else 'spherical'} "
        f"functions; conventions: {reading.convention.name}"
    )
    if with_cores:
        report.line(f"  core potentials of {ecp or basis} on {', '.join(with_cores)}")

    orbitals, beta = reading.coefficients, np.array([orbital.beta for orbital in text.orbitals])
    occupations, energies = np.array([(orbital.occupation, orbital.energy) for orbital in text.orbitals]).T
    allowance, spin = rounding_allowance(np.concatenate([orbital.values for orbital in text.orbitals])), None
    if beta.any():
        sets = [(orbitals[:, kept], occupations[kept], energies[kept]) for kept in (~beta, beta)]
        orbitals, occupations, energies, spin = spin_free(mol, sets, request, text.name, allowance, report)
    nuclear = int(mol.atom_charges().sum())
    if not beta.any() and _lacks_occupations(occupations, nuclear, charge):
        occupations, spin = _filled(occupations, energies, nuclear, request, text.name)
        report.line("  the occupations do not account for the electrons, so the lowest orbitals were filled")
    electrons = _electrons(occupations, nuclear, charge, (~beta).sum() < mol.nao, text.name)
    stored = StoredOrbitals(text.name, mol, orbitals, occupations, energies, electrons, spin, reading.span, allowance)
    return stored_reference(stored, request, integrals, report)


def _lacks_occupations(occupations: np.ndarray, nuclear: int, charge: int | None) -> bool:
    """Whether all are zero, or count one spin only, as those of CFOUR and of PySCF's `from_mo` do."""
    if not np.isin(occupations, (0, 1)).all():
        return False
    return not occupations.any() or occupations.sum() < nuclear - (charge or 0)


def _filled(
    occupations: np.ndarray, energies: np.ndarray, nuclear: int, request: Request, name: str
) -> tuple[np.ndarray, int]:
    up = int(occupations.sum())
    # One orbital with one electron may well be H2+.
    if request.charge is None and (2 * up != nuclear or up == 1):
        raise InputError(f"{name}: the occupations do not tell the number of electrons; give the charge")
    electrons = nuclear - (request.charge or 0)
    spin = 2 * up - electrons if up else electrons % 2 if request.multiplicity is None else request.multiplicity - 1
    if spin < 0:
        raise InputError(f"{name}: {up} occupied orbitals cannot hold {electrons} electrons; check the charge")
    check_spin(electrons, len(energies), spin, name)
    return aufbau(np.lexsort((energies, -occupations)), electrons, spin), spin


def _electrons(occupations: np.ndarray, nuclear: int, charge: int | None, incomplete: bool, name: str) -> int:
    total = float(occupations.sum())
    implied = nuclear - round(total)
    # A file that was cut short looks like that of a cation.
    doubtful = abs(implied) > MAX_IONISATION or (implied > 0 and incomplete)
    if charge is None and (doubtful or abs(total - round(total)) > 0.05):
        raise InputError(
            f"{name}: the occupations add up to {total:g} electrons, and the nuclear charges to {nuclear}; "
            "give the charge if the file is whole, or set ecp if it was made with core potentials"
        )
    return nuclear - charge if charge is not None and abs(nuclear - charge - total) < 1 else round(total)
