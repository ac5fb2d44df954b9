"""The size of a CI space from its numbers of orbitals alone, so that what cannot fit is refused before any work."""

from itertools import product
from math import comb
from typing import NamedTuple

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import packed_size
from gpu_localci.errors import InsufficientMemoryError
from gpu_localci.memory import DOUBLE, MB, Limits, describe
from gpu_localci.options import Options
from gpu_localci.reference.orbitals import Reference
from gpu_localci.solver.davidson import SMALLEST_SPACE, vectors_held
from gpu_localci.space.spin import coupled_spins, electron_spins

LEAST_VECTORS = vectors_held(SMALLEST_SPACE)

LARGEST_GROUP = 8
"""A point group leaves about one CSF in this many at the least."""

COUPLING_BYTES = 16
"""The coupling coefficients of the references take at least this much for each CSF and pair of active orbitals."""


def complete_count(orbitals: int, electrons: int, spin: int) -> int:
    """Weyl's number of CSFs with the doubled `spin`."""
    pairs = (electrons - spin) // 2
    if pairs < 0 or (electrons - spin) % 2:
        return 0
    return (spin + 1) * comb(orbitals + 1, pairs) * comb(orbitals + 1, pairs + spin + 1) // (orbitals + 1)


class Size(NamedTuple):
    """Numbers of correlated orbitals, the active electrons, and the doubled spin."""

    inactive: int
    active: int
    virtual: int
    electrons: int
    spin: int

    @classmethod
    def of(cls, reference: Reference) -> "Size":
        inactive, active, virtual = (c.shape[1] for c in (reference.inactive, reference.active, reference.virtual))
        return cls(inactive, active, virtual, reference.electrons, reference.spin)

    def csfs(self) -> int:
        """Of the nonlocal CI on the complete active space, for a singlet. For a higher spin it is a lower bound:
        active CSFs of less spin, only some of which belong to the space, are left out."""
        total = 0
        for holes, particles in product(range(3), repeat=2):
            for hole_spin, particle_spin in product(electron_spins(holes), electron_spins(particles)):
                labels = _labels(self.inactive, holes, hole_spin) * _labels(self.virtual, particles, particle_spin)
                spins = (
                    s
                    for outer in coupled_spins(hole_spin, particle_spin)
                    for s in coupled_spins(outer, self.spin)
                    if s >= self.spin
                )
                total += labels * sum(complete_count(self.active, self.electrons + holes - particles, s) for s in spins)
        return total


def _labels(orbitals: int, count: int, spin: int) -> int:
    return packed_size(orbitals, spin // 2) if count == 2 else orbitals**count


def require_room(
    size: Size, options: Options, limits: Limits, *, paired: bool, symmetric: bool, vectors: int = LEAST_VECTORS
) -> None:
    """Raise InsufficientMemoryError if even a lower bound does not fit. `paired` is true of a GVB."""
    if not paired and not isinstance(options.references, list):
        count = complete_count(size.active, size.electrons, size.spin)
        if (needed := COUPLING_BYTES * count * size.active**2) > limits.host:
            raise InsufficientMemoryError(
                f"the {count:,} CSFs of CAS({size.electrons},{size.active}) need over {describe(needed)} of memory, "
                f"but {describe(limits.host)} is allowed: use a smaller active space, or list the references"
            )
    listed = paired or options.references is not None or options.interacting
    if options.local is not None:
        # Whatever a truncation drops, it leaves the active electrons some virtuals.
        size = size._replace(inactive=0, virtual=min(size.virtual, 2))
    if listed:
        size = size._replace(active=0, electrons=0, spin=0)  # any references give at least the CSFs of a closed shell
    share = 2 * LARGEST_GROUP if symmetric and options.use_symmetry else 1
    limits.require(DOUBLE * (vectors + 2) * size.csfs() / share)


def prepare_reference(reference: Reference, options: Options, backend: Backend, vectors: int = LEAST_VECTORS) -> None:
    """`require_room` for a reference that has been read, whose own mean field then keeps to the limit too."""
    limits, paired = Limits.of(options.max_memory, options.max_device_memory, backend), reference.pairs is not None
    symmetric = bool(reference.mol.symmetry) or not reference.mol.nbas
    require_room(Size.of(reference), options, limits, paired=paired, symmetric=symmetric, vectors=vectors)
    reference.source.max_memory = min(reference.source.max_memory, limits.process / 2 / MB)
