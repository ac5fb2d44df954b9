"""Terms grouped by the remnants that their fragments leave.

Within a sector, sigma = G_L^T W G_R c for every connection between two of its sides. A side is gathered
once, however many terms use it.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from gpu_localci.sigma.couplings import Coefficients, Couplings, active_index_count
from gpu_localci.sigma.terms import TERMS, Fragment, Term, integral_weights, spin_couplings
from gpu_localci.space.layout import ChannelSet, Family, Layout
from gpu_localci.space.spin import electron_spins

PRECONTRACTION_LIMIT = 500
"""Up to this many active CSFs in a multiplet, terms without virtual indices are summed into explicit channel
matrices. Beyond it those fill up, and the factored form takes fewer operations."""


@dataclass(frozen=True, eq=False)
class Side:
    """One fragment acting on one family."""

    family: Family
    fragment: Fragment
    active_indices: int
    coefficients: dict[ChannelSet, Coefficients]

    @cached_property
    def remnants(self) -> np.ndarray:
        return np.unique(np.concatenate([part.remnant for part in self.coefficients.values()]))


class Connection(NamedTuple):
    """A term between two sides. It stands for its adjoint too, unless the sides are the same."""

    term: Term
    left: Side
    right: Side


class Spectators(NamedTuple):
    """What a term leaves alone: numbers of holes and particles, and the particles' doubled spin."""

    holes: int
    particles: int
    particle_spin: int


@dataclass(frozen=True, eq=False)
class Sector:
    spectators: Spectators
    precontracted: bool
    connections: list[Connection] = field(default_factory=list)

    @property
    def sides(self) -> list[Side]:
        return list(dict.fromkeys(side for _, left, right in self.connections for side in (left, right)))


def make_side(couplings: Couplings, family: Family, fragment: Fragment, spectator_spin: int) -> Side | None:
    coefficients = {}
    for channels in family.channel_sets:
        pair_spins = {"h": channels.hole_spin, "p": channels.particle_spin}
        if any(count == 2 and pair_spins.get(letter, spin) != spin for letter, count, spin in fragment.runs()):
            continue
        if len((part := couplings.coefficients(channels, fragment, spectator_spin)).value):
            coefficients[channels] = part
    indices = active_index_count(fragment, couplings.active.orbitals)
    return Side(family, fragment, indices, coefficients) if coefficients else None


def family_pairs(layout: Layout, term: Term) -> Iterator[tuple[Family, Family, Spectators]]:
    """The families that a term can connect, and what it leaves of both."""

    def remaining(family: Family, operators: str) -> tuple[int, int]:
        return family.holes - operators.count("h"), family.particles - operators.count("p")

    for (m, left), (n, right) in product(enumerate(layout.families), repeat=2):
        holes, particles = remaining(left, term.left)
        if min(holes, particles) < 0 or (holes, particles) != remaining(right, term.right):
            continue
        if term.left == term.right and m < n:
            continue  # the adjoint covers the reverse order
        for spin in electron_spins(particles):
            yield left, right, Spectators(holes, particles, spin)


def _is_precontracted(term: Term, families: tuple[Family, Family], screened: bool) -> bool:
    largest = max(len(m.keys) for family in families for c in family.channel_sets for m in c.multiplets)
    # Screening works on the explicit matrix of each pair of hole labels.
    small = largest <= PRECONTRACTION_LIMIT or (screened and "h" in term.left)
    return not term.virtual_indices and term.left != "hh" and small


def build_sectors(
    layout: Layout,
    couplings: Couplings,
    *,
    screened: bool,
    precontract: bool = True,
    ladder_fock: bool = False,
    from_references: bool = False,
    omitted: Collection[tuple[Term, Family]] = (),
) -> list[Sector]:
    """Every connection that the Hamiltonian makes between the families of `layout`.

    f_ab on two particles is part of the ladder term, and is listed only with `ladder_fock`. With `from_references`,
    only the connections to the family without holes and particles are listed. `omitted` terms, each with the family on
    its right, are made elsewhere.
    """
    sides: dict[tuple[Family, Fragment, int], Side | None] = {}
    sectors: dict[tuple[Spectators, int, int, bool], Sector] = {}

    def side(family: Family, fragment: Fragment, spin: int) -> Side | None:
        if (family, fragment, spin) not in sides:
            sides[family, fragment, spin] = make_side(couplings, family, fragment, spin)
        return sides[family, fragment, spin]

    for term in TERMS:
        fragments = [
            (left, right)
            for left, right in product(spin_couplings(term.left), spin_couplings(term.right))
            if left.spin == right.spin and integral_weights(left, right)
        ]
        for (left_family, right_family, spectators), (bra, ket) in product(family_pairs(layout, term), fragments):
            if term == ("p", "p") and spectators.particles and not ladder_fock:
                continue
            if (term, right_family) in omitted:
                continue
            if from_references and all(family.holes or family.particles for family in (left_family, right_family)):
                continue
            left = side(left_family, bra, spectators.particle_spin)
            right = side(right_family, ket, spectators.particle_spin)
            if left is None or right is None or not np.isin(left.remnants, right.remnants).any():
                continue
            electrons = right_family.holes - right_family.particles + term.right.count("+") - term.right.count("-")
            precontracted = precontract and _is_precontracted(term, (left_family, right_family), screened)
            key = spectators, electrons, bra.spin, precontracted
            sectors.setdefault(key, Sector(spectators, precontracted)).connections.append(Connection(term, left, right))
    return list(sectors.values())
