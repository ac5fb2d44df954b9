"""Coupling coefficients: what a fragment leaves of each channel.

A fragment of spin k takes a channel to *remnants*: the holes and particles that it did not touch
(spectators) with an active CSF, coupled to a spin that k restores to the total. The coefficient is a spin
recoupling factor times a product of at most two reduced active operators. It depends on no inactive or
virtual label, so one small sparse matrix serves every pair of holes.
"""

from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import product
from math import perm, sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gpu_localci.backend.numpy_executor import pack
from gpu_localci.backend.operations import packed_size
from gpu_localci.sigma.terms import Fragment, fragment_multiplet
from gpu_localci.space.csf import KEY_BITS, apply_operator
from gpu_localci.space.layout import ActiveSpace, ChannelSet
from gpu_localci.space.spin import SINGLET, channel_multiplet, clebsch_gordan, couple, coupled_spins, electron_spins

SMALL_ACTIVE_SPACE = 6

NEGLIGIBLE = 1e-12
"""Coupling coefficients are of order one, so anything smaller is a rounded zero."""


class Coefficients(NamedTuple):
    """Sparse G[active index, remnant, channel] in coordinate form. Remnants are named by integer keys."""

    active_index: np.ndarray
    remnant: np.ndarray
    channel: np.ndarray
    value: np.ndarray


def active_index_count(fragment: Fragment, orbitals: int) -> int:
    """Length of a fragment's joint active index; two equal active operators share a packed one."""
    if fragment.operators in ("--", "++"):
        return packed_size(orbitals, fragment.antisymmetric("-+"))
    return int(orbitals ** sum(letter in "-+" for letter in fragment.operators))


def _spin_paths(spin: int, steps: int) -> Iterator[tuple[int, ...]]:
    for changes in product((-1, 1), repeat=steps):
        path = tuple(np.cumsum([spin, *changes]).tolist())
        if min(path) >= 0:
            yield path


@cache
def _recoupling(
    channel: tuple[int, ...], fragment: Fragment, path: tuple[int, ...], spectator_spin: int
) -> list[tuple[int, float]]:
    """(spin part of the remnant's key, factor) when the active spin follows `path`.

    `channel` holds the arguments of `channel_multiplet`; `spectator_spin` is that of the remaining particles.
    """
    holes, particles, *_, total = channel
    state = channel_multiplet(*channel)[:, 0]
    factor = sqrt(perm(holes, fragment.operators.count("h")) * perm(particles, fragment.operators.count("p")))
    step = 0
    for done, letter in enumerate(fragment.operators):
        # The axes are: removed operators, holes, particles, active. Signs come from passing the creators.
        if letter == "h":
            holes -= 1
        elif letter == "p":
            particles -= 1
            state = state.reshape(2**done, 2**holes, 2, -1).swapaxes(1, 2) * (-1) ** holes
        else:
            before, after = path[step], path[step + 1]
            step += 1
            if letter == "-":
                operator = clebsch_gordan(after, 1, before).T
            else:
                operator = np.einsum("st,mtn->msn", SINGLET, clebsch_gordan(before, 1, after))
            state = np.einsum("dxm,msn->dsxn", state.reshape(2**done, -1, before + 1), operator)
            state = state * (-1) ** (holes + particles)
    factors = []
    for hole_spin in electron_spins(holes):
        for outer in coupled_spins(hole_spin, spectator_spin):
            for spin in set(coupled_spins(outer, path[-1])) & set(coupled_spins(fragment.spin, total)):
                remnant = channel_multiplet(holes, particles, hole_spin, spectator_spin, outer, path[-1], spin)
                overlap = couple(fragment_multiplet(fragment), remnant, total)[:, 0] @ state.ravel()
                if abs(overlap) > NEGLIGIBLE:
                    name = ((hole_spin * 5 + outer) * 32 + path[-1]) * 32 + spin
                    factors.append((name << KEY_BITS, factor * overlap))
    return factors


def remnant_spins(remnants: np.ndarray) -> np.ndarray:
    """The doubled total spin of each remnant."""
    return (remnants >> KEY_BITS) % 32


@lru_cache(maxsize=4)
def _lasting_memory(orbitals: int, spin: int) -> dict[Any, Any]:
    return {}


class Couplings:
    """Computes coupling coefficients for one active space, and remembers them.

    Those of small active spaces outlive the calculation, since the next point of a curve needs the same.
    """

    def __init__(self, active: ActiveSpace) -> None:
        self.active = active
        self._known = _lasting_memory(active.orbitals, active.spin) if active.orbitals <= SMALL_ACTIVE_SPACE else {}

    def _string(self, keys: np.ndarray, letters: str, path: tuple[int, ...]) -> tuple[np.ndarray, sparse.csr_array]:
        """The keys reached by active operators, and the matrix [(t, u, reached), given]."""
        name = keys.tobytes(), letters, path
        if name not in self._known:
            orbitals = self.active.orbitals
            if not letters:
                result = keys, sparse.eye_array(len(keys), format="csr")
            elif len(letters) == 1:
                result = apply_operator(keys, orbitals, *path, create=letters == "+")
            else:
                middle, first = self._string(keys, letters[0], path[:2])
                reached, second = self._string(middle, letters[1], path[1:])
                result = reached, sparse.kron(sparse.eye_array(orbitals), second, format="csr") @ first
            self._known[name] = result
        return self._known[name]

    def coefficients(self, channels: ChannelSet, fragment: Fragment, spectator_spin: int) -> Coefficients:
        """G for one fragment, restricted to remnants whose particles have the doubled `spectator_spin`."""
        multiplets = tuple((outer, spin, keys.tobytes()) for outer, spin, keys in channels.multiplets)
        name = (
            channels.holes,
            channels.particles,
            channels.hole_spin,
            channels.particle_spin,
            multiplets,
            fragment,
            spectator_spin,
        )
        if name not in self._known:
            self._known[name] = self._coefficients(channels, fragment, spectator_spin)
        return self._known[name]

    def _coefficients(self, channels: ChannelSet, fragment: Fragment, spectator_spin: int) -> Coefficients:
        orbitals = self.active.orbitals
        letters = "".join(letter for letter in fragment.operators if letter in "-+")
        coupling = channels.holes, channels.particles, channels.hole_spin, channels.particle_spin
        empty = np.zeros(0, dtype=np.int64)
        pieces = [(empty, empty, empty, np.zeros(0))]
        start = 0
        for outer, active_spin, keys in channels.multiplets:
            channel = *coupling, outer, active_spin, self.active.spin
            for path in _spin_paths(active_spin, len(letters)) if orbitals or not letters else ():
                if factors := _recoupling(channel, fragment, path, spectator_spin):
                    reached, matrix = self._string(keys, letters, path)
                    entries = matrix.tocoo()
                    index, row = np.divmod(entries.row.astype(np.int64), max(len(reached), 1))
                    column = start + entries.col.astype(np.int64)
                    pieces += [(index, name + reached[row], column, f * entries.data) for name, f in factors]
            start += len(keys)
        index, remnant, column, value = (np.concatenate(part) for part in zip(*pieces, strict=True))
        if not len(value):
            return Coefficients(*pieces[0])
        # A sparse matrix sums over the paths.
        remnants, row = np.unique(remnant, return_inverse=True)
        shape = orbitals ** len(letters), len(remnants) * channels.count
        matrix = sparse.coo_array((value, (index, row * channels.count + column)), shape=shape)
        if fragment.operators in ("--", "++"):
            identity = np.eye(orbitals**2).reshape(-1, orbitals, orbitals)
            packing = pack(identity, fragment.antisymmetric("-+"))
            if not packing.size:
                return Coefficients(*pieces[0])
            target = np.abs(packing).argmax(axis=1)
            weights = packing[np.arange(len(packing)), target]
            matrix = sparse.coo_array((value * weights[index], (target[index], matrix.col)), shape=shape)
        matrix.sum_duplicates()
        kept = np.abs(matrix.data) > NEGLIGIBLE
        row, column = np.divmod(matrix.col[kept].astype(np.int64), channels.count)
        return Coefficients(matrix.row[kept].astype(np.int64), remnants[row], column, matrix.data[kept])
