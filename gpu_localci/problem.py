"""From a reference to a CI problem: the reference state, the correlated orbitals, and the truncated space."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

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
from gpu_localci.reference.orbitals import Reference
from gpu_localci.reference.pairing import pair_orbitals
from gpu_localci.report import Report
from gpu_localci.sigma.active import ActiveHamiltonian
from gpu_localci.sigma.couplings import Couplings
from gpu_localci.space.configurations import complete_references, listed_references, pair_references
from gpu_localci.space.layout import ActiveSpace

MISMATCH = 1e-5
"""A converged reference object agrees with our reference CI far better than this, in hartree."""

POOR_PAIRING = 0.3
"""Electrons by which a pair or an unpaired orbital may miss its nominal occupation without a warning."""


@dataclass(frozen=True, eq=False)
class ReferenceState:
    """The lowest state among the reference CSFs. Energies in hartree.

    Attributes:
        orbitals: The reference; for "pp" and "rci" its active orbitals are natural ones.
        core_energy: Nuclear repulsion and the frozen and inactive shells.
        active_energy: The state's energy above `core_energy`.
        active_fock: The inactive Fock matrix among the active orbitals.
        fock: The generalised Fock matrix in the AO basis.
    """

    orbitals: Reference
    couplings: Couplings
    core_energy: float
    active_energy: float
    vector: np.ndarray
    density: np.ndarray
    active_fock: np.ndarray
    active_eri: np.ndarray
    fock: np.ndarray

    @property
    def energy(self) -> float:
        return self.core_energy + self.active_energy


def _compare(energy: float, orbitals: Reference, complete: bool, report: Report) -> None:
    """Warn if the state is none of the object's. With fewer references it may lie above them, but not below."""
    differences = energy - np.array(orbitals.energies or [energy])
    if np.abs(differences).min() > MISMATCH and (complete or differences.max() < 0):
        report.warn(
            f"the lowest state of multiplicity {orbitals.spin + 1} in these orbitals has {energy:.8f} Eh, "
            f"but the reference object has {min(orbitals.energies):.8f} Eh. MRCI correlates the former."
        )


def solve_reference(orbitals: Reference, references: str | Sequence[str] | None, report: Report) -> ReferenceState:
    """Diagonalise the Hamiltonian among the reference CSFs, with the reference object's own integrals."""
    shape = orbitals.active.shape[1], orbitals.electrons, orbitals.spin
    if orbitals.pairs is not None and isinstance(references, str | None):
        codes = pair_references(np.ones(shape[0], dtype=int), orbitals.pairs, split=references == "rci")
    elif references is None or isinstance(references, str):
        codes = complete_references(*shape)
    else:
        codes = listed_references(references, *shape)
    couplings = Couplings(ActiveSpace(*shape, codes))

    closed = np.hstack([orbitals.frozen, orbitals.inactive])
    core = np.asarray(orbitals.source.get_hcore())
    fock = core + orbitals.mean_field_of(closed, np.full(closed.shape[1], 2.0))
    core_energy = orbitals.source.energy_nuc() + np.vdot(closed, (core + fock) @ closed)
    active_fock, eri = orbitals.active.T @ fock @ orbitals.active, orbitals.active_eri()
    hamiltonian = ActiveHamiltonian.of_references(couplings, active_fock, eri)
    energy, vector = hamiltonian.lowest_state()
    # A GVB ties its configurations' coefficients together, so the reference CI rightly lies below it.
    if orbitals.pairs is None:
        _compare(core_energy + energy, orbitals, isinstance(references, str | None), report)

    if isinstance(references, str) and orbitals.pairs is None:
        density = hamiltonian.density(vector)
        turn, occupations, pairs = pairing = pair_orbitals(density, eri, *shape[1:])
        if pairing.misfit(density) > POOR_PAIRING:
            report.warn(
                f"the natural occupations do not form electron pairs, so {references!r} describes this state poorly"
            )
        orbitals = replace(orbitals, active=orbitals.active @ turn)
        active_fock = turn.T @ active_fock @ turn
        eri = np.einsum("pqrs,pt,qu,rv,sw->tuvw", eri, turn, turn, turn, turn, optimize=True)
        couplings = Couplings(ActiveSpace(*shape, pair_references(occupations, pairs, split=references == "rci")))
        hamiltonian = ActiveHamiltonian.of_references(couplings, active_fock, eri)
        energy, vector = hamiltonian.lowest_state()

    density = hamiltonian.density(vector)
    numbers, natural = linalg.eigh(density)
    fock = fock + orbitals.mean_field_of(orbitals.active @ natural, numbers.clip(0))
    return ReferenceState(
        orbitals,
        couplings,
        float(core_energy),
        energy,
        vector,
        density,
        active_fock,
        eri,
        fock,
    )


@dataclass(frozen=True, eq=False)
class CorrelatedOrbitals:
    """AO coefficients of the inactive, active and virtual orbitals that the CI works in, and their field."""

    coefficients: np.ndarray
    inactive: int
    internals: int
    field: ReferenceField


def _localized(mol: gto.Mole, inactive: np.ndarray, scheme: LocalScheme) -> np.ndarray:
    choices = scheme.choices or Choices()
    if choices.start is None:
        choices.orbitals = inactive @ localize(mol, inactive, scheme.localization)
    else:
        choices.orbitals = inactive @ localize_like(mol, inactive, choices.start, scheme.localization)
    return choices.orbitals


def correlated_orbitals(state: ReferenceState, scheme: LocalScheme | None) -> CorrelatedOrbitals:
    """Make the virtuals canonical, and the inactive orbitals canonical or local."""
    reference = state.orbitals
    inactive, virtual = (c @ linalg.eigh(c.T @ state.fock @ c)[1] for c in (reference.inactive, reference.virtual))
    if scheme is not None:
        inactive = _localized(reference.mol, inactive, scheme)
    coefficients = np.hstack([inactive, reference.active, virtual])
    field = ReferenceField(coefficients.T @ state.fock @ coefficients, state.density, state.active_eri)
    return CorrelatedOrbitals(coefficients, inactive.shape[1], inactive.shape[1] + len(state.density), field)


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
        means = mean_field(field.fock[:internals, :internals], state.density, hamiltonian.lagrangian(state.vector))
        return FirstOrderProblem(
            three_index(), orbitals.coefficients, field, means, hamiltonian.covariances(state.vector)
        )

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
