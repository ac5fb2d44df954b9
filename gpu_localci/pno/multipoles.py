"""Second-order energies of distant pairs from the interaction of their transition dipoles.

    E_ij = -4 tr(A_i T A_j T) / (gap_i + gap_j),    A_i = sum_a <i|r|a> <a|r|i>,    T = (1 - 3 n n^T) / R^3

gap_i is the harmonic mean of the excitation energies, weighted by |<i|r|a>|^2, which is right for one pole.
"""

import numpy as np
from pyscf import gto

from gpu_localci.pno.first_order import SHIFTS, SMALLEST_GAP, MeanField

SEPARATED = 3.0
"""The expansion is trusted beyond this many times the sum of two orbitals' root-mean-square radii."""


def dipole_estimates(
    mol: gto.Mole, internal: np.ndarray, virtual: np.ndarray, virtual_energies: np.ndarray, field: MeanField
) -> np.ndarray:
    """(holes, holes, SHIFTS) energies in hartree; minus infinity where the orbitals are too close to tell.

    `internal` holds the AO coefficients of the orbitals of `field`. The active ones add up to the last hole.
    """
    with mol.with_common_origin((0, 0, 0)):
        moved, squared = internal.T @ mol.intor_symmetric("int1e_r"), mol.intor_symmetric("int1e_r2")
    centres, dipoles = np.einsum("xim,mi->ix", moved, internal), moved @ virtual
    radii = np.sqrt(np.einsum("mi,mi->i", internal, squared @ internal) - (centres**2).sum(axis=1))
    tensors = np.einsum("xia,yia,i->ixy", dipoles, dipoles, field.hole_weights)
    strengths = (dipoles**2).sum(axis=0) + 1e-30
    excitations = (virtual_energies - field.hole_energies[:, None]).clip(SMALLEST_GAP)
    gaps = (
        strengths.sum(axis=1) / (strengths / excitations).sum(axis=1) if virtual.size else np.ones(len(radii))
    )

    between = centres[:, None] - centres
    distances = np.linalg.norm(between, axis=2)
    close = distances < SEPARATED * (radii[:, None] + radii)
    distances[close] = 1.0
    unit = between / distances[..., None]
    coupling = (np.eye(3) - 3 * unit[..., :, None] * unit[..., None, :]) / distances[..., None, None] ** 3
    traces = np.einsum("ijxz,ijzx->ij", tensors[:, None] @ coupling, tensors @ coupling)
    energies = -4 * traces[..., None] / ((gaps[:, None] + gaps)[..., None] + SHIFTS)
    energies[close] = -np.inf
    inactive = len(radii) - len(field.particle_weights)
    for axis in (0, 1):
        own, active = np.split(energies, [inactive], axis=axis)
        energies = np.concatenate([own, active.sum(axis=axis, keepdims=True)], axis=axis)
    return energies
