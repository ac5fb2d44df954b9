"""Pseudospectral integrals as a source: (ab|cd), and perhaps (ia|bc), from a grid, and the rest from another."""

from collections.abc import Sequence

from gpu_localci.backend.operations import Constant
from gpu_localci.integrals.blocks import Footprint, IntegralSource, Request
from gpu_localci.integrals.grid import GridIntegrals


class PseudospectralIntegrals(IntegralSource):
    """Requests go to `analytic`. None is made for the classes of `grid`, whose rows are contracted instead."""

    recomputes_ladder = True

    def __init__(self, analytic: IntegralSource, grid: GridIntegrals) -> None:
        self.analytic, self.grid = analytic, grid
        self.description = f"{grid.description}, otherwise {analytic.description}"

    def constant(self, requests: Sequence[Request]) -> Constant:
        return self.analytic.constant(requests)

    def footprint(self) -> Footprint:
        analytic, grid = self.analytic.footprint(), self.grid.footprint()
        return Footprint(analytic.set_up + grid.set_up, grid.ladder, max(analytic.host, grid.host))

    def release(self, *, keep_ladder: bool) -> None:
        self.analytic.release(keep_ladder=False)
        if not keep_ladder:
            self.grid.release()
