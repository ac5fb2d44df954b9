"""The Hamiltonian as a sum of terms L+ W R, and the spin algebra of W.

Relative to the closed inactive shell, H = sum f_pq {p+ q} + 1/4 sum <pq||rs> {p+ q+ s r}, with f the inactive
Fock matrix. Each index is inactive, active or virtual. Every such block is written as L+ W R, where R and L
are *fragments*: strings of operators, in the order in which they act, that take something out of a state:

    h  annihilates an inactive hole        -  annihilates an active electron
    p  annihilates a virtual electron      +  creates an active electron

Both fragments are coupled to one spin, so W is a spin-free combination of at most two integrals. No fragment
has more than two active operators, which keeps the coupling coefficients sparse for any active space.
"""

from collections import Counter
from functools import cache
from itertools import combinations, groupby
from math import factorial, prod
from typing import NamedTuple

import numpy as np

from gpu_localci.space.spin import SINGLET, couple, coupled_spins, electron_multiplet, electron_spins

INTEGRAL_CLASSES = ("(ij|kl)", "(ai|jk)", "(ij|ab)", "(ia|bc)", "(ab|cd)")
"""Names by number of virtual indices. Here i, j, k, l are inactive or active, and (ij|ab) includes (ia|jb)."""


class Term(NamedTuple):
    """L+ W R and, if L and R differ, its adjoint."""

    left: str
    right: str

    @property
    def virtual_indices(self) -> int:
        return (self.left + self.right).count("p")

    @property
    def active_indices(self) -> int:
        return sum(letter in "-+" for letter in self.left + self.right)


_ONE_ELECTRON = "h|h h|+ -|- hp| p|- p|p"
_TWO_ELECTRON = (
    "hh|hh hh|h+ hh|++ h-|h- h-|-+ --|-- "
    "hhp|h hhp|+ hp|h- hp|-+ p+|h- p-|-- "
    "hhpp| hpp|- pp|-- hp|hp hp|p+ p-|p- "
    "hpp|p pp|p-"
)
TERMS = tuple(Term(*text.split("|")) for text in f"{_ONE_ELECTRON} {_TWO_ELECTRON}".split())
"""Every term but the ladder pp|pp, which needs no coupling coefficients."""


@cache
def _runs(operators: str, spins: tuple[int, ...]) -> list[tuple[str, int, int]]:
    counted = [(letter, len(list(run))) for letter, run in groupby(operators)]
    return [(letter, count, spin) for (letter, count), spin in zip(counted, spins, strict=True)]


class Fragment(NamedTuple):
    """An operator string with the doubled spin of each run of equal operators, and its total."""

    operators: str
    run_spins: tuple[int, ...]
    spin: int

    def runs(self) -> list[tuple[str, int, int]]:
        """(operator, count, doubled spin) of each run."""
        return _runs(self.operators, self.run_spins)

    def antisymmetric(self, letters: str) -> int:
        """1 if the fragment holds a triplet pair of one of `letters`, else 0."""
        return int(any(letter in letters and spin == 2 for letter, _, spin in self.runs()))


@cache
def spin_couplings(operators: str) -> list[Fragment]:
    """All fragments of an operator string with at most two runs."""
    options = [electron_spins(len(list(run))) for _, run in groupby(operators)]
    if len(options) < 2:
        return [Fragment(operators, (spin,), spin) for spin in options[0]] if options else [Fragment("", (), 0)]
    return [Fragment(operators, (a, b), k) for a in options[0] for b in options[1] for k in coupled_spins(a, b)]


@cache
def fragment_multiplet(fragment: Fragment) -> np.ndarray:
    """The fragment's spin function, shape (2**operators, M)."""
    factors = [electron_multiplet(count, spin) for _, count, spin in fragment.runs()]
    first, second = [*factors, np.eye(1), np.eye(1)][:2]
    return couple(first, second, fragment.spin)


@cache
def integral_weights(left: Fragment, right: Fragment) -> tuple[tuple[float, tuple[int, ...]], ...]:
    """W as (weight, slots): the sum of weight * (s0 s1|s2 s3), or weight * f[s0, s1].

    Slots number the operators of `left`, then those of `right`. Two operators of one run are understood
    to be symmetrised (singlet) or antisymmetrised (triplet).
    """
    letters, split = left.operators + right.operators, len(left.operators)
    string = [*range(split), *reversed(range(split, len(letters)))]
    creates = [(letter in "h+") != (slot < split) for slot, letter in enumerate(letters)]
    creators = [slot for slot in string if creates[slot]]
    annihilators = [slot for slot in string if not creates[slot]]
    normal_order = [string.index(slot) for slot in creators + annihilators]
    sign = (-1) ** sum(a > b for a, b in combinations(normal_order, 2))
    alike = Counter(zip(letters.replace("+", "-"), creates, strict=True))
    factor = sign / prod(factorial(count) for count in alike.values())

    spins = np.outer(fragment_multiplet(left)[:, 0], fragment_multiplet(right)[:, 0]).reshape([2] * len(letters))
    for slot, letter in enumerate(letters):
        if letter in "h+":
            spins = np.moveaxis(np.tensordot(spins, SINGLET, (slot, 0)), -1, slot)
    if len(letters) == 2:
        return ((factor * float(np.trace(spins)), (0, 1)),)
    (p, q), (s, r) = creators, annihilators
    weights = [
        (parity * factor * float(np.einsum("aabb", spins.transpose(slots))), slots)
        for parity, slots in ((1, (p, r, q, s)), (-1, (p, s, q, r)))
    ]
    if any(count == 2 for fragment in (left, right) for _, count, _ in fragment.runs()):
        # Exchanging the two operators of a run turns one integral into the other.
        weights = [(2 * weights[0][0], weights[0][1])]
    return tuple((weight, slots) for weight, slots in weights if abs(weight) > 1e-12)
