"""From the reference states to a CI problem: the correlated orbitals, and the truncated space."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pyscf import gto
from scipy import linalg

from gpu_localci.backend.base import Backend
from gpu_localci.integrals.active_field import ActiveField
from gpu_localci.integrals.blocks import ReferenceField
from gpu_localci.integrals.three_index import ThreeIndex
from gpu_localci.locality.build import build_truncation
from gpu_localci.locality.choices import Choices
from gpu_localci.locality.localize import localize, localize_like
from gpu_localci.locality.schemes import PNO
from gpu_localci.locality.truncation import Truncation
from gpu_localci.options import LocalScheme
from gpu_localci.pno.build import FirstOrderProblem, build_pnos, neglected_energy
from gpu_localci.pno.first_order import mean_field
from gpu_localci.report import Report
from gpu_localci.sigma.active import ActiveHamiltonian
from gpu_localci.space.irreps import Irreps
from gpu_localci.space.layout import ActiveSpace, Layout, build_layout
from gpu_localci.states import ReferenceState


@dataclass(frozen=True, eq=False)
class CorrelatedOrbitals:
    """AO coefficients of the inactive, active and virtual orbitals that the CI works in, and their field."""

    coefficients: np.ndarray
    inactive: int
    internals: int
    field: ReferenceField
    irreps: Irreps | None = None


def _localized(mol: gto.Mole, inactive: np.ndarray, scheme: LocalScheme) -> np.ndarray:
    choices = scheme.choices or Choices()
    if choices.start is None:
        choices.orbitals = inactive @ localize(mol, inactive, scheme.localization)
    else:
        choices.orbitals = inactive @ localize_like(mol, inactive, choices.start, scheme.localization)
    return choices.orbitals


def correlated_orbitals(
    state: ReferenceState, scheme: LocalScheme | None, *, blocked: bool = False
) -> CorrelatedOrbitals:
    """Make the virtuals canonical, and the inactive orbitals canonical or local.

    If `blocked`, and the states have an irrep, the orbitals keep theirs and are sorted by them.
    """
    reference, symmetry = state.orbitals, state.symmetry if blocked else None

    def canonical(orbitals: np.ndarray) -> np.ndarray:
        labels = symmetry.irreps_of(orbitals) if symmetry else np.zeros(orbitals.shape[1])
        parts = (orbitals[:, labels == irrep] for irrep in np.unique(labels))
        return np.hstack([orbitals[:, :0], *(c @ linalg.eigh(c.T @ state.fock @ c)[1] for c in parts)])

    inactive, virtual = canonical(reference.inactive), canonical(reference.virtual)
    if scheme is not None:
        inactive = _localized(reference.mol, inactive, scheme)
    coefficients = np.hstack([inactive, reference.active, virtual])
    field = ReferenceField(coefficients.T @ state.fock @ coefficients, state.density, state.active_eri)
    irreps = None
    if symmetry and symmetry.species and len(symmetry.group.overlaps) > 1:
        closed, active, empty = map(symmetry.irreps_of, (inactive, reference.active, virtual))
        irreps = Irreps(closed, active, empty, symmetry.species.irrep)
    return CorrelatedOrbitals(coefficients, inactive.shape[1], inactive.shape[1] + len(state.density), field, irreps)


@dataclass(frozen=True, eq=False)
class LocalSpace:
    """A truncation, the second-order energy that it leaves out at each of SHIFTS if that was asked for,
    and for PNOs the integrals that all sites share."""

    truncation: Truncation
    neglected: np.ndarray | None = None
    shared: ActiveField | None = None


def truncate(
    state: ReferenceState,
    orbitals: CorrelatedOrbitals,
    scheme: LocalScheme | None,
    three_index: Callable[[], ThreeIndex],
    backend: Backend,
    report: Report,
) -> LocalSpace:
    """Apply a local scheme. `three_index` is called only if first-order amplitudes are needed."""
    field, internals = orbitals.field, orbitals.internals
    inactive, active, virtual = np.hsplit(orbitals.coefficients, [orbitals.inactive, internals])

    def first_order() -> FirstOrderProblem:
        hamiltonian = ActiveHamiltonian.of_references(state.couplings, state.active_fock, state.active_eri)
        roots = state.vectors[: state.roots]
        lagrangian = np.mean([hamiltonian.lagrangian(vector) for vector in roots], axis=0)
        means = mean_field(field.fock[:internals, :internals], state.density, lagrangian)
        return FirstOrderProblem(three_index(), orbitals.coefficients, field, means, hamiltonian.covariances(roots))

    if isinstance(scheme, PNO) and virtual.size and internals:
        truncation, shared, neglected = build_pnos(first_order(), scheme, report)
        return LocalSpace(truncation, neglected if scheme.estimate else None, shared)
    geometric = None if isinstance(scheme, PNO) else scheme
    truncation = build_truncation(
        geometric,
        state.orbitals.mol,
        inactive=inactive,
        active=active,
        virtual=virtual,
        virtual_energies=np.diag(field.fock)[internals:].copy(),
        backend=backend,
    )
    estimated = geometric is not None and geometric.estimate and virtual.size and internals
    return LocalSpace(truncation, neglected_energy(first_order(), truncation) if estimated else None)


def layout_of(
    active: ActiveSpace, orbitals: CorrelatedOrbitals, truncation: Truncation, *, interacting: bool
) -> Layout:
    return build_layout(
        active,
        truncation.pair_basis,
        truncation.dimensions,
        single_basis=truncation.single_basis,
        interacting=interacting,
        irreps=orbitals.irreps,
    )
