"""The size of the CI space, against the papers and against brute force."""

from itertools import product

import numpy as np
import pytest

from gpu_localci.locality.truncation import WEAK
from gpu_localci.space.configurations import pair_references
from gpu_localci.space.csf import decode
from gpu_localci.space.layout import ActiveSpace, build_layout
from tests.models import active_space
from tests.oracle import spin_paths


@pytest.mark.parametrize(
    ("pairs", "split", "inactive", "virtuals", "expected"),
    [(2, True, 14, 42, 4_193_202), (2, False, 22, 124, 18_250_504), (3, True, 17, 135, 307_666_381)],
    ids=["Walter 2001 RCI(2/4)", "Walter 2003 PP(2/4)", "Walter 2003 RCI(3/6)"],
)
def test_published_counts(pairs, split, inactive, virtuals, expected):
    codes = pair_references(np.zeros(2 * pairs, int), [(n, n + pairs) for n in range(pairs)], split=split)
    active = ActiveSpace(2 * pairs, 2 * pairs, 0, codes)
    assert build_layout(active, np.zeros((inactive + 1, inactive + 1), int), (virtuals,)).size == expected


def enumerate_csfs(active, pair_basis, dimensions):
    """Count by the definition: try every occupation of every orbital against every reference."""
    inactive, total = len(pair_basis) - 1, 0
    references = decode(active.references, active.orbitals)
    for internal in product(range(3), repeat=inactive + active.orbitals):
        particles = 2 * inactive + active.electrons - sum(internal)
        lost = [i for i in range(inactive) for _ in range(2 - internal[i])]
        routes = [lost + [inactive] * int((ref - internal[inactive:]).clip(0).sum()) for ref in references]
        bases = [0 if len(holes) < 2 else pair_basis[tuple(holes)] for holes in routes if len(holes) <= 2]
        sizes = [dimensions[basis] for basis in bases if basis != WEAK]
        if sizes and particles >= 0:
            size = max(sizes)
            # (ways to place the particles, open shells that they add)
            placements = [[(1, 0)], [(size, 1)], [(size, 0), (size * (size - 1) // 2, 2)]][particles]
            total += sum(ways * len(spin_paths(internal.count(1) + added, active.spin)) for ways, added in placements)
    return total


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "space",
    [(2, 2, 0), (2, 2, 2), (3, 4, 2), (3, 3, 3), (4, 4, 0, ["2200", "0202"]), (3, 3, 1, ["210", "111"])],
)
def test_truncated_counts_follow_the_definition(space, seed):
    lower = np.tril(np.random.default_rng(seed).integers(WEAK, 4, (4, 4)))
    pair_basis = lower + np.tril(lower, -1).T
    np.fill_diagonal(pair_basis, np.abs(np.diag(pair_basis)))
    active, dimensions = active_space(*space), (7, 5, 1, 3)
    assert build_layout(active, pair_basis, dimensions).size == enumerate_csfs(active, pair_basis, dimensions)
