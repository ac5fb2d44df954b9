"""The preconditioner: the diagonal of Dyall's Hamiltonian.

D = <active CSF| H_active |active CSF> + e_a + e_b - F_ii - F_jj, with e the generalised Fock matrix's eigenvalues
in the pair's own basis.
"""

from collections.abc import Callable
from functools import cache
from itertools import groupby

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array
from gpu_localci.space.layout import ChannelSet, Layout


def dyall_diagonal(
    layout: Layout,
    active_diagonal: Callable[[ChannelSet], np.ndarray],
    hole_energies: np.ndarray,
    virtual_energies: list[Array],
    backend: Backend,
) -> Array:
    """D as a vector of the back end, in hartree."""
    diagonal, channel_energies = backend.xp.empty(layout.size), cache(active_diagonal)
    alike = groupby(layout.blocks, lambda b: (b.channels.particles, b.basis, b.channels.antisymmetric))
    for (particles, basis, antisymmetric), members in alike:
        blocks, energies = list(members), virtual_energies[basis]
        rows = np.concatenate([channel_energies(b.channels) - hole_energies[list(b.holes)].sum() for b in blocks])
        if particles == 2:
            a, b = map(backend.to_device, np.tril_indices(len(energies), -antisymmetric))
            energies = energies[a] + energies[b]
        matrix = diagonal[blocks[0].offset : blocks[-1].offset + blocks[-1].size].reshape(len(rows), -1)
        matrix[...] = backend.to_device(rows)[:, None]
        if particles:
            matrix += energies
    return diagonal
