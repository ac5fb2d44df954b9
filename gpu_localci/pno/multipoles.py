"""Second-order energies of distant pairs from the interaction of their transition dipoles.

    E_ij = -4 sum_mn (d_im T d_jn)^2 / (gap_im + gap_jn),    T = (1 - 3 n n^T) / R^3

An orbital's excitations are condensed into three modes m that keep its sum_a <i|r|a> <a|r|i> and its
polarisability.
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
    excitations = (virtual_energies - field.hole_energies[:, None]).clip(SMALLEST_GAP)
    # The floor gives a direction without any excitation a mode that carries nothing.
    strength, response = (
        np.einsum("xia,yia,ia->ixy", dipoles, dipoles, excitations**power) + 1e-12 * np.eye(3) for power in (0, -1)
    )
    root = np.linalg.cholesky(strength)
    inverse_gaps, turn = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, response).swapaxes(1, 2)))
    modes, gaps = root @ turn * np.sqrt(field.hole_weights)[:, None, None], 1 / inverse_gaps

    between = centres[:, None] - centres
    distances = np.linalg.norm(between, axis=2)
    close = distances < SEPARATED * (radii[:, None] + radii)
    distances[close] = 1.0
    unit = between / distances[..., None]
    coupling = (np.eye(3) - 3 * unit[..., :, None] * unit[..., None, :]) / distances[..., None, None] ** 3
    squares = (modes.swapaxes(1, 2)[:, None] @ coupling @ modes) ** 2
    denominators = gaps[:, None, :, None] + gaps[None, :, None, :]
    energies = np.stack([-4 * (squares / (denominators + shift)).sum(axis=(2, 3)) for shift in SHIFTS], axis=-1)
    energies[close] = -np.inf
    inactive = len(radii) - len(field.particle_weights)
    for axis in (0, 1):
        own, active = np.split(energies, [inactive], axis=axis)
        energies = np.concatenate([own, active.sum(axis=axis, keepdims=True)], axis=axis)
    return energies
