"""The preconditioner: Dyall's Hamiltonian, diagonalised among the lowest channels of each multiplet.

Its diagonal in the CSFs would leave the couplings within the active space to the solver. For C2 in CAS(8,8) that
takes a third more iterations.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import linalg, sparse

from gpu_localci.backend.base import Backend, Kernel
from gpu_localci.backend.operations import Array
from gpu_localci.sigma.active import ActiveHamiltonian
from gpu_localci.sigma.tables import ChannelMatrix, MixBuilder, Strided
from gpu_localci.solver.diagonal import dyall_diagonal
from gpu_localci.space.layout import ChannelSet, Layout, Tile

DIAGONALISED = 300
"""The most channels of one multiplet and irrep that are diagonalised together."""

Turn = Callable[[Array, Array], None]
"""turn(vector, out) sets out to the vector in another orthonormal basis."""


@dataclass(frozen=True, eq=False)
class Preconditioner:
    """The eigenvalues of a model Hamiltonian, and the turns into and out of its eigenbasis unless that is the CSFs."""

    diagonal: Array
    turns: tuple[Turn, Turn] | None = None

    def apply(self, residual: Array, shift: float, backend: Backend) -> None:
        """In place: residual = |model - shift|^-1 residual."""
        if self.turns is None:
            backend.precondition(residual, self.diagonal, shift)
            return
        turned = backend.xp.empty(len(residual))
        self.turns[0](residual, turned)
        backend.precondition(turned, self.diagonal, shift)
        self.turns[1](turned, residual)

    def in_csfs(self, vector: Array) -> Array:
        """A vector of the eigenbasis."""
        if self.turns is not None:
            self.turns[1](vector.copy(), vector)
        return vector


@dataclass(frozen=True, eq=False)
class _Eigenbasis:
    """Of one tile's rows: the active energies, and the matrices into and out of the eigenbasis."""

    energies: np.ndarray
    matrices: tuple[ChannelMatrix, ChannelMatrix]


class _Eigenbases:
    """Multiplets with the same active CSFs share one diagonalisation."""

    def __init__(self, hamiltonian: Callable[[ChannelSet], ActiveHamiltonian]) -> None:
        self._hamiltonian = cache(hamiltonian)
        self._diagonal = cache(lambda channels: self._hamiltonian(channels).diagonal())
        self._solved: dict[tuple[int, bytes], tuple[np.ndarray, np.ndarray]] = {}
        self._known: dict[tuple[ChannelSet, int], _Eigenbasis] = {}

    def of(self, tile: Tile) -> _Eigenbasis:
        name = tile.block.channels, int(tile.rows[0])
        if name not in self._known:
            self._known[name] = self._make(tile.block.channels, tile.rows)
        return self._known[name]

    def _make(self, channels: ChannelSet, rows: np.ndarray) -> _Eigenbasis:
        energies, untouched, entries = self._diagonal(channels)[rows], np.ones(len(rows), dtype=bool), []
        edges = np.searchsorted(rows, np.cumsum([0, *(len(multiplet.keys) for multiplet in channels.multiplets)]))
        for multiplet, start, stop in zip(channels.multiplets, edges, edges[1:], strict=False):
            if stop - start < 2:
                continue
            low = start + np.sort(np.argsort(energies[start:stop], kind="stable")[:DIAGONALISED])
            name = multiplet.active_spin, channels.keys[rows[low]].tobytes()
            if name not in self._solved:
                self._solved[name] = linalg.eigh(self._hamiltonian(channels).block(rows[low]), driver="evd")
            energies[low], vectors = self._solved[name]
            untouched[low] = False
            entries.append((vectors.ravel(), np.repeat(low, len(low)), np.tile(low, len(low))))
        entries.append((np.ones(untouched.sum()), np.flatnonzero(untouched), np.flatnonzero(untouched)))
        values, row, column = map(np.concatenate, zip(*entries, strict=True))
        into, back = (sparse.csr_array((values, at), (len(rows), len(rows))) for at in ((column, row), (row, column)))
        return _Eigenbasis(energies, (ChannelMatrix.of(into), ChannelMatrix.of(back)))


def _turn(layout: Layout, bases: _Eigenbases, back: bool, backend: Backend) -> Turn:
    mix = MixBuilder(backend)
    for tile in layout.tiles:
        place = Strided(tile.offset, 0, 1, tile.width, 0)
        mix.add(mix.task(place, len(tile.rows), 1, tile.width), place, bases.of(tile).matrices[back], 1.0)
    operation = mix.finish("preconditioner", add=False)
    kernel: Kernel = backend.bind(operation, np.float64)
    values = operation.constant.build()
    return lambda vector, out: kernel(vector, out, values)


def dyall_preconditioner(
    layout: Layout,
    hamiltonian: Callable[[ChannelSet], ActiveHamiltonian],
    hole_energies: np.ndarray,
    virtual_energies: list[Array],
    backend: Backend,
) -> Preconditioner:
    """With the active space's `hamiltonian`, and orbital energies in hartree as for `dyall_diagonal`."""
    bases = _Eigenbases(hamiltonian)
    diagonal = dyall_diagonal(layout, lambda tile: bases.of(tile).energies, hole_energies, virtual_energies, backend)
    if all(len(bases.of(tile).matrices[0].columns) == len(tile.rows) for tile in layout.tiles):
        return Preconditioner(diagonal)
    return Preconditioner(diagonal, (_turn(layout, bases, False, backend), _turn(layout, bases, True, backend)))
