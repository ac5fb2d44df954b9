"""A CASSCF whose active orbitals stay on the named bonds, at any length."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyscf import gto, mcscf, scf

from gpu_localci.errors import ConvergenceError
from gpu_localci.reference.bond_orbitals import atom_rows, atomic_orbitals, carry_orbitals
from gpu_localci.reference.bonds import Bond, active_space_size
from gpu_localci.reference.casscf import active_density, active_orbitals, run_casscf
from gpu_localci.reference.open_shells import settle_open_shells
from gpu_localci.reference.scf import mean_field
from gpu_localci.reference.screened_df import ScreenedDF
from gpu_localci.report import Report

ON_ATOM = 0.25
"""The least weight of a hybrid on its atom. It allows for a radical that spreads over a pi system."""

LONE_PAIR = 1.9
"""The least occupation of a pair that has stayed on one atom, as the third of CO does on oxygen."""

STEPS = (0.0, 0.4, 0.8, 1.2, 1.6, 2.2, 3.0)
"""Extensions in angstrom at which a bond is opened, if one leap fails. Beyond them little changes."""

LEAP_CYCLES = 40
"""A leap that succeeds takes about five."""


def bond_casscf(
    mf: scf.hf.SCF,
    start: np.ndarray,
    bonds: Sequence[Bond],
    report: Report,
    *,
    paired: bool = False,
    dative: bool = False,
    **options: Any,
) -> mcscf.mc1step.CASSCF:
    """`run_casscf` for the bonds' active space, checked to have stayed on them. `paired` makes it a GVB.

    `dative` lets one pair of a multiple bond end as a lone pair on one of its atoms.
    """
    pairs = [bond.pairs for bond in bonds] if paired else None
    mc = run_casscf(mf, start, *active_space_size(mf.mol, bonds), report, pairs=pairs, **options)
    active, occupations = active_orbitals(mc), np.diag(active_density(mc))
    if dative:
        bonds = [_without_lone_pair(mf.mol, active[:, occupations > LONE_PAIR], bond) for bond in bonds]
    check_character(mf.mol, active, occupations, bonds)
    return mc


def _without_lone_pair(mol: gto.Mole, filled: np.ndarray, bond: Bond) -> Bond:
    """The bond with one pair fewer, if it is multiple and one of the orbitals `filled` lies on one end alone."""
    local = atomic_orbitals(mol).T @ mol.intor("int1e_ovlp") @ filled
    lone = any(((local[atom_rows(mol, atom)] ** 2).sum(axis=0) > 0.9).any() for atom in (bond.first, bond.second))
    return Bond(bond.first, bond.second, bond.pairs - 1) if lone and bond.pairs > 1 else bond


def stretched_casscf(
    mf: scf.hf.SCF,
    intact: gto.Mole,
    start: np.ndarray,
    bonds: Sequence[Bond],
    report: Report,
    *,
    integrals: str = "auto",
    **options: Any,
) -> mcscf.mc1step.CASSCF:
    """`bond_casscf` for `mf`, from starting orbitals at the geometry `intact`, where the bonds are closed.

    `integrals` are those of any geometries on the way.
    """
    mol = mf.mol

    def advance(orbitals: np.ndarray, source: gto.Mole, target: gto.Mole, **more: Any) -> mcscf.mc1step.CASSCF:
        field = mf if target is mol else mean_field(target, integrals)
        carried = settle_open_shells(field, carry_orbitals(orbitals, source, target), bonds)
        return bond_casscf(field, carried, bonds, report, **options | more)

    try:
        return advance(start, intact, mol, max_cycle=min(LEAP_CYCLES, options.get("max_cycle", LEAP_CYCLES)))
    except ConvergenceError:
        report.line("  the orbitals did not settle on the bonds; opening them in steps")
    if isinstance(getattr(mf, "with_df", None), ScreenedDF):
        mf.with_df.reset()  # Only one geometry's integrals need fit in memory.

    origin = intact.atom_coords(unit="angstrom")
    shift = mol.atom_coords(unit="angstrom") - origin
    extension = max(np.linalg.norm(shift[bond.first] - shift[bond.second]) for bond in bonds)
    source = intact
    for step in (step for step in STEPS if step < extension):
        target = mol.set_geom_(origin + step / extension * shift, unit="angstrom", inplace=False)
        start, source = advance(start, source, target, dative=True).mo_coeff, target
    mc = bond_casscf(mf, carry_orbitals(start, source, mol), bonds, report, dative=True, **options)
    try:
        check_character(mol, active_orbitals(mc), np.diag(active_density(mc)), bonds)
    except ConvergenceError:
        report.warn(
            f"one pair of {', '.join(map(str, bonds))} has become a lone pair, which the reference correlates on its "
            "own atom; that lowers the energy, so a curve has a step and a bond energy is too small"
        )
    return mc


def check_character(mol: gto.Mole, active: np.ndarray, occupations: np.ndarray, bonds: Sequence[Bond]) -> None:
    """Raise ConvergenceError unless the natural orbitals `active` span a hybrid for each end of each pair."""
    # An open shell must not stand in for a hybrid. Once a bond is broken the two cannot be told apart.
    single = abs(occupations - 1) < 0.05
    if np.count_nonzero(single) == mol.spin:
        active = active[:, ~single]
    local = atomic_orbitals(mol).T @ mol.intor("int1e_ovlp") @ active
    for bond in bonds:
        for atom in (bond.first, bond.second):
            needed = sum(other.pairs for other in bonds if atom in (other.first, other.second))
            weights = np.linalg.svd(local[atom_rows(mol, atom)], compute_uv=False) ** 2
            if np.count_nonzero(weights > ON_ATOM) < needed:
                unpaired = ", or leave it out if the open shells are the bond's own electrons" * (mol.spin > 1)
                raise ConvergenceError(
                    f"the optimisation moved the active orbitals of bond {bond} off atom {atom + 1} "
                    f"({mol.atom_pure_symbol(atom)}); use --cas in place of --break-bond{unpaired}"
                )
