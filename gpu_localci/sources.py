"""The sources of integrals that a calculation's settings allow."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from pyscf import gto

from gpu_localci.backend.base import Backend
from gpu_localci.integrals.auxiliary import GENERATED, fitting_molecule
from gpu_localci.integrals.blocks import IntegralSource
from gpu_localci.integrals.cholesky import Cholesky
from gpu_localci.integrals.direct import DirectIntegrals
from gpu_localci.integrals.divided_fitting import DividedFitting
from gpu_localci.integrals.exact import ExactIntegrals
from gpu_localci.integrals.fitted import FittedIntegrals
from gpu_localci.integrals.grid import GridIntegrals
from gpu_localci.integrals.grid_fit import fit_size
from gpu_localci.integrals.grid_source import PseudospectralIntegrals
from gpu_localci.integrals.local import LocalIntegrals
from gpu_localci.integrals.on_disk import DiskIntegrals
from gpu_localci.integrals.three_index import ThreeIndex
from gpu_localci.integrals.two_virtual import TwoVirtualIntegrals
from gpu_localci.locality.truncation import Truncation
from gpu_localci.memory import DOUBLE, Limits
from gpu_localci.options import Options
from gpu_localci.problem import CorrelatedOrbitals, LocalSpace
from gpu_localci.reference.orbitals import ao_integrals
from gpu_localci.report import Report
from gpu_localci.scratch import scratch_folder
from gpu_localci.space.layout import Layout

EXACT, DIRECT, ON_DISK = "exact", "direct", "on disk"
"""Kinds of exact integrals: from all AO integrals at once, without (ab|cd), and through scratch files."""


def integral_kinds(options: Options, mol: gto.Mole, *, screened: bool) -> list[str]:
    """The kinds to try in turn. With a grid, they give the classes that it does not."""
    if not mol.nbas:
        return [EXACT]
    if options.integrals == "pseudospectral":
        # Only fitted integrals are screened, which PNOs rely on.
        return [DIRECT, "df"] if not screened and options.auxbasis is None else ["df"]
    if options.integrals == "auto":
        return [EXACT, "df"] if options.local is None and options.auxbasis is None else ["df"]
    return [options.integrals]


class Sources:
    """`stored` is the array of AO integrals that the reference holds, if any."""

    def __init__(
        self, mol: gto.Mole, stored: np.ndarray | None, options: Options, backend: Backend, report: Report
    ) -> None:
        self.mol, self.stored, self.options, self.backend, self.report = mol, stored, options, backend, report
        self.limits = Limits.of(options.max_memory, options.max_device_memory, backend, divided=True)
        self.scratch = scratch_folder(options.scratch)
        self.auxbasis: str | None = None
        self._grid: GridIntegrals | None = None

    @cached_property
    def three_index(self) -> ThreeIndex:
        mol, options = self.mol, self.options
        if options.integrals == "cholesky":
            return Cholesky(mol, options.cholesky_threshold, self.backend, self.limits.require)
        auxiliary, self.auxbasis = fitting_molecule(mol, options.auxbasis)
        if GENERATED in self.auxbasis:
            self.report.warn("this basis set has no fitting set, so one is generated: Cholesky integrals are safer")
        return DividedFitting(mol, auxiliary, self.auxbasis, self.backend)

    def _analytic(self, kind: str, orbitals: CorrelatedOrbitals, local: LocalSpace, bordered: bool) -> IntegralSource:
        truncation, near, held = local.truncation, local.truncation.neighbourhoods, self.stored is not None
        common = orbitals.coefficients, orbitals.field, orbitals.internals, truncation
        every = partial(ao_integrals, self.mol, self.stored)
        direct = self.mol, every if held else None, *common, self.backend
        if kind == EXACT:
            return ExactIntegrals(every, *common, self.backend, held=held)
        if kind == DIRECT:
            return TwoVirtualIntegrals(*direct) if bordered else DirectIntegrals(*direct)
        if kind == ON_DISK:
            return DiskIntegrals(self.scratch, *direct)
        if local.shared is None or near is None:
            return FittedIntegrals(self.three_index, *common)
        return LocalIntegrals(self.three_index, orbitals.coefficients, local.shared, truncation, near, self.report)

    def make(
        self, kind: str, orbitals: CorrelatedOrbitals, local: LocalSpace, layout: Layout
    ) -> tuple[IntegralSource, Truncation]:
        """The source, and the truncation to plan with: exact integrals are not screened."""
        truncation, options = local.truncation, self.options
        used = {block.basis: truncation.bases[block.basis] for block in layout.blocks if block.channels.particles == 2}
        # With domains the single excitations are not in the pairs' bases, so (ia|bc) cannot join the ladder.
        bordered = bool(used) and len(layout.dimensions) == 1
        source = self._analytic(kind, orbitals, local, bordered)
        if kind in (EXACT, DIRECT, ON_DISK):
            truncation = replace(truncation, neighbourhoods=None)
        if options.integrals != "pseudospectral":
            return source, truncation
        if self._grid is None:
            internal, virtual = np.hsplit(orbitals.coefficients, [orbitals.internals])
            self.limits.require_host(DOUBLE * fit_size(self.mol, virtual.shape[1], options.grid))
            self._grid = GridIntegrals(
                self.mol, virtual, used, options.grid, self.backend, internal if bordered else None
            )
        return PseudospectralIntegrals(source, self._grid), truncation
