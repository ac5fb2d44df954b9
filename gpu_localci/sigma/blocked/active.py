"""The Hamiltonian of the active space as one dense matrix for each tile, in the classes with two particles.

There its factored form moves intermediates of twenty times the vector's size, which are mostly zeros.
"""

from functools import partial

import numpy as np

from gpu_localci.backend import operations as ops
from gpu_localci.backend.base import Backend
from gpu_localci.integrals.blocks import Blocks, IntegralSource, Request
from gpu_localci.locality.truncation import NO_SITE
from gpu_localci.sigma.active import ActiveHamiltonian
from gpu_localci.sigma.couplings import Couplings
from gpu_localci.sigma.tables import Tasks, gemm
from gpu_localci.sigma.terms import INTEGRAL_CLASSES, Term
from gpu_localci.space.layout import ChannelSet, Family, Layout

ACTIVE_TERMS = Term("-", "-"), Term("--", "--")

DENSE_ROWS = 1000
"""A family with a taller tile keeps the factored form, whose cost does not grow with the square of the height."""


def dense_families(layout: Layout) -> list[Family]:
    tall = {tile.block.channels for tile in layout.tiles if len(tile.rows) > DENSE_ROWS}
    pairs = [family for family in layout.families if family.particles == 2 and layout.active.orbitals]
    return [family for family in pairs if tall.isdisjoint(family.channel_sets)]


def active_product(layout: Layout, couplings: Couplings, integrals: IntegralSource, backend: Backend) -> ops.Gemm:
    """sigma += H_active c, for the tiles of `dense_families`."""
    active = np.arange(layout.inactive, layout.inactive + layout.active.orbitals)
    chosen = {channels for family in dense_families(layout) for channels in family.channel_sets}
    placed: dict[ChannelSet, dict[int, tuple[int, np.ndarray]]] = {}
    tasks: Tasks = {}
    size = 0
    for channels in dict.fromkeys(tile.block.channels for tile in layout.tiles if tile.block.channels in chosen):
        own = placed[channels] = {}
        for block, _, rows, width, offset in layout.tiles:
            if block.channels is channels:
                if rows[0] not in own:
                    own[rows[0]], size = (size, rows), size + len(rows) ** 2
                segment = offset, width, own[rows[0]][0], len(rows), len(rows)
                tasks[layout.size + offset, width, len(rows), width] = [segment]

    def build(channels: ChannelSet, blocks: Blocks) -> ops.Array:
        fock, eri = (backend.to_host(blocks.block(*[active] * count)) for count in (2, 4))
        hamiltonian = ActiveHamiltonian(couplings, channels, fock, eri)
        return backend.to_device(np.concatenate([hamiltonian.block(r).ravel() for _, r in placed[channels].values()]))

    requests = [
        Request(sum(len(rows) ** 2 for _, rows in own.values()), NO_SITE, partial(build, channels))
        for channels, own in placed.items()
    ]
    return gemm(INTEGRAL_CLASSES[0], tasks, integrals.constant(requests), left=True, transposed=False, add=True)
