"""Semicanonical first-order amplitudes of a pair of holes, and their second-order energy.

    T[p, q] = -K[p, q] / (e_p + e_q - e_i - e_j),    K[p, q] = (ip|jq)

The reference is treated as a mean field of natural orbitals. An active orbital with occupation n is a hole
with weight n / 2 and a place for an electron with weight 1 - n / 2, each at its extended-Koopmans energy.
Energies are evaluated at several shifts s of the denominators, because a pair in CI or AQCC feels -g E_corr.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import barycentric_interpolate

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array

SHIFTS = np.array([0.0, 0.4, 1.5, 6.0])
TYPICAL_GAP = 2.0
SMALLEST_GAP = 0.1
"""In hartree. The floor keeps an intruder state from spoiling an estimate."""


def at_shift(energies: np.ndarray, shift: float) -> float:
    """Interpolate energies given at SHIFTS. Times (gap + s), they vary slowly with 1 / (gap + s)."""
    scaled = energies * (TYPICAL_GAP + SHIFTS)
    point = TYPICAL_GAP + max(shift, 0.0)
    return float(barycentric_interpolate(1 / (TYPICAL_GAP + SHIFTS), scaled, 1 / point)) / point


class MeanField(NamedTuple):
    """Weights and energies of the internal orbitals as holes, and of the active ones as particles.

    The active orbitals are natural ones, reached by `rotation`.
    """

    rotation: np.ndarray
    hole_weights: np.ndarray
    hole_energies: np.ndarray
    particle_weights: np.ndarray
    particle_energies: np.ndarray


def mean_field(fock: np.ndarray, density: np.ndarray, lagrangian: np.ndarray) -> MeanField:
    """From the internal generalised Fock matrix, the active density, and X[t, u] = <t+ [u, H]>."""
    inactive = len(fock) - len(density)
    occupations, rotation = np.linalg.eigh(density)
    filled = (occupations / 2).clip(1e-12, 1 - 1e-12)
    removal = np.einsum("tn,tu,un->n", rotation, lagrangian, rotation) / 2
    mean = np.einsum("tn,tu,un->n", rotation, fock[inactive:, inactive:], rotation)
    # Removal and attachment average to the Fock energy; the bounds only catch rounding at n = 0 or 2.
    holes, particles = np.minimum(removal / filled, mean), np.maximum((mean - removal) / (1 - filled), mean)
    return MeanField(
        rotation,
        np.append(np.ones(inactive), filled),
        np.append(np.diag(fock)[:inactive], holes),
        1 - filled,
        particles,
    )


class Excitation(NamedTuple):
    """Two orbitals of a pair of holes: weighted K, the sum of their energies, and 1 if equal or else 2."""

    integrals: Array
    energy: float
    multiplicity: int


@dataclass(frozen=True, eq=False)
class Pair:
    """A pair of holes in a canonical PAO domain.

    Attributes:
        holes: (i, j) with i >= j; the active space is the last hole.
        domain: (virtuals, d) orthonormal functions.
        particle_energies: Of the d functions, then of the active orbitals: the indices of each K.
        has_active_hole: If so, excitations into the active space are singles, and not part of the pair.
    """

    holes: tuple[int, int]
    domain: Array
    particle_energies: Array
    excitations: list[Excitation]
    has_active_hole: bool
    backend: Backend

    def _gaps(self, energies: Array, excitation: Excitation) -> Array:
        return self.backend.xp.maximum(energies[:, None] + (energies - excitation.energy), SMALLEST_GAP)

    def _energy(self, turn: Array, energies: Array) -> np.ndarray:
        total = np.zeros(len(SHIFTS))
        for excitation in self.excitations:
            size = len(energies)
            integrals = excitation.integrals[:size, :size] if turn is None else turn.T @ excitation.integrals @ turn
            weights, gaps = integrals * (2 * integrals - integrals.T), self._gaps(energies, excitation)
            sums = self.backend.xp.stack([(weights / (gaps + shift)).sum() for shift in SHIFTS.tolist()])
            total -= excitation.multiplicity * self.backend.to_host(sums)
        return total

    @cached_property
    def energy(self) -> np.ndarray:
        """The second-order energy in the whole domain at each of SHIFTS, in hartree."""
        return self._energy(None, self.particle_energies[: self.domain.shape[1] if self.has_active_hole else None])

    def energy_within(self, basis: Array, energies: Array, *, into_active: bool) -> np.ndarray:
        """The same in a canonical (d, d') `basis` of the domain, with or without the active orbitals."""
        xp, (size, kept) = self.backend.xp, basis.shape
        active = (len(self.particle_energies) - size) * (into_active and not self.has_active_hole)
        turn = xp.zeros((len(self.particle_energies), kept + active))
        turn[:size, :kept], turn[size : size + active, kept:] = basis, xp.eye(active)
        return self._energy(turn, xp.concatenate([energies, self.particle_energies[size : size + active]]))

    def _amplitudes(self, excitation: Excitation) -> Array:
        return excitation.integrals / self._gaps(self.particle_energies, excitation)

    def density(self) -> Array:
        """The (d, d) virtual pair density U T^T + U^T T, with U = (4 T - 2 T^T) / (1 + delta_ij)."""
        size = self.domain.shape[1]
        summed = slice(size if self.has_active_hole else None)
        total = self.backend.xp.zeros((size, size))
        for excitation in self.excitations:
            amplitudes = self._amplitudes(excitation)
            tilde = excitation.multiplicity * (2 * amplitudes - amplitudes.T)
            total += (
                tilde[:size, summed] @ amplitudes[:size, summed].T + tilde[summed, :size].T @ amplitudes[summed, :size]
            )
        return 0.5 * (total + total.T)

    def active_weight(self) -> float:
        """The squared norm of the amplitudes that put an electron into the active space."""
        size, total = self.domain.shape[1], 0.0
        for excitation in self.excitations:
            squares = self._amplitudes(excitation) ** 2
            total += excitation.multiplicity * float(squares[size:].sum() + squares[:size, size:].sum())
        return total

    def semi_internal(self) -> Array:
        """Amplitudes with one electron in the active space, as (virtuals, any) columns."""
        size, parts = self.domain.shape[1], []
        for amplitudes in map(self._amplitudes, self.excitations):
            parts += [amplitudes[:size, size:], amplitudes[size:, :size].T]
        return self.domain @ self.backend.xp.concatenate(parts, axis=1)
