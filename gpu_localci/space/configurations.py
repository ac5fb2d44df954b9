"""Reference configurations of the active space, and those that excitations from them reach."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from gpu_localci.errors import InputError
from gpu_localci.space.csf import decode, encode


def _moved(codes: np.ndarray, orbitals: int, step: int, times: int) -> np.ndarray:
    """All configurations with `times` electrons added (step 1) or removed (step -1)."""
    for _ in range(times):
        which, orbital = np.nonzero(decode(codes, orbitals) != 1 + step)
        codes = np.unique(codes[which] + step * 3 ** orbital.astype(np.int64))
    return codes


def complete_references(orbitals: int, electrons: int, spin: int) -> np.ndarray:
    """Codes of every configuration that can carry the doubled `spin`."""
    if electrons <= orbitals:
        codes = _moved(np.zeros(1, dtype=np.int64), orbitals, 1, electrons)
    else:
        codes = _moved(encode(np.full((1, orbitals), 2)), orbitals, -1, 2 * orbitals - electrons)
    return codes[(decode(codes, orbitals) == 1).sum(axis=1) >= spin]


def listed_references(strings: Sequence[str], orbitals: int, electrons: int, spin: int) -> np.ndarray:
    """Codes of occupation strings such as "2020", checked against the active space."""
    for text in strings:
        if not isinstance(text, str) or set(text) - set("012"):
            raise InputError(f"reference {text!r} is not an occupation string: use the digits 0, 1 and 2")
        if len(text) != orbitals:
            raise InputError(f"reference {text!r} has {len(text)} digits, but there are {orbitals} active orbitals")
        if (count := sum(map(int, text))) != electrons:
            raise InputError(f"reference {text!r} holds {count} electrons, but {electrons} are active")
        if text.count("1") < spin:
            raise InputError(f"reference {text!r} cannot carry multiplicity {spin + 1}: that needs {spin} open shells")
    occupations = np.array([[int(digit) for digit in text] for text in strings], dtype=np.int64)
    return np.unique(encode(occupations))


def pair_references(base: np.ndarray, pairs: Sequence[tuple[int, int]], *, split: bool) -> np.ndarray:
    """Codes in which each (strong, weak) pair is 20 or 02, or also 11 if `split`; other orbitals as in `base`."""
    choices = [(2, 0), (0, 2), (1, 1)] if split else [(2, 0), (0, 2)]
    occupations = np.tile(base, (len(choices) ** len(pairs), 1))
    for row, choice in zip(occupations, product(choices, repeat=len(pairs)), strict=True):
        for pair, numbers in zip(pairs, choice, strict=True):
            row[list(pair)] = numbers
    return np.unique(encode(occupations))


def excited_configurations(references: np.ndarray, orbitals: int, holes: int, particles: int) -> dict[int, np.ndarray]:
    """Active configurations that go with `holes` inactive holes and `particles` virtual electrons.

    Returns their codes by excitation level, 0 to 2: the fewest electrons moved from any reference.
    """
    levels = {}
    seen = np.zeros(0, dtype=np.int64)
    for level in range(max(holes, particles), 3):
        emptied = _moved(references, orbitals, -1, level - holes)
        levels[level] = np.setdiff1d(_moved(emptied, orbitals, 1, level - particles), seen)
        seen = np.union1d(seen, levels[level])
    return levels
