"""From first-order pairs to a truncation: strong pairs, their natural orbitals, and the sparse maps."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array
from gpu_localci.locality.choices import Choices
from gpu_localci.locality.domains import diagonalize_fock, orthonormalize, without_domains
from gpu_localci.locality.schemes import PNO
from gpu_localci.locality.truncation import WEAK, Truncation
from gpu_localci.pno.first_order import SHIFTS, TYPICAL_GAP, Pair

ACTIVE_TIGHTENING = 0.1
"""Factor on the pair threshold if a hole is active, and on the occupation threshold for each active hole:
the errors of these pairs do not cancel along a curve."""

SINGLES_TIGHTENING = 0.03
"""Factor on the occupation threshold for the bases of single excitations."""

PRODUCT_TIGHTENING = 0.1
"""Factor on the pair threshold for the energy of a product of polarisations, which the estimate leaves out."""

BORROWED = 3e-3
"""Share of a pair's density that takes the shape of its holes' own pairs. Higher orders scatter the amplitudes
into those functions, and the second-order estimate cannot see their loss: a sigma-pi pair in a small basis
has first-order amplitudes of very low rank."""

COMMON_TIGHTENING, REGION_TIGHTENING = 3e-2, 3e-3
"""Factors on the occupation threshold for the basis that the pairs of a hole share, and for the one that a
region's integrals are made in: the shares of a pair's last PNO that may be lost."""


class PairSelection:
    """Takes the pairs one by one. `neglected` is the second-order energy left out, at each of SHIFTS.

    Args:
        fock: The (virtuals, internal) block of the generalised Fock matrix.
        polarisation: The result of `polarisation_amplitudes`.
    """

    def __init__(
        self,
        scheme: PNO,
        fock: np.ndarray,
        polarisation: Array,
        virtual_energies: np.ndarray,
        backend: Backend,
        choices: Choices,
    ) -> None:
        self._scheme, self._backend, self._active = scheme, backend, len(polarisation)
        self._truncation = without_domains(np.zeros((self._active + 1,) * 2, dtype=bool), virtual_energies, backend)
        self._fock = self._truncation.energies[0]
        self.neglected = np.zeros(len(SHIFTS))
        holes = self._active + 1
        self._strong, self._pnos = (choices.table(name, holes, holes) for name in ("strong", "pnos"))
        self._accepting, self._lent, self._generous, self._single_count = (
            choices.table(name, holes) for name in ("accepting", "lent", "generous", "singles")
        )

        self._polarised = backend.to_host((polarisation**2).sum(axis=(1, 2)))
        self.products = np.zeros(self._truncation.pair_basis.shape, dtype=bool)
        """The pairs that are strong through the product of their holes' polarisations, whatever their energy."""
        energies = TYPICAL_GAP * np.outer(self._polarised, self._polarised)
        self.products[:-1, :-1] = energies > PRODUCT_TIGHTENING * scheme.pair_threshold
        self.products = choices.array("products", self.products)

        # Densities are kept as (virtuals, any) columns X, which stand for X X^T.
        self._weighted: dict[tuple[int, int], Array] = {}
        self._shapes: dict[int, Array] = {}
        self._with_active = [polarisation[hole] for hole in range(self._active)] + [backend.xp.zeros((len(fock), 0))]
        # Orbitals that are not self-consistent have first-order singles.
        driven = backend.to_device(fock / (virtual_energies - virtual_energies.min(initial=0.0) + 0.5)[:, None])
        self._singles = [[driven[:, hole : hole + 1], polarisation[hole]] for hole in range(self._active)]
        self._singles.append([driven[:, self._active :]])
        self._into_active: dict[tuple[int, int], np.ndarray] = {}
        self._waiting: list[Pair] = []
        self._weak_active: dict[int, Pair] = {}

    def _register(self, basis: Array, energies: Array, domain_size: int) -> int:
        self._truncation.bases.append(basis)
        self._truncation.energies.append(energies)
        self._truncation.domain_sizes.append(domain_size)
        return len(self._truncation.bases) - 1

    def add(self, pair: Pair) -> float | None:
        """The norm of an inactive pair's amplitudes, or None if it is weak or has an active hole.

        Pairs must come in the order of `PairIntegrals.pairs`.
        """
        xp, (i, j) = self._backend.xp, pair.holes
        self.neglected += pair.energy
        threshold = self._scheme.pair_threshold * (ACTIVE_TIGHTENING if pair.has_active_hole else 1.0)
        if not self._strong((i, j), i == j or abs(pair.energy[0]) >= threshold or self.products[i, j]):
            if pair.has_active_hole:
                self._weak_active[j] = pair
            return None
        if not pair.has_active_hole:
            return self._keep(pair)
        # These lend their density to the inactive pairs, and then borrow from those.
        generous = SINGLES_TIGHTENING * self._scheme.occupation_threshold
        weighted = self._natural(pair.density(), generous, partial(self._lent, j))[1]
        self._with_active[j] = xp.concatenate([self._with_active[j], pair.domain @ weighted], axis=1)
        self._singles[j].append(pair.semi_internal())
        self._waiting.insert(0 if i == j else len(self._waiting), pair)
        return None

    def _natural(self, density: Array, threshold: float, count: Callable[[int], int]) -> tuple[Array, Array]:
        """The eigenvectors above `threshold`, or as many as `count` makes of that number: as they are, and times
        the roots of their occupations. One that is only held counts as being at the threshold, so that the
        shared bases span it too."""
        occupations, orbitals = self._backend.xp.linalg.eigh(density)
        numbers = self._backend.to_host(occupations).clip(0)
        first = max(len(numbers) - count(int(np.count_nonzero(numbers >= threshold))), 0)
        roots = np.sqrt(numbers[first:].clip(threshold))
        return orbitals[:, first:], orbitals[:, first:] * self._backend.to_device(roots)

    def _density(self, pair: Pair) -> Array:
        """The first-order density, with what higher orders add to it."""
        (i, j), density = pair.holes, pair.density()
        trace = float(self._backend.xp.diag(density).sum())
        additions = [(0.5 * BORROWED * trace, self._shapes[hole]) for hole in (i, j) if i != j]
        if not pair.has_active_hole:
            # Products of two excitations that each involve the active space.
            additions += [(self._polarised[i], self._with_active[j]), (self._polarised[j], self._with_active[i])]
            additions.append((pair.active_weight(), self._with_active[-1]))
        for weight, columns in additions:
            inside = pair.domain.T @ columns
            density += float(weight) * (inside @ inside.T)
        return density

    def _keep(self, pair: Pair) -> float:
        backend, (i, j), density = self._backend, pair.holes, self._density(pair)
        tightening = ACTIVE_TIGHTENING ** pair.holes.count(self._active)
        threshold = tightening * self._scheme.occupation_threshold
        trace = max(float(backend.xp.diag(density).sum()), 1e-30)
        if i == j:
            generous = (
                pair.domain @ self._natural(density, SINGLES_TIGHTENING * threshold, partial(self._generous, i))[1]
            )
            self._singles[i].append(generous)
            self._shapes[i] = generous / trace**0.5
        orbitals, weighted = self._natural(density, threshold, partial(self._pnos, (i, j)))
        energies, basis = diagonalize_fock(orbitals, pair.particle_energies[: len(density)], backend)
        index = self._register(pair.domain @ basis, energies, len(density))
        self._truncation.pair_basis[i, j] = self._truncation.pair_basis[j, i] = index
        self._weighted[i, j] = pair.domain @ weighted / tightening**0.5
        kept = pair.energy_within(basis, energies, into_active=False)
        self.neglected -= kept
        if not pair.has_active_hole and len(pair.particle_energies) > len(density):
            self._into_active[i, j] = pair.energy_within(basis, energies, into_active=True) - kept
        return (trace / 2) ** 0.5

    def _span(self, columns: list[Array], threshold: float, count: Callable[[int], int] = int) -> int:
        """Register the space in which the sum of the columns' outer products passes `threshold`."""
        vectors = self._backend.xp.concatenate(columns, axis=1)
        basis = orthonormalize(vectors, threshold, self._backend, count) if threshold else self._truncation.bases[0]
        energies, basis = diagonalize_fock(basis, self._fock, self._backend)
        return self._register(basis, energies, basis.shape[1])

    def finish(self) -> Truncation:
        """The truncation, with the bases of its singles."""
        # Nearly empty active orbitals are poor holes, yet take electrons.
        for hole, pair in self._weak_active.items():
            if self._accepting(hole, abs(self._into_active[hole, hole][0]) >= self._scheme.pair_threshold):
                self._waiting.append(pair)
        while self._waiting:
            self._keep(self._waiting.pop(0))
        threshold, strong = self._scheme.occupation_threshold, self._truncation.pair_basis != WEAK
        for (i, j), energy in self._into_active.items():
            if strong[i, -1] or strong[j, -1]:
                self.neglected -= energy
        self._single_basis = [
            self._span(
                columns,
                SINGLES_TIGHTENING * threshold * (ACTIVE_TIGHTENING if hole == len(strong) - 1 else 1.0),
                partial(self._single_count, hole),
            )
            for hole, columns in enumerate(self._singles)
        ]
        return replace(self._truncation, single_basis=self._single_basis)

    def shared_basis(self, holes: list[int], tightening: float) -> int:
        """After `finish`, register a basis that spans those of all blocks with one of `holes`."""
        threshold, strong = self._scheme.occupation_threshold, self._truncation.pair_basis != WEAK
        pairs = {
            (max(hole, other), min(hole, other)) for hole in holes for other in np.flatnonzero(strong[hole]).tolist()
        }
        # Terms at the active site also hold the single excitations of its partners.
        singles = set(holes) | {j for i, j in pairs if i == len(strong) - 1 and i in holes}
        columns = [self._weighted[pair] for pair in sorted(pairs)]
        columns += [threshold**0.5 * self._truncation.bases[self._single_basis[hole]] for hole in sorted(singles)]
        return self._span(columns, tightening * threshold)
