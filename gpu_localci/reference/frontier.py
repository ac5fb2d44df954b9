"""Starting orbitals for an active space given only by its size."""

from math import comb

import numpy as np
from pyscf import ao2mo, gto, scf

from gpu_localci.errors import InputError
from gpu_localci.reference.scf import is_fitted
from gpu_localci.space.csf import MAX_ACTIVE_ORBITALS

MAX_DETERMINANTS = 20_000_000
"""Of the CASSCF's own CI vector: CAS(14,14) has 12 million."""

EXTRA_CANDIDATES = 12
"""Doubly occupied orbitals considered beyond those needed, which bounds the cost for large molecules."""

MIN_GAP = 0.1
"""In hartree. Keeps the amplitudes finite when the gap closes."""


def check_active_space(mol: gto.Mole, electrons: int, orbitals: int) -> None:
    """Raise InputError if the molecule cannot have this active space."""
    name = f"CAS({electrons},{orbitals})"
    inactive, odd = divmod(mol.nelectron - electrons, 2)
    if electrons < 1 or orbitals < 1:
        raise InputError(f"{name} is empty; give at least one electron and orbital, or no active space")
    if electrons > 2 * orbitals:
        raise InputError(f"{name} puts more than two electrons in an orbital; the order is electrons, orbitals")
    if inactive < 0:
        raise InputError(f"{name} has more electrons than the molecule's {mol.nelectron}; use fewer")
    if odd:
        raise InputError(f"{name} leaves an odd number of the {mol.nelectron} electrons inactive; add or remove one")
    if mol.spin > min(electrons, 2 * orbitals - electrons):
        raise InputError(
            f"{name} cannot hold the {mol.spin} unpaired electrons of multiplicity {mol.spin + 1}; enlarge it"
        )
    if inactive + orbitals > mol.nao:
        raise InputError(
            f"{name} needs {orbitals} orbitals, but the basis leaves {mol.nao - inactive}; "
            "use fewer, or a larger basis set"
        )
    if orbitals > MAX_ACTIVE_ORBITALS:
        raise InputError(f"{name} is beyond the limit of {MAX_ACTIVE_ORBITALS} active orbitals; use fewer")
    beta = (electrons - mol.spin) // 2
    if comb(orbitals, beta) * comb(orbitals, beta + mol.spin) > MAX_DETERMINANTS:
        raise InputError(f"{name} is beyond the limit of {MAX_DETERMINANTS:,} determinants; use a smaller one")


def frontier_orbitals(mf: scf.hf.SCF, electrons: int, orbitals: int) -> np.ndarray:
    """Orbitals (AOs, orbitals) in the order inactive, active, virtual, from MP2 natural orbitals.

    With t_ij^ab = (ia|jb) / (e_i + e_j - e_a - e_b), the active space takes the open shells, the doubly
    occupied orbitals that lose most charge, and the virtual orbitals into which these are excited most.
    The lowest canonical virtuals would do badly: in a large basis they are diffuse and correlate nothing.
    """
    closed, single, empty = (np.flatnonzero(mf.mo_occ == n) for n in (2, 1, 0))
    pairs = (electrons - len(single)) // 2
    if not len(empty):
        return mf.mo_coeff[:, np.concatenate([closed, single])]
    deep, candidates = np.split(closed, [max(0, len(closed) - pairs - EXTRA_CANDIDATES)])
    holes = np.concatenate([candidates, single])
    occupied, virtual = mf.mo_coeff[:, holes], mf.mo_coeff[:, empty]

    sets = occupied, virtual, occupied, virtual
    if is_fitted(mf):
        exchange = mf.with_df.ao2mo(sets, compact=False)
    else:
        exchange = ao2mo.general(mf.mol if mf._eri is None else mf._eri, sets, compact=False)
    gaps = np.maximum(mf.mo_energy[empty] - mf.mo_energy[holes, None], MIN_GAP)
    t = exchange.reshape(*gaps.shape, *gaps.shape)
    lost = np.zeros((len(holes), len(holes)))
    # In place and hole by hole: for a large molecule each copy of t takes gigabytes.
    for amplitudes, gap in zip(t, gaps, strict=True):
        amplitudes /= gap[:, None, None] + gaps
        lost += np.tensordot(amplitudes, 2 * amplitudes - amplitudes.T, axes=([0, 2], [0, 2]))

    count = len(candidates)
    rotation = np.eye(len(holes))
    rotation[:count, :count] = np.linalg.eigh(lost[:count, :count])[1]
    active = rotation[:, count - pairs :]
    t = np.einsum("iajb,it,ju->taub", t, active, active, optimize=True)
    gained = np.tensordot(t, 2 * t - t.transpose(0, 3, 2, 1), axes=([0, 2, 3], [0, 2, 3]))
    return np.hstack([mf.mo_coeff[:, deep], occupied @ rotation, virtual @ np.linalg.eigh(gained)[1][:, ::-1]])
