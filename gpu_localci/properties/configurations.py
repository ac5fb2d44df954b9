"""The largest parts of a CI vector, by the occupation of the active orbitals."""

from collections import defaultdict
from typing import TypedDict

import numpy as np

from gpu_localci.space.csf import SPIN_FUNCTION_BITS, decode
from gpu_localci.space.layout import ChannelSet, Layout

SMALLEST_WEIGHT, LONGEST_LIST = 0.005, 10


class Configuration(TypedDict):
    """`weight` is summed over the spin couplings, and over which inactive and virtual orbitals take part."""

    active: str
    holes: int
    particles: int
    weight: float


def leading_configurations(layout: Layout, vector: np.ndarray) -> list[Configuration]:
    """Those of a normalised host vector, largest first."""
    by_channel: dict[ChannelSet, np.ndarray] = {}
    for tile in layout.tiles:
        channels, rows = tile.block.channels, vector[tile.span].reshape(len(tile.rows), -1)
        by_channel.setdefault(channels, np.zeros(channels.count))[tile.rows] += np.einsum("nk,nk->n", rows, rows)
    weights: dict[tuple[int, int, int], float] = defaultdict(float)
    for channels, squares in by_channel.items():
        codes, owner = np.unique(channels.keys >> SPIN_FUNCTION_BITS, return_inverse=True)
        for code, weight in zip(codes.tolist(), np.bincount(owner, squares).tolist(), strict=True):
            weights[code, channels.holes, channels.particles] += weight
    # Rounding keeps configurations that symmetry makes equal in a fixed order.
    ranked = sorted(weights.items(), key=lambda item: (-round(item[1], 7), item[0]))[:LONGEST_LIST]
    return [
        Configuration(
            active="".join(map(str, decode(np.array([code]), layout.active.orbitals)[0])),
            holes=holes,
            particles=particles,
            weight=weight,
        )
        for (code, holes, particles), weight in ranked
        if weight >= SMALLEST_WEIGHT
    ]
