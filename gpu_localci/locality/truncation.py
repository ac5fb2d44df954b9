"""What a local scheme hands to the CI: the pairs that are kept, and the virtual basis of each.

Holes are numbered by correlated inactive orbital; the last index is the active space, as one hole.
"""

from dataclasses import dataclass

import numpy as np

from gpu_localci.backend.operations import Array

ALL_VIRTUALS = 0
"""Index of the untruncated basis: the virtual orbitals themselves."""

WEAK = -1

NO_SITE = -1
"""In place of the hole near which integrals are wanted: those that are known everywhere."""


@dataclass(frozen=True, eq=False)
class HoleLinks:
    """The couplings between pairs of inactive holes that survive screening, each listed once.

    Attributes:
        holes: (links, 4) holes i >= j, k >= l.
        direct, exchange: (ik|jl) and (il|jk), in hartree.
        fock: The generalised Fock matrix among the inactive orbitals.
        fluctuating: Boolean (inactive, inactive): whether an integral (ik|tu) or (it|ku) is large enough to
            matter beyond its mean, which is in `fock`. The diagonal is True.
    """

    holes: np.ndarray
    direct: np.ndarray
    exchange: np.ndarray
    fock: np.ndarray
    fluctuating: np.ndarray


@dataclass(frozen=True, eq=False)
class Region:
    """Some sites, the Boolean set of atoms whose AOs and fitting functions serve them, and the index of a basis
    that spans those of all their blocks."""

    sites: np.ndarray
    atoms: np.ndarray
    basis: int


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """Sparse maps that confine every term to the surroundings of one hole, its *site*.

    Attributes:
        partners: Boolean (holes, holes): the strong pairs.
        common_basis: For each hole, the index of a basis that spans those of all blocks with that hole.
        regions: The sites in groups whose integrals are computed together.
        links: The (ik|jl) terms, which belong to no single site.
    """

    partners: np.ndarray
    common_basis: list[int]
    regions: list[Region]
    links: HoleLinks

    def site(self, holes: tuple[int, ...]) -> int:
        """The site of a block's inactive holes: one that is a partner of the active space if there is one."""
        if not holes:
            return len(self.partners) - 1
        return next((hole for hole in holes if self.partners[hole, -1]), holes[0])


@dataclass(frozen=True, eq=False)
class Truncation:
    """Pairs of holes and their virtual bases.

    Attributes:
        pair_basis: Symmetric (holes, holes) matrix of indices into `bases`, `WEAK` for a dropped pair.
            Pairs with the same domain have the same index.
        bases: Arrays of the back end, (virtuals, d) with orthonormal columns that diagonalise the Fock
            matrix. `bases[ALL_VIRTUALS]` is the identity. d may be zero.
        energies: The Fock matrix's diagonal in each basis, in hartree, as arrays of the back end.
        domain_sizes: Number of PAOs that each basis was chosen from.
        single_basis: For each hole, the basis of its single excitations; None leaves them untruncated. With
            it, two inactive holes send electrons into the active space only if one is a partner of that space.
        neighbourhoods: Present if the Hamiltonian is to be screened.
    """

    pair_basis: np.ndarray
    bases: list[Array]
    energies: list[Array]
    domain_sizes: list[int]
    single_basis: list[int] | None = None
    neighbourhoods: Neighbourhoods | None = None

    @property
    def dimensions(self) -> tuple[int, ...]:
        return tuple(basis.shape[1] for basis in self.bases)
