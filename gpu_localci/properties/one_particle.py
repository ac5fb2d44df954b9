"""One-particle densities, block by block in the pairs' own bases, so that they suit large local calculations.

A one-electron term L+ f R contributes X_L X_R^T to the density, with X = G c. Spectator particles meet through the
overlap of their bases. For the spin density each remnant has a factor: <2 s_z> of the fragment, given both spins.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import sparse_product, transform_symmetric, unpack_symmetric
from gpu_localci.backend.operations import Array
from gpu_localci.locality.truncation import ALL_VIRTUALS
from gpu_localci.properties.fragments import fragment_densities
from gpu_localci.properties.wavefunction import Wavefunction, embedded
from gpu_localci.sigma.couplings import Couplings, remnant_spins
from gpu_localci.sigma.groups import Group, build_groups
from gpu_localci.sigma.sectors import Connection, Sector, Side, Spectators, family_pairs, make_side
from gpu_localci.sigma.terms import TERMS, integral_weights, spin_couplings
from gpu_localci.space.layout import TRIPLET, ChannelSet, Layout

Index = int | tuple[int, ...]
"""A virtual basis, or internal orbitals."""

Gathers = dict[ChannelSet, sparse.csr_array]


class _Taken(NamedTuple):
    """X[the fragment's `indices`, remnant, spectator particles] of the blocks in one basis."""

    indices: list[Index]
    basis: int
    values: Array


def _sectors(layout: Layout, couplings: Couplings, spin: bool) -> Iterator[tuple[Sector, float]]:
    """One sector for each connection of the one-electron terms, and the weight of its charge density."""
    side = cache(lambda *names: make_side(couplings, *names))
    for term in (term for term in TERMS if len(term.left + term.right) == 2):
        bras, (ket,) = spin_couplings(term.left), spin_couplings(term.right)
        ((weight, _),) = integral_weights(bras[0], ket)
        for left_family, right_family, spectators in family_pairs(layout, term):
            left = side(left_family, bras[-1 if spin else 0], spectators.particle_spin)
            right = side(right_family, ket, spectators.particle_spin)
            if left and right:
                yield Sector(spectators, False, [Connection(term, left, right)]), weight


def _spin_factors(operators: str, remnants: np.ndarray, total: int) -> np.ndarray:
    """What turns the charge density of each remnant into its spin density, for a doubled `total` spin."""
    if operators == "hp":
        return np.full(len(remnants), sqrt(total / (total + 2)))
    # A hole carries the spin opposite to its electron's.
    return np.where(remnant_spins(remnants) < total, 1.0, -total / (total + 2)) * (-1 if operators == "h" else 1)


def _gathers(side: Side, remnants: np.ndarray, factors: np.ndarray) -> Gathers:
    matrices = {}
    for channels, (index, remnant, channel, value) in side.coefficients.items():
        place = np.searchsorted(remnants, remnant).clip(max=len(remnants) - 1)
        kept = remnants[place] == remnant
        where = (index * len(remnants) + place)[kept], channel[kept]
        shape = side.active_indices * len(remnants), channels.count
        matrices[channels] = sparse.csr_array(((value * factors[place])[kept], where), shape=shape)
    return matrices


class _Density:
    """Sums X_L X_R^T by the indices of the two operators, and only at the end leaves the pairs' bases."""

    def __init__(self, layout: Layout, bases: dict[int, np.ndarray], backend: Backend) -> None:
        self._layout, self._backend = layout, backend
        self._bases = {index: backend.to_device(basis) for index, basis in bases.items()}
        self._sums: dict[tuple[Index, Index], Array] = {}

    def _taken(self, side: Side, group: Group, gathers: Gathers, vector: Array) -> Iterator[_Taken]:
        backend, layout, operators = self._backend, self._layout, side.fragment.operators
        by_basis: dict[int, dict[int, Array]] = {}
        for entry, blocks in sorted(group.members[side].items()):
            basis, terms = blocks[0][0].basis, []
            size = layout.dimensions[basis]
            for block, factor in blocks:
                rows = vector[block.offset : block.offset + block.size].reshape(-1, block.width)
                rows = sparse_product(backend, gathers[block.channels], rows)
                if "p" in operators and block.channels.particles == 2:
                    rows = unpack_symmetric(backend, rows, size, block.channels.antisymmetric)
                terms.append(factor * rows)
            taken = sum(terms[1:], terms[0]).reshape(side.active_indices, len(rows) // side.active_indices, -1)
            if "p" in operators:
                taken = taken.reshape(taken.shape[1], size, -1).transpose(1, 0, 2)
            by_basis.setdefault(basis, {})[sum(entry.holes)] = taken
        active = tuple(range(layout.inactive, layout.inactive + layout.active.orbitals))
        for basis, parts in by_basis.items():
            kinds: dict[str, Index] = {"h": tuple(parts), "p": basis}
            indices = [kinds.get(letter, active) for letter in operators]
            yield _Taken(indices, basis, backend.xp.concatenate(list(parts.values())))

    def _in_basis(self, taken: _Taken, basis: int, spectators: Spectators) -> Array:
        values = taken.values
        if spectators.particles and taken.basis != basis:
            overlap, rows = self._bases[taken.basis].T @ self._bases[basis], values.reshape(-1, values.shape[2])
            antisymmetric = int(spectators.particle_spin == TRIPLET)
            rows = (
                transform_symmetric(self._backend, rows, overlap, antisymmetric)
                if spectators.particles == 2
                else rows @ overlap
            )
            return rows.reshape(len(values), rows.size // len(values))
        return values.reshape(len(values), -1)

    def add(self, sector: Sector, remnants: np.ndarray, factors: np.ndarray, bra: Array, ket: Array) -> None:
        """The part of <bra| p+ q |ket> that a sector has from some remnants, each with its factor."""
        ((term, left, right),) = sector.connections
        scaled, plain = _gathers(left, remnants, factors), _gathers(right, remnants, np.ones(len(remnants)))
        directions = [(bra, ket, False)] + [(ket, bra, True)] * (left is not right)
        for group, (first, second, adjoint) in product(build_groups(sector), directions):
            others = list(self._taken(right, group, plain, second))
            for x, y in product(self._taken(left, group, scaled, first), others):
                values = self._in_basis(x, x.basis, sector.spectators) @ self._in_basis(y, x.basis, sector.spectators).T
                p, q = x.indices + y.indices
                values = values.reshape(-1, self._layout.dimensions[q] if isinstance(q, int) else len(q))
                # The first operator of L+ creates an electron unless it makes a hole.
                if term.left.startswith("h") != adjoint:
                    p, q, values = q, p, values.T
                self._sums[p, q] = self._sums.get((p, q), 0.0) + values

    def matrix(self) -> np.ndarray:
        backend, internals = self._backend, self._layout.inactive + self._layout.active.orbitals
        total = internals + self._layout.dimensions[ALL_VIRTUALS]
        result = backend.xp.zeros((total, total))
        for (p, q), values in self._sums.items():
            values = self._bases[p] @ values if isinstance(p, int) else values
            values = values @ self._bases[q].T if isinstance(q, int) else values
            rows, columns = (np.arange(internals, total) if isinstance(n, int) else np.array(n) for n in (p, q))
            result[backend.to_device(rows)[:, None], backend.to_device(columns)] += values
        return backend.to_host(result)


def _of_one_irrep(layout: Layout, couplings: Couplings, vector: np.ndarray, backend: Backend) -> np.ndarray:
    """A state's charge density from its tiles, which are an eighth of the whole vector in D2h."""
    internals = layout.inactive + layout.active.orbitals
    spans = {"i": slice(layout.inactive), "t": slice(layout.inactive, internals), "a": slice(internals, None)}
    half = np.zeros((internals + layout.dimensions[ALL_VIRTUALS],) * 2)
    for name, tensor in fragment_densities(
        layout, couplings, backend.to_device(vector), backend, one_particle=True
    ).items():
        half[spans[name[0]], spans[name[1]]] += backend.to_host(tensor)
    return half + half.T


def one_particle_density(
    wavefunction: Wavefunction,
    layout: Layout,
    bra: np.ndarray,
    ket: np.ndarray,
    backend: Backend,
    *,
    spin: bool = False,
) -> np.ndarray:
    """<bra| {p+ q} |ket> over the working orbitals, normal-ordered against the closed inactive shell.

    It is summed over the spins or, with `spin`, is alpha less beta in the component M = S.
    """
    if layout.irreps is not None and bra is ket and not spin:
        return _of_one_irrep(layout, wavefunction.couplings, ket, backend)
    first, second = (backend.to_device(embedded(layout, vector)) for vector in (bra, ket))
    layout = layout.whole
    density = _Density(layout, wavefunction.bases, backend)
    for sector, weight in _sectors(layout, wavefunction.couplings, spin):
        ((term, left, right),) = sector.connections
        remnants = np.intersect1d(left.remnants, right.remnants, assume_unique=True)
        factors = weight * (_spin_factors(term.left, remnants, layout.active.spin) if spin else np.ones(len(remnants)))
        widest = max(
            block.width for side in (left, right) for blocks in side.family.blocks.values() for block in blocks
        )
        step = max(1, backend.batch_size // (widest * max(left.active_indices, right.active_indices, layout.inactive)))
        for start in range(0, len(remnants), step):
            density.add(sector, remnants[start : start + step], factors[start : start + step], first, second)
    return density.matrix()
