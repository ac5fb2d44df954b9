"""From first-order pairs to a truncation: strong pairs, their natural orbitals, and the sparse maps."""

from dataclasses import replace

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array
from gpu_localci.locality.domains import diagonalize_fock, orthonormalize, without_domains
from gpu_localci.locality.schemes import PNO
from gpu_localci.locality.truncation import WEAK, Truncation
from gpu_localci.pno.first_order import SHIFTS, Pair

ACTIVE_TIGHTENING = 0.1
"""Factor on both thresholds for pairs with an active hole, whose errors do not cancel along a curve."""

SINGLES_TIGHTENING = 0.03
"""Factor on the occupation threshold for the bases of single excitations."""

COMMON_TIGHTENING = 3e-3
"""Factor on the occupation threshold for a hole's common basis: the share of its last PNO that may be lost."""


class PairSelection:
    """Takes the pairs one by one. `neglected` is the second-order energy left out, at each of SHIFTS."""

    def __init__(
        self, scheme: PNO, holes: int, fock: np.ndarray, virtual_energies: np.ndarray, backend: Backend
    ) -> None:
        """`fock` is the (virtuals, internal) block of the generalised Fock matrix."""
        self._scheme, self._backend = scheme, backend
        self._truncation = without_domains(np.zeros((holes, holes), dtype=bool), virtual_energies, backend)
        self._fock = self._truncation.energies[0]
        self.neglected = np.zeros(len(SHIFTS))
        self._weighted: dict[tuple[int, int], Array] = {}
        self._into_active: dict[tuple[int, int], np.ndarray] = {}
        # Orbitals that are not self-consistent have first-order singles.
        driven = backend.to_device(
            fock / (virtual_energies - virtual_energies.min(initial=0.0) + 0.5)[:, None]
        )
        self._singles = [[driven[:, hole : hole + 1 if hole < holes - 1 else None]] for hole in range(holes)]

    def _register(self, basis: Array, energies: Array, domain_size: int) -> int:
        self._truncation.bases.append(basis)
        self._truncation.energies.append(energies)
        self._truncation.domain_sizes.append(domain_size)
        return len(self._truncation.bases) - 1

    def add(self, pair: Pair) -> float | None:
        """The norm of the pair's amplitudes, or None if it is weak."""
        xp, scheme, (i, j) = self._backend.xp, self._scheme, pair.holes
        tightening = ACTIVE_TIGHTENING if pair.has_active_hole else 1.0
        self.neglected += pair.energy
        if pair.has_active_hole:
            self._singles[j].append(pair.semi_internal())
        if i != j and abs(pair.energy[0]) < tightening * scheme.pair_threshold:
            return None
        occupations, orbitals = xp.linalg.eigh(pair.density())
        numbers = self._backend.to_host(occupations).clip(0)
        weighted = orbitals * self._backend.to_device(np.sqrt(numbers))
        threshold = tightening * scheme.occupation_threshold
        first = int(np.searchsorted(numbers, threshold))
        if i == j:
            self._singles[i].append(
                pair.domain @ weighted[:, int(np.searchsorted(numbers, SINGLES_TIGHTENING * threshold)) :]
            )
        energies, basis = diagonalize_fock(
            orbitals[:, first:], pair.particle_energies[: len(numbers)], self._backend
        )
        index = self._register(pair.domain @ basis, energies, len(numbers))
        self._truncation.pair_basis[i, j] = self._truncation.pair_basis[j, i] = index
        self._weighted[i, j] = pair.domain @ weighted[:, first:] / tightening**0.5
        kept = pair.energy_within(basis, energies, into_active=False)
        self.neglected -= kept
        if not pair.has_active_hole and len(pair.particle_energies) > len(numbers):
            self._into_active[i, j] = pair.energy_within(basis, energies, into_active=True) - kept
        return float(np.sqrt(numbers.sum() / 2))

    def _span(self, columns: list[Array], threshold: float) -> int:
        """Register the space in which the sum of the columns' outer products passes `threshold`."""
        vectors = self._backend.xp.concatenate(columns, axis=1)
        basis = orthonormalize(vectors, threshold, self._backend) if threshold else self._truncation.bases[0]
        energies, basis = diagonalize_fock(basis, self._fock, self._backend)
        return self._register(basis, energies, basis.shape[1])

    def finish(self) -> tuple[Truncation, list[int]]:
        """The truncation with its singles' bases, and each hole's common basis."""
        truncation, threshold = self._truncation, self._scheme.occupation_threshold
        strong = truncation.pair_basis != WEAK
        for (i, j), energy in self._into_active.items():
            if strong[i, -1] or strong[j, -1]:
                self.neglected -= energy
        active = len(strong) - 1
        singles = [
            self._span(
                columns, SINGLES_TIGHTENING * threshold * (ACTIVE_TIGHTENING if hole == active else 1.0)
            )
            for hole, columns in enumerate(self._singles)
        ]
        common = []
        for hole, partners in enumerate(strong):
            others = np.flatnonzero(partners).tolist()
            columns = [self._weighted[max(hole, other), min(hole, other)] for other in others]
            # Terms at the active site also hold the single excitations of its partners.
            columns += [
                threshold**0.5 * truncation.bases[singles[n]]
                for n in ([hole] if hole < active else {hole, *others})
            ]
            common.append(self._span(columns, COMMON_TIGHTENING * threshold))
        return replace(truncation, single_basis=singles), common
