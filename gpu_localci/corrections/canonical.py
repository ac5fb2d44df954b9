"""A reference state in canonical active orbitals."""

from dataclasses import replace

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, expm_multiply

from gpu_localci.errors import InputError
from gpu_localci.sigma.active import ActiveHamiltonian
from gpu_localci.states import ReferenceState


def rotation_generator(rotation: np.ndarray) -> np.ndarray:
    """A real antisymmetric K with exp(K) = `rotation`, which must have determinant 1.

    The usual logarithm is complex for turns by pi, which a reordering of orbitals is full of.
    """
    blocks, vectors = linalg.schur(rotation)
    generator, in_plane = np.zeros_like(blocks), np.zeros(len(blocks), dtype=bool)
    for n in np.flatnonzero(np.diag(blocks, -1)):
        generator[n + 1, n], in_plane[n : n + 2] = np.arctan2(blocks[n + 1, n], blocks[n, n]), True
    flipped = np.flatnonzero(~in_plane & (np.diag(blocks) < 0))
    generator[flipped[1::2], flipped[::2]] = np.pi
    return vectors @ (generator - generator.T) @ vectors.T


def single_state(state: ReferenceState, root: int) -> ReferenceState:
    """One of the states alone, with the Fock matrix of its own density."""
    if root >= len(state.vectors):
        raise InputError(f"root {root} does not exist: the active space has {len(state.vectors)}, counted from 0")
    alone = replace(state, active_energies=state.active_energies[[root]], vectors=state.vectors[[root]], roots=1)
    if state.roots == 1:
        return alone
    density = ActiveHamiltonian.of_references(state.couplings, state.active_fock, state.active_eri).density(
        alone.vector
    )
    changes, orbitals = linalg.eigh(density - state.density)
    return replace(
        alone,
        density=density,
        fock=state.fock + state.orbitals.mean_field_of(state.orbitals.active @ orbitals, changes),
    )


def with_canonical_active(state: ReferenceState) -> ReferenceState:
    """A single state of a complete active space, in the active orbitals that diagonalise its Fock matrix.

    Its vector is rotated with them. Solving again could give another component of a degenerate level.
    """
    active = state.orbitals.active
    if active.shape[1] < 2:
        return state
    fock, turn = active.T @ state.fock @ active, np.zeros_like(state.density)
    labels = state.symmetry.irreps_of(active) if state.symmetry else np.zeros(len(turn))
    for irrep in np.unique(labels):
        block = np.ix_(labels == irrep, labels == irrep)
        turn[block] = linalg.eigh(fock[block])[1]
    turn[:, 0] *= np.sign(linalg.det(turn))
    step = ActiveHamiltonian.of_references(state.couplings, -rotation_generator(turn), np.zeros_like(state.active_eri))
    operator = LinearOperator((step.size, step.size), step.apply, lambda vector: -step.apply(vector), dtype=float)
    return replace(
        state,
        orbitals=replace(state.orbitals, active=active @ turn),
        vectors=expm_multiply(operator, state.vector, traceA=0.0)[None],
        density=turn.T @ state.density @ turn,
        active_fock=turn.T @ state.active_fock @ turn,
        active_eri=np.einsum("pqrs,pt,qu,rv,sw->tuvw", state.active_eri, turn, turn, turn, turn, optimize=True),
    )
