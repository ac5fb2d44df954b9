"""Configuration state functions (CSFs) of the active space, and single creation operators between them.

A CSF is a product of creation operators in ascending orbital order, with the open shells coupled one by
one (genealogically). It is named by an integer key: the configuration in base 3, then the spin function.
Spin functions of (m, S) are ordered by the spin of their first m - 1 shells, lower first, recursively.

Reduced matrices c are defined by <S' M'| a+_{t sigma} |S M> = <S M, 1/2 sigma | S' M'> c_t.
Spins are doubled throughout.
"""

from functools import cache
from math import comb

import numpy as np
from scipy import sparse

from gpu_localci.space.spin import SINGLET, clebsch_gordan

MAX_ACTIVE_ORBITALS = 20
SPIN_FUNCTION_BITS = 16
KEY_BITS = 48
"""3**MAX_ACTIVE_ORBITALS configurations times 2**SPIN_FUNCTION_BITS spin functions fit in this many bits."""


def encode(occupations: np.ndarray) -> np.ndarray:
    """(configurations, orbitals) occupation numbers -> base-3 codes."""
    return np.asarray(occupations, dtype=np.int64) @ 3 ** np.arange(occupations.shape[1], dtype=np.int64)


def decode(codes: np.ndarray, orbitals: int) -> np.ndarray:
    """Base-3 codes -> (configurations, orbitals) occupation numbers."""
    return codes[:, None] // 3 ** np.arange(orbitals, dtype=np.int64) % 3


@cache
def spin_function_count(open_shells: int, spin: int) -> int:
    """Number of ways in which `open_shells` electrons couple to `spin`."""
    if not 0 <= spin <= open_shells or (open_shells - spin) % 2:
        return 0
    down = (open_shells - spin) // 2
    return comb(open_shells, down) - (comb(open_shells, down - 1) if down else 0)


def csf_keys(codes: np.ndarray, orbitals: int, spin: int) -> np.ndarray:
    """Keys of all CSFs of the given configurations, ascending if `codes` ascend."""
    per_open_shells = np.array([spin_function_count(m, spin) for m in range(orbitals + 1)])
    counts = per_open_shells[(decode(codes, orbitals) == 1).sum(axis=1)]
    first = np.cumsum(counts) - counts
    return np.repeat((codes << SPIN_FUNCTION_BITS) - first, counts) + np.arange(counts.sum())


def _with_parent(open_shells: int, spin: int, parent: int) -> slice:
    """The spin functions of (open_shells, spin) whose first open_shells - 1 shells couple to `parent`."""
    start = spin_function_count(open_shells - 1, spin - 1) if parent > spin else 0
    return slice(start, start + spin_function_count(open_shells - 1, parent))


@cache
def _spin_creation(open_shells: int, position: int, closes: bool, spin: int, new_spin: int) -> np.ndarray:
    """Reduced matrix (new, old spin functions) of creation in the orbital after `position` open shells.

    The orbital is empty, or singly occupied if the electron `closes` it.
    """
    new_open = open_shells + (-1 if closes else 1)
    matrix = np.zeros((spin_function_count(new_open, new_spin), spin_function_count(open_shells, spin)))
    if not matrix.size:
        return matrix
    adding = clebsch_gordan(spin, 1, new_spin)[:, :, 0]
    if not closes and position == open_shells:
        matrix[_with_parent(new_open, new_spin, spin)] = (-1) ** position * np.eye(matrix.shape[1])
    elif closes and position == open_shells - 1:
        factor = np.einsum("tm,st,ms", clebsch_gordan(new_spin, 1, spin)[0], SINGLET, adding)
        matrix[:, _with_parent(open_shells, spin, new_spin)] = (-1) ** position * factor * np.eye(len(matrix))
    else:
        # The last open shell is a spectator: recouple it.
        for parent in (spin - 1, spin + 1):
            for new_parent in (new_spin - 1, new_spin + 1):
                if min(parent, new_parent) < 0 or abs(parent - new_parent) != 1:
                    continue
                factor = np.einsum(
                    "ptm,psq,qt,ms",
                    clebsch_gordan(parent, 1, spin),
                    clebsch_gordan(parent, 1, new_parent),
                    clebsch_gordan(new_parent, 1, new_spin)[:, :, 0],
                    adding,
                )
                inner = _spin_creation(open_shells - 1, position, closes, parent, new_parent)
                rows = _with_parent(new_open, new_spin, new_parent)
                matrix[rows, _with_parent(open_shells, spin, parent)] = factor * inner
    return matrix


def apply_operator(
    keys: np.ndarray, orbitals: int, spin: int, new_spin: int, *, create: bool
) -> tuple[np.ndarray, sparse.csr_array]:
    """Reduced matrices of a+_t, or of its adjoint, on the CSFs `keys`, for every active orbital t.

    Returns the ascending keys that are reached and the matrix [(t, reached CSF), given CSF].
    """
    codes, functions = keys >> SPIN_FUNCTION_BITS, keys & ((1 << SPIN_FUNCTION_BITS) - 1)
    occupations = decode(codes, orbitals)
    is_open = occupations == 1
    column, orbital = np.nonzero(occupations != (2 if create else 0))
    step = 1 if create else -1
    # Annihilation is the transpose of creation on the configuration with fewer electrons.
    was_open = is_open[column, orbital]
    closes = was_open if create else ~was_open
    open_shells = is_open.sum(axis=1)[column] + (0 if create else np.where(was_open, -1, 1))
    position = (np.cumsum(is_open, axis=1) - is_open)[column, orbital]
    kind = (open_shells * (orbitals + 1) + position) * 2 + closes
    pieces = [(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0))]
    for value in np.unique(kind):
        members = np.flatnonzero(kind == value)
        shape = int(open_shells[members[0]]), int(position[members[0]]), bool(closes[members[0]])
        matrix = _spin_creation(*shape, spin, new_spin).T if create else _spin_creation(*shape, new_spin, spin)
        rows = sparse.csr_array(matrix)[functions[column[members]]].tocoo()
        pieces.append((members[rows.row], rows.col.astype(np.int64), rows.data))
    entry, function, values = (np.concatenate(part) for part in zip(*pieces, strict=True))
    new_codes = codes[column[entry]] + step * 3 ** orbital[entry].astype(np.int64)
    reached, row = np.unique((new_codes << SPIN_FUNCTION_BITS) + function, return_inverse=True)
    indices = orbital[entry] * len(reached) + row, column[entry]
    return reached, sparse.csr_array((values, indices), shape=(orbitals * len(reached), len(keys)))
