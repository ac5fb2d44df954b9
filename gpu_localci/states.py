"""The reference states: the Hamiltonian diagonalised among the reference CSFs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import linalg

from gpu_localci.errors import InputError
from gpu_localci.reference.orbitals import Reference
from gpu_localci.reference.pairing import pair_orbitals
from gpu_localci.reference.point_group import Species, axial_momentum, own_wfnsym
from gpu_localci.report import Report
from gpu_localci.sigma.active import ActiveHamiltonian
from gpu_localci.sigma.couplings import Couplings
from gpu_localci.space.configurations import complete_references, listed_references, pair_references
from gpu_localci.space.csf import SPIN_FUNCTION_BITS
from gpu_localci.space.irreps import configuration_irreps
from gpu_localci.space.layout import ActiveSpace
from gpu_localci.symmetry import Symmetry, find_symmetry, give_up

MISMATCH = 1e-5
"""A converged reference object agrees with our reference CI far better than this, in hartree."""

POOR_PAIRING = 0.3
"""Electrons by which a pair or an unpaired orbital may miss its nominal occupation without a warning."""

GUARDS, GUARD_WINDOW = 2, 0.15
"""With several roots, so many further states within so many hartree are kept: correlation may bring them down."""

PATIENCE = 6
"""States that are tried, for each one wanted, in the search for those of one |Lambda|."""


class Wanted(NamedTuple):
    """How many states, of which irrep, and whether the CI could store only that irrep."""

    roots: int = 1
    wfnsym: str | int | None = None
    blocked: bool = False


class _States(NamedTuple):
    """Active energies, (states, reference CSFs) vectors, and whether a lower state of the irrep was passed over."""

    energies: np.ndarray
    vectors: np.ndarray
    skipped: bool
    symmetry: Symmetry | None


@dataclass(frozen=True, eq=False)
class ReferenceState:
    """The lowest states among the reference CSFs, and their mean field. Energies in hartree.

    Attributes:
        orbitals: The reference; for "pp" and "rci" its active orbitals are natural ones.
        core_energy: Nuclear repulsion and the frozen and inactive shells.
        active_energies: The states' energies above `core_energy`.
        vectors: (states, reference CSFs). Those after the first `roots` are guards; there may also be fewer.
        density: The active density, averaged over the roots.
        active_fock: The inactive Fock matrix among the active orbitals.
        fock: The generalised Fock matrix in the AO basis.
        symmetry: Present if all states have one irrep.
        skipped: Whether that irrep has a lower state, of another |Lambda|.
    """

    orbitals: Reference
    couplings: Couplings
    core_energy: float
    active_energies: np.ndarray
    vectors: np.ndarray
    roots: int
    density: np.ndarray
    active_fock: np.ndarray
    active_eri: np.ndarray
    fock: np.ndarray
    symmetry: Symmetry | None
    skipped: bool

    @property
    def vector(self) -> np.ndarray:
        return self.vectors[0]

    @property
    def active_energy(self) -> float:
        return float(self.active_energies[0])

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


def _lowest_states(
    orbitals: Reference, couplings: Couplings, fock: np.ndarray, eri: np.ndarray, symmetry: Symmetry | None, roots: int
) -> _States:
    """`roots` states and their guards. A single state of no given species fixes the irrep itself."""
    keys, species = couplings.active.reference_keys, symmetry.species if symmetry else None
    labels = (
        configuration_irreps(keys >> SPIN_FUNCTION_BITS, symmetry.irreps_of(orbitals.active)) if symmetry else 0 * keys
    )
    among = labels == species.irrep if species else np.ones(len(keys), dtype=bool)
    momentum = axial_momentum(orbitals) if species and species.axial is not None else None
    hamiltonian, skipped = ActiveHamiltonian.of_references(couplings, fock, eri, among), False
    energies: list[float] = []
    vectors = np.zeros((roots + GUARDS * (roots > 1), len(keys)))
    for energy, vector in islice(hamiltonian.states(), PATIENCE * len(vectors)) if among.any() else ():
        if len(energies) >= roots and energy > energies[roots - 1] + GUARD_WINDOW:
            break
        if (
            species
            and momentum is not None
            and round(hamiltonian.squared_norm(momentum, vector) ** 0.5) != species.axial
        ):
            skipped = skipped or len(energies) < roots
            continue
        vectors[len(energies), among] = vector
        energies.append(energy)
        if len(energies) == len(vectors):
            break
    if symmetry and species and not energies:
        axial = "" if species.axial is None else f" with |Lambda| = {species.axial}"
        raise InputError(
            f"the references hold no state of irrep {symmetry.group.irrep_name(species.irrep)}{axial}: "
            "choose another wfnsym, or an active space that can make one"
        )
    if symmetry and not species and roots == 1:
        # Of a degenerate level, the part in one irrep is itself an eigenstate.
        irrep = int(np.bincount(labels, vectors[0] ** 2).argmax())
        vectors[0, labels != irrep] = 0
        vectors, symmetry = vectors / linalg.norm(vectors), replace(symmetry, species=Species(irrep))
    return _States(
        np.array(energies), vectors[: len(energies)], skipped, symmetry if symmetry and symmetry.species else None
    )


def _mean_density(couplings: Couplings, fock: np.ndarray, eri: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    among = np.abs(vectors).sum(axis=0) > 0
    hamiltonian = ActiveHamiltonian.of_references(couplings, fock, eri, among)
    return np.mean([hamiltonian.density(vector[among]) for vector in vectors], axis=0)


def solve_reference(
    orbitals: Reference, references: str | Sequence[str] | None, report: Report, wanted: Wanted | None = None
) -> ReferenceState:
    """Diagonalise the Hamiltonian among the reference CSFs, with the reference object's own integrals."""
    roots, wfnsym, blocked = wanted or Wanted()
    shape, listed = (
        (orbitals.active.shape[1], orbitals.electrons, orbitals.spin),
        not isinstance(references, str | None),
    )
    if not isinstance(references, str | None):
        codes = listed_references(references, *shape)
    elif orbitals.pairs is not None:
        codes = pair_references(np.ones(shape[0], dtype=int), orbitals.pairs, split=references == "rci")
    else:
        codes = complete_references(*shape)
    couplings, symmetry = Couplings(ActiveSpace(*shape, codes)), None
    required = wfnsym is not None or references == "irrep"
    if required or blocked or own_wfnsym(orbitals.source) is not None:
        fixed = listed or orbitals.pairs is not None
        orbitals, symmetry = find_symmetry(orbitals, wfnsym, report, required=required, fixed_active=fixed)

    closed = np.hstack([orbitals.frozen, orbitals.inactive])
    core = np.asarray(orbitals.source.get_hcore())
    fock = core + orbitals.mean_field_of(closed, np.full(closed.shape[1], 2.0))
    core_energy = float(orbitals.source.energy_nuc() + np.vdot(closed, (core + fock) @ closed))
    active_fock, eri = orbitals.active.T @ fock @ orbitals.active, orbitals.active_eri()
    if references == "irrep" and symmetry and not symmetry.species:
        symmetry = _lowest_states(orbitals, couplings, active_fock, eri, symmetry, 1).symmetry
    states = _lowest_states(orbitals, couplings, active_fock, eri, symmetry, roots)
    # A GVB ties its configurations' coefficients together, so the reference CI rightly lies below it.
    if orbitals.pairs is None and wfnsym is None:
        _compare(core_energy + states.energies[0], orbitals, not listed, report)

    if references == "irrep" and symmetry and symmetry.species:
        codes = codes[configuration_irreps(codes, symmetry.irreps_of(orbitals.active)) == symmetry.species.irrep]
        keys, couplings = couplings.active.reference_keys, Couplings(ActiveSpace(*shape, codes))
        states = states._replace(vectors=states.vectors[:, np.isin(keys, couplings.active.reference_keys)])
    elif isinstance(references, str) and orbitals.pairs is None:
        density = _mean_density(couplings, active_fock, eri, states.vectors[:roots])
        turn, occupations, pairs = pairing = pair_orbitals(density, eri, *shape[1:])
        if pairing.misfit(density) > POOR_PAIRING:
            report.warn(
                f"the natural occupations do not form electron pairs, so {references!r} describes this state poorly"
            )
        orbitals = replace(orbitals, active=orbitals.active @ turn)
        if symmetry and symmetry.group.irreps_of(orbitals.active) is None:
            give_up(f"the paired orbitals break {symmetry.group.name} symmetry", required, report)
            symmetry = None
        active_fock = turn.T @ active_fock @ turn
        eri = np.einsum("pqrs,pt,qu,rv,sw->tuvw", eri, turn, turn, turn, turn, optimize=True)
        couplings = Couplings(ActiveSpace(*shape, pair_references(occupations, pairs, split=references == "rci")))
        states = _lowest_states(orbitals, couplings, active_fock, eri, symmetry, roots)

    density = _mean_density(couplings, active_fock, eri, states.vectors[:roots])
    numbers, natural = linalg.eigh(density)
    return ReferenceState(
        orbitals=orbitals,
        couplings=couplings,
        core_energy=core_energy,
        active_energies=states.energies,
        vectors=states.vectors,
        roots=roots,
        density=density,
        active_fock=active_fock,
        active_eri=eri,
        fock=fock + orbitals.mean_field_of(orbitals.active @ natural, numbers.clip(0)),
        symmetry=states.symmetry,
        skipped=states.skipped,
    )
