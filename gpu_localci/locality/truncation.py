"""What a local scheme hands to the CI: the pairs that are kept, and the virtual basis of each."""

from dataclasses import dataclass

import numpy as np

from gpu_localci.backend.operations import Array

ALL_VIRTUALS = 0
"""Index of the untruncated basis: the virtual orbitals themselves."""

WEAK = -1


@dataclass(frozen=True, eq=False)
class Truncation:
    """Pairs of holes and their virtual bases.

    Holes are numbered by correlated inactive orbital; the last index is the active space, as one hole.

    Attributes:
        pair_basis: Symmetric (holes, holes) matrix of indices into `bases`, `WEAK` for a dropped pair.
            Pairs with the same domain have the same index.
        bases: Arrays of the back end, (virtuals, d) with orthonormal columns that diagonalise the Fock
            matrix. `bases[ALL_VIRTUALS]` is the identity. d may be zero.
        energies: The Fock matrix's diagonal in each basis, in hartree, as arrays of the back end.
        domain_sizes: Number of PAOs in each basis before linear dependence was removed.
    """

    pair_basis: np.ndarray
    bases: list[Array]
    energies: list[Array]
    domain_sizes: list[int]
