"""The cheap amplitudes that a hybrid method starts from and mostly keeps: MP2's or TCEPA's.

Amplitudes are [i, j, a, b]. Those of opposite spin take i alpha to a and j beta to b. TCEPA works in spin
orbitals, so its same-spin amplitudes are not the antisymmetric part of the others, and both are kept.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import transform_axis
from gpu_localci.backend.operations import Array
from gpu_localci.errors import ConvergenceError, InputError
from gpu_localci.hybrid.integrals import HybridIntegrals

SMALLEST_GAP = 1e-6
"""Between occupied and virtual orbital energies, in hartree."""

COUPLED = 1e-4
"""A determinant with a smaller matrix element, in hartree, cannot take a pair's root away from the reference."""

PAIR_TOLERANCE, PAIR_CYCLES = 1e-13, 100


@dataclass(frozen=True, eq=False)
class BaseSolution:
    """A correlation energy, and its amplitudes in the orbitals `rotation`, given in terms of those of `Spaces`."""

    energy: float
    opposite: Array
    same: Array | None
    """None if they are the antisymmetric part of `opposite`."""
    rotation: np.ndarray

    def amplitudes(self, backend: Backend) -> tuple[Array, Array]:
        """Opposite- and same-spin amplitudes in the orbitals of `Spaces`."""
        opposite = _rotated(self.opposite, self.rotation.T, backend)
        if self.same is None:
            return opposite, opposite - opposite.transpose(0, 1, 3, 2)
        return opposite, _rotated(self.same, self.rotation.T, backend)


def _rotated(tensor: Array, rotation: np.ndarray, backend: Backend) -> Array:
    o = len(tensor)
    holes, particles = (backend.to_device(np.ascontiguousarray(rotation[s, s])) for s in (slice(o), slice(o, None)))
    for axis, matrix in enumerate((holes, holes, particles, particles)):
        tensor = transform_axis(tensor, axis, matrix)
    return tensor


def mp2(integrals: HybridIntegrals) -> BaseSolution:
    """t = (ia|jb) / (e_i + e_j - e_a - e_b) in canonical orbitals."""
    backend, o, fock = integrals.backend, integrals.spaces.occupied, integrals.spaces.fock
    (low, holes), (high, particles) = np.linalg.eigh(fock[:o, :o]), np.linalg.eigh(fock[o:, o:])
    if high[0] - low[-1] < SMALLEST_GAP:
        raise InputError(
            f"a virtual orbital ({high[0]:.4f} Eh) is not above the occupied ones (up to {low[-1]:.4f} Eh), so MP2 "
            "has no amplitudes: converge the RHF to its lowest solution, or use MRCI"
        )
    rotation = linalg.block_diag(holes, particles)
    amplitudes = _rotated(integrals.exchange(), rotation, backend)
    gaps, energy = backend.to_device(low[:, None] - high), 0.0
    for i in range(o):
        exchange = amplitudes[i].copy()
        amplitudes[i] = exchange / (gaps[i][None, :, None] + gaps[:, None, :])
        energy = energy + (amplitudes[i] * (2 * exchange - exchange.transpose(0, 2, 1))).sum()
    return BaseSolution(float(energy), amplitudes, None, rotation)


def tcepa(integrals: HybridIntegrals) -> BaseSolution:
    """t = <ij||ab> / (e_ij - <ij->ab| H - E_0 |ij->ab>), with e_ij = sum_{a<b} <ij||ab> t (equations 4 to 6).

    The result depends on the orbitals, and is for the reference's own.
    """
    backend, spaces = integrals.backend, integrals.spaces
    o, rotation = spaces.occupied, spaces.rotation.T
    levels = backend.to_device(np.diag(rotation.T @ spaces.fock @ rotation).copy())
    unlike, exchange = integrals.diagonals(rotation)
    alike = unlike - exchange
    singles = levels[None, o:] - levels[:o, None] - alike[:o, o:]

    def excitation(i: int, between: Array) -> Array:
        """[j, a, b], where `between` is the repulsion of the two electrons' orbitals."""
        first, second = singles[i] - between[:o, o:], singles - between[i, o:]
        return first[:, :, None] + second[:, None, :] + between[o:, o:] + between[i, :o, None, None]

    opposite = _rotated(integrals.exchange(), rotation, backend)
    same, energy = opposite - opposite.transpose(0, 1, 3, 2), 0.0
    for i in range(o):
        # Same-spin pairs come for two spins and in two orders, and each of their determinants twice.
        for amplitudes, between, share in ((opposite, unlike, 1.0), (same, alike, 0.5)):
            pairs, amplitudes[i] = _solve_pairs(amplitudes[i], excitation(i, between), share, backend)
            energy += float(pairs.sum())
    return BaseSolution(energy, opposite, same, rotation)


def _solve_pairs(coupling: Array, excitation: Array, share: float, backend: Backend) -> tuple[Array, Array]:
    """The lowest root of e = share sum_ab g^2 / (e - D) for each j of [j, a, b], and the amplitudes g / (e - D).

    Plain iteration oscillates at a broken bond, where D nears zero. The lowest root of any one determinant lies
    between the wanted root and the first pole, and from there Newton's method converges monotonically.
    """
    xp, shape = backend.xp, coupling.shape
    coupling, excitation = coupling.reshape(len(coupling), -1), excitation.reshape(len(coupling), -1)
    # Determinants that do not exist, such as two like electrons in one orbital, have no coupling and any D.
    excitation = xp.where(abs(coupling) > PAIR_TOLERANCE, excitation, 1.0)
    weights = share * coupling * coupling
    alone = excitation / 2 - xp.sqrt(excitation * excitation / 4 + weights)
    pairs = xp.where(abs(coupling) > COUPLED, alone, 0.0).min(axis=1)
    for _ in range(PAIR_CYCLES):
        inverse = 1 / (pairs[:, None] - excitation)
        terms = weights * inverse
        step = (terms.sum(axis=1) - pairs) / (1 + (terms * inverse).sum(axis=1))
        pairs = pairs + step
        if float(abs(step).max()) < PAIR_TOLERANCE:
            return pairs, (coupling / (pairs[:, None] - excitation)).reshape(shape)
    raise ConvergenceError("TCEPA's pair energies did not converge; check that the RHF is the lowest solution")
