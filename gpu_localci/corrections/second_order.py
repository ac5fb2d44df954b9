"""The second-order energy of MRMP2, from one product of the Hamiltonian with the reference state."""

from functools import cache
from typing import NamedTuple

import numpy as np

from gpu_localci.backend.operations import Array
from gpu_localci.calculation import Calculation
from gpu_localci.solver.diagonal import dyall_diagonal
from gpu_localci.space.csf import SPIN_FUNCTION_BITS, decode
from gpu_localci.space.layout import ChannelSet

SMALL_GAP, LARGE_AMPLITUDE = 0.2, 0.05
"""An intruder state has a denominator below the first, in hartree, and an amplitude above the second."""

HUGE_AMPLITUDE = 0.3
"""Any CSF with a larger amplitude is one too: it belongs in the active space."""

ROUNDING = 1e-20
"""Added to the squared denominators, since that of a CSF which symmetry decouples may be zero."""

PIECES = 8
"""The vector is worked through in pieces, so that all temporary arrays together are no larger than it."""


class SecondOrder(NamedTuple):
    """The energy in hartree, the squared norm of the first-order function, and its intruder states' denominators
    and amplitudes, the largest amplitude first."""

    energy: float
    norm: float
    gaps: np.ndarray
    amplitudes: np.ndarray


def _denominators(calculation: Calculation) -> Array:
    """E0(CSF) - E0(reference) for H0 = sum_p F[p, p] n_p."""
    orbitals, energies = calculation.orbitals, np.diag(calculation.orbitals.field.fock)
    active = energies[orbitals.inactive : orbitals.internals]

    @cache
    def of_channels(channels: ChannelSet) -> np.ndarray:
        keys = np.concatenate([multiplet.keys for multiplet in channels.multiplets])
        return (decode(keys >> SPIN_FUNCTION_BITS, len(active)) - np.diag(calculation.state.density)) @ active

    return dyall_diagonal(
        calculation.layout,
        lambda tile: of_channels(tile.block.channels)[tile.rows],
        energies,
        calculation.truncation.energies,
        calculation.backend,
    )


def second_order(calculation: Calculation, shift: float) -> SecondOrder:
    """E = -sum_I <I|H|0>^2 / (d_I + shift / d_I) over the CSFs I outside the active space, with denominators d."""
    backend, layout = calculation.backend, calculation.layout
    positions, numerators = backend.to_device(layout.reference_positions()), backend.xp.zeros(layout.size)
    numerators[positions] = backend.to_device(calculation.state.vector[layout.stored_references()])
    product = backend.xp.empty(layout.size)
    calculation.hamiltonian.apply(numerators, product)
    calculation.hamiltonian.release()
    numerators = product
    numerators[positions] = 0.0
    denominators, step = _denominators(calculation), -(-layout.size // PIECES)
    energy, norm, intruders = 0.0, 0.0, []
    for start in range(0, layout.size, step):
        couplings, gaps = numerators[start : start + step], denominators[start : start + step]
        amplitudes = couplings * gaps / (gaps * gaps + (shift + ROUNDING))
        energy, norm = energy - float(amplitudes @ couplings), norm + float(amplitudes @ amplitudes)
        intruding = abs(amplitudes) > backend.xp.where(gaps < SMALL_GAP, LARGE_AMPLITUDE, HUGE_AMPLITUDE)
        intruders.append([backend.to_host(gaps[intruding]), np.abs(backend.to_host(amplitudes[intruding]))])
    found = np.hstack(intruders)
    return SecondOrder(energy, norm, *found[:, np.argsort(-found[1])])
