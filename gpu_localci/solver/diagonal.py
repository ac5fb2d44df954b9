"""The diagonal of Dyall's Hamiltonian.

D = <active CSF| H_active |active CSF> + e_a + e_b - F_ii - F_jj, with e the generalised Fock matrix's eigenvalues
in the pair's own basis.
"""

from collections.abc import Callable

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array
from gpu_localci.space.layout import Layout, Tile


def dyall_diagonal(
    layout: Layout,
    active_diagonal: Callable[[Tile], np.ndarray],
    hole_energies: np.ndarray,
    virtual_energies: list[Array],
    backend: Backend,
) -> Array:
    """D as a vector of the back end, in hartree. `active_diagonal` gives the first term for the rows of a tile."""
    diagonal = backend.xp.empty(layout.size)
    for tiles in layout.stacks():
        channels, energies = tiles[0].block.channels, virtual_energies[tiles[0].block.basis]
        rows = np.concatenate([active_diagonal(t) - hole_energies[list(t.block.holes)].sum() for t in tiles])
        matrix = diagonal[tiles[0].offset : tiles[-1].span.stop].reshape(len(rows), -1)
        matrix[...] = backend.to_device(rows)[:, None]
        if channels.particles:
            labels = np.tril_indices(len(energies), -channels.antisymmetric)
            for index in labels if channels.particles == 2 else [np.arange(len(energies))]:
                matrix += energies[backend.to_device(index[layout.columns(tiles[0])])]
    return diagonal
