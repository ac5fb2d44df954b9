"""From a reference to a CI problem: the reference state, the correlated orbitals, and the truncated space."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from gpu_localci.backend.base import Backend
from gpu_localci.integrals.source import ReferenceField
from gpu_localci.locality.build import build_truncation
from gpu_localci.locality.localize import localize
from gpu_localci.locality.truncation import Truncation
from gpu_localci.options import LocalScheme
from gpu_localci.reference.orbitals import Reference
from gpu_localci.reference.pairing import pair_orbitals
from gpu_localci.sigma.active import ActiveHamiltonian
from gpu_localci.sigma.couplings import Couplings
from gpu_localci.space.configurations import complete_references, listed_references, pair_references
from gpu_localci.space.layout import ActiveSpace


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


def solve_reference(orbitals: Reference, references: str | Sequence[str] | None) -> ReferenceState:
    """Diagonalise the Hamiltonian among the reference CSFs, with the reference object's own integrals."""
    shape = orbitals.active.shape[1], orbitals.electrons, orbitals.spin
    if references is None or isinstance(references, str):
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

    if isinstance(references, str):
        turn, occupations, pairs = pair_orbitals(hamiltonian.density(vector), eri, *shape[1:])
        orbitals = replace(orbitals, active=orbitals.active @ turn)
        active_fock = turn.T @ active_fock @ turn
        eri = np.einsum("pqrs,pt,qu,rv,sw->tuvw", eri, turn, turn, turn, turn, optimize=True)
        couplings = Couplings(
            ActiveSpace(*shape, pair_references(occupations, pairs, split=references == "rci"))
        )
        hamiltonian = ActiveHamiltonian.of_references(couplings, active_fock, eri)
        energy, vector = hamiltonian.lowest_state()

    density = hamiltonian.density(vector)
    numbers, natural = linalg.eigh(density)
    fock = fock + orbitals.mean_field_of(orbitals.active @ natural, numbers.clip(0))
    return ReferenceState(
        orbitals, couplings, float(core_energy), energy, vector, density, active_fock, eri, fock
    )


@dataclass(frozen=True, eq=False)
class CorrelatedOrbitals:
    """AO coefficients of the inactive, active and virtual orbitals that the CI works in, and their field."""

    coefficients: np.ndarray
    inactive: int
    internals: int
    field: ReferenceField
    truncation: Truncation


def correlated_orbitals(
    state: ReferenceState, scheme: LocalScheme | None, backend: Backend
) -> CorrelatedOrbitals:
    """Make the virtuals canonical, and the inactive orbitals canonical or local; then truncate."""

    def canonical(orbitals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        energies, rotation = linalg.eigh(orbitals.T @ state.fock @ orbitals)
        return energies, orbitals @ rotation

    reference = state.orbitals
    inactive, (energies, virtual) = canonical(reference.inactive)[1], canonical(reference.virtual)
    if scheme is not None:
        inactive = inactive @ localize(reference.mol, inactive, scheme.localization)
    truncation = build_truncation(
        scheme,
        reference.mol,
        inactive=inactive,
        active=reference.active,
        virtual=virtual,
        virtual_energies=energies,
        backend=backend,
    )
    coefficients = np.hstack([inactive, reference.active, virtual])
    field = ReferenceField(coefficients.T @ state.fock @ coefficients, state.density, state.active_eri)
    return CorrelatedOrbitals(
        coefficients, inactive.shape[1], inactive.shape[1] + len(state.density), field, truncation
    )
