"""The entry points: a PNO truncation with its sparse maps, and the estimate for another scheme."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpu_localci.integrals.active_field import ActiveField
from gpu_localci.integrals.blocks import ReferenceField
from gpu_localci.integrals.local_field import active_matrices
from gpu_localci.integrals.three_index import ThreeIndex
from gpu_localci.locality.choices import Choices
from gpu_localci.locality.schemes import PNO
from gpu_localci.locality.truncation import WEAK, Neighbourhoods, Region, Truncation
from gpu_localci.pno.exchange import PairIntegrals
from gpu_localci.pno.first_order import SHIFTS, MeanField
from gpu_localci.pno.links import LinkCollector
from gpu_localci.pno.maps import Maps, build_maps, rounded_up
from gpu_localci.pno.multipoles import dipole_estimates
from gpu_localci.pno.polarisation import polarisation_amplitudes
from gpu_localci.pno.selection import COMMON_TIGHTENING, REGION_TIGHTENING, PairSelection
from gpu_localci.report import Report

SUPPORT_TIGHTENING = 0.1
"""Factor on the domain threshold for the atoms that carry a hole's integrals."""

DISTANT_TIGHTENING = 0.03
"""Factor on the pair threshold below which the multipole estimate stands in for second order."""

LINK_TIGHTENING = 1e-4
"""Factor on the pair threshold for the bound on the energy of one coupling between two pairs."""

FLUCTUATION_LOOSENING = 10.0
"""Factor on the pair threshold for the integrals (ik|tu) and (it|ku) that count beyond their mean."""


@dataclass(frozen=True, eq=False)
class FirstOrderProblem:
    """`orbitals` is the host (AO, internal then virtual) matrix, with local inactive and canonical virtual ones."""

    source: ThreeIndex
    orbitals: np.ndarray
    field: ReferenceField
    mean_field: MeanField
    covariances: list[np.ndarray]

    @property
    def active(self) -> slice:
        internals = len(self.mean_field.hole_weights)
        return slice(internals - len(self.field.density), internals)

    @property
    def virtual_energies(self) -> np.ndarray:
        return np.diag(self.field.fock)[self.active.stop :].copy()

    @cached_property
    def natural(self) -> np.ndarray:
        """The orbitals with natural active ones."""
        orbitals = self.orbitals.copy()
        orbitals[:, self.active] = orbitals[:, self.active] @ self.mean_field.rotation
        return orbitals

    def maps(self, tail: float, choices: Choices) -> Maps:
        inactive, active = self.natural[:, : self.active.start], self.natural[:, self.active]
        return build_maps(
            self.source.mol, inactive, active, domain_tail=tail, support_tail=SUPPORT_TIGHTENING * tail, choices=choices
        )

    def integrals(self, maps: Maps) -> PairIntegrals:
        return PairIntegrals(self.source, self.natural, self.virtual_energies, self.mean_field, maps)


def neglected_energy(problem: FirstOrderProblem, truncation: Truncation) -> np.ndarray:
    """The second-order energy outside the pairs and bases of `truncation`, in hartree, at each of SHIFTS."""
    total = np.zeros(len(SHIFTS))
    for pair, _ in problem.integrals(problem.maps(0.0, Choices())).pairs(
        np.ones(truncation.pair_basis.shape, dtype=bool)
    ):
        total += pair.energy
        if (index := truncation.pair_basis[pair.holes]) != WEAK:
            basis = pair.domain.T @ truncation.bases[index]
            total -= pair.energy_within(basis, truncation.energies[index], into_active=True)
    return total


def build_pnos(problem: FirstOrderProblem, scheme: PNO, report: Report) -> tuple[Truncation, ActiveField, np.ndarray]:
    """The truncation, the integrals that all its sites share, and the energy left out at each of SHIFTS."""
    source, active, fock = problem.source, problem.active, problem.field.fock
    mol, backend, inactive = source.mol, source.backend, active.start
    internal, virtual = np.hsplit(problem.natural, [active.stop])
    estimates = dipole_estimates(mol, internal, virtual, problem.virtual_energies, problem.mean_field)
    choices = scheme.choices or Choices()
    nearby = choices.array("nearby", -estimates[..., 0] >= DISTANT_TIGHTENING * scheme.pair_threshold)

    maps = problem.maps(scheme.domain_threshold, choices)
    around_active = rounded_up(mol, maps.clusters[-1].support | maps.domain[nearby[-1]].any(axis=0))
    coulomb, exchange = active_matrices(source, problem.orbitals, active, around_active)
    field = ActiveField.of(problem.field, coulomb, exchange, active.stop, [None], backend)
    polarisation = polarisation_amplitudes(field, problem.covariances, np.diag(fock))
    selection = PairSelection(
        scheme, fock[active.stop :, : active.stop], polarisation, problem.virtual_energies, backend, choices
    )
    nearby |= selection.products
    collector = LinkCollector(fock[:inactive, :inactive], LINK_TIGHTENING * scheme.pair_threshold, choices)
    advance = report.progress(np.tril(nearby).sum())
    for pair, hole_integrals in problem.integrals(maps).pairs(nearby):
        if (norm := selection.add(pair)) is not None and hole_integrals is not None:
            collector.add(*pair.holes, backend.to_host(hole_integrals), norm)
        advance(1)
    truncation = selection.finish()

    partners = truncation.pair_basis != WEAK
    common = [selection.shared_basis([hole], COMMON_TIGHTENING) for hole in range(inactive + 1)]
    regions = [
        Region(
            cluster.holes,
            rounded_up(mol, cluster.support | maps.domain[partners[cluster.holes].any(axis=0)].any(axis=0)),
            selection.shared_basis(cluster.holes.tolist(), REGION_TIGHTENING),
        )
        for cluster in maps.clusters
    ]
    field = replace(field, bases=[None, *truncation.bases[1:]])
    sizes = sum(np.abs(backend.to_host(matrices[:, :, :inactive, :inactive])) for matrices in (coulomb, exchange))
    fluctuating = np.max(sizes, axis=(0, 1), initial=-1.0) >= FLUCTUATION_LOOSENING * scheme.pair_threshold
    links = collector.links(fluctuating | fluctuating.T | np.eye(inactive, dtype=bool))
    neglected = selection.neglected + estimates[np.tril(~nearby)].sum(axis=0)
    return (replace(truncation, neighbourhoods=Neighbourhoods(partners, common, regions, links)), field, neglected)
