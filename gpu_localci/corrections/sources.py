"""The `DensitySet` of a PySCF object, or of one of our calculations."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf.data import elements

from gpu_localci.corrections.density_set import Density, DensitySet
from gpu_localci.corrections.method import Frozen
from gpu_localci.corrections.mrmp2 import MRMP2
from gpu_localci.errors import InputError
from gpu_localci.mrci import MRCI
from gpu_localci.reference.orbitals import Reference, read_reference
from gpu_localci.report import Report
from gpu_localci.sigma.active import ActiveHamiltonian
from gpu_localci.states import ReferenceState, solve_reference

DENSITIES = ("auto", "ci", "reference")


class _Orbitals:
    """A reference's own orbitals, and which of them are of each kind."""

    def __init__(self, reference: Reference) -> None:
        self.mol, self.coefficients = reference.mol, np.array(reference.source.mo_coeff)
        self._dual = self.coefficients.T @ self.mol.intor("int1e_ovlp")
        kinds = reference.frozen, reference.inactive, reference.active, reference.virtual
        self.frozen, self.inactive, self.active, self.virtual = (
            np.flatnonzero(((self._dual @ kind) ** 2).sum(axis=1) > 0.5) for kind in kinds
        )
        self.closed, self.internal = np.union1d(self.frozen, self.inactive), np.union1d(self.inactive, self.active)

    def density_set(self, density: Density, energy: float, origin: str) -> DensitySet:
        return DensitySet(self.mol, self.coefficients, density, density, self.internal, float(energy), origin)

    def density_of(self, state: ReferenceState, number: int = 0) -> Density:
        """The state's active orbitals may be combinations of the reference's own."""
        if not (count := len(state.density)):
            return Density.dense(self.closed, self.active, state.density, np.zeros((0, 0, 0, 0)))
        among = state.vectors[number] != 0
        hamiltonian = ActiveHamiltonian.of_references(state.couplings, state.active_fock, state.active_eri, among)
        one = hamiltonian.density(vector := state.vectors[number, among])
        products = 2 * hamiltonian.covariances(vector)[0].reshape((count,) * 4).transpose(0, 1, 3, 2)
        two = products + np.multiply.outer(one, one) - np.einsum("qr,ps->pqrs", np.eye(count), one)
        turn = (self._dual @ state.orbitals.active)[self.active]
        two = np.einsum("pqrs,tp,uq,vr,ws->tuvw", two, turn, turn, turn, turn, optimize=True)
        return Density.dense(self.closed, self.active, turn @ one @ turn.T, two)


def _read(source: Any, frozen: Frozen) -> Reference:
    """The CABS block of any other core Hamiltonian is unknown, and its commutator with the geminal is not zero."""
    reference = read_reference(source, frozen)
    reference.require_basis("a basis-set correction")
    mol = reference.mol
    plain = mol.intor("int1e_kin") + mol.intor("int1e_nuc")
    if mol.has_ecp() or not np.allclose(reference.source.get_hcore(), plain, rtol=0, atol=1e-9):
        raise InputError(
            "the basis-set corrections need the nonrelativistic all-electron Hamiltonian: "
            "leave out core potentials, X2C and external fields, or extrapolate instead"
        )
    return reference


def _check_root(root: int, count: int) -> None:
    if root >= count:
        raise InputError(f"root {root} does not exist: the calculation has {count}, counted from 0")


def _of_reference(source: Any, frozen: Frozen, root: int, report: Report) -> DensitySet:
    """A CAS object that has run keeps its own state, which need not be the lowest."""
    reference = _read(source, frozen)
    orbitals, own = _Orbitals(reference), reference.source
    if not getattr(source, "converged", True) and reference.energies:
        report.warn("the reference calculation did not converge; its orbitals are used as they are")
    if getattr(own, "ci", None) is None or not hasattr(own, "fcisolver"):
        _check_root(root, 1)
        state = solve_reference(reference, None, report)
        return orbitals.density_set(orbitals.density_of(state), state.energy, "reference")
    energies, solver = np.ravel(own.e_states if hasattr(own, "weights") else own.e_tot), own.fcisolver
    _check_root(root, len(energies))
    if hasattr(own, "weights"):
        one, two = (matrices[root] for matrices in solver.states_make_rdm12(own.ci, own.ncas, own.nelecas))
    else:
        one, two = solver.make_rdm12(own.ci[root] if len(energies) > 1 else own.ci, own.ncas, own.nelecas)
    return orbitals.density_set(Density.dense(orbitals.closed, orbitals.active, one, two), energies[root], "reference")


def _of_correlated(method: MRCI | MRMP2, frozen: Frozen, root: int, density: str, report: Report) -> DensitySet:
    name, energies = type(method).__name__, np.ravel(method.e_tot)
    if not np.all(method.converged):
        raise InputError(f"the {name} has no result to correct: run it first, and see that it converges")
    _check_root(root, len(energies))
    state, number = method._state, method._states_of_roots[root] if isinstance(method, MRCI) else 0
    assert state is not None, "a converged calculation keeps it"
    core, orbitals = _read(method.reference, frozen).left_out, _Orbitals(state.orbitals)
    result = orbitals.density_set(orbitals.density_of(state, number), energies[root], "reference")
    result = replace(result, geminals=np.setdiff1d(result.geminals, core))
    if isinstance(method, MRMP2) or density == "reference":
        return result
    if density == "auto" and method.local is not None:
        report.warn("the MRCI is local, so [2]_R12 is computed from the density of its CASSCF or SCF reference")
        return result
    inside = np.union1d(orbitals.internal, orbitals.virtual)
    one = method.make_rdm1(root=root)[np.ix_(inside, inside)]

    def two(*positions: np.ndarray) -> np.ndarray:
        p, q, r, s = (inside[index] for index in positions)
        return np.asarray(method.rdm2_block(p, q, r, s, root))

    return replace(result, density=Density(orbitals.frozen, inside, one, two), origin="ci")


def _of_given(given: DensitySet, frozen: Frozen, density: str) -> DensitySet:
    occupied = np.sort(given.reference.occupied)
    count = elements.chemcore(given.mol) if isinstance(frozen, str) else frozen or 0
    core = occupied[:count] if isinstance(count, int | np.integer) else np.array(count, dtype=int)
    if (isinstance(count, int) and count > len(occupied)) or not np.isin(core, occupied).all():
        raise InputError(f"cannot freeze {frozen}: the occupied orbitals are {occupied.tolist()}")
    given = replace(given, geminals=np.setdiff1d(given.geminals, core))
    return replace(given, density=given.reference, origin="reference") if density == "reference" else given


def densities_of(source: Any, frozen: Frozen, root: int, density: str, report: Report) -> DensitySet:
    """The arguments are those of `R12`. Orbitals that the source itself froze stay frozen."""
    if density == "ci" and not isinstance(source, MRCI | DensitySet):
        raise InputError(f"{type(source).__name__} has only the reference's density: leave out density='ci'")
    if isinstance(source, DensitySet):
        _check_root(root, 1)
        return _of_given(source, frozen, density)
    if isinstance(source, MRCI | MRMP2):
        return _of_correlated(source, frozen, root, density, report)
    return _of_reference(source, frozen, root, report)


def with_geminals(state: DensitySet, geminals: str | Sequence[int] | None) -> DensitySet:
    """Apply the keyword `geminals` of `R12`."""
    density, chosen = state.density, state.geminals
    if isinstance(geminals, str):
        chosen = np.intersect1d(chosen, state.reference.open)
    elif geminals is not None:
        chosen = np.unique(np.array(geminals, dtype=int))
    if len(empty := np.setdiff1d(chosen, density.occupied)):
        raise InputError(f"orbital {empty[0]} is empty in this density, so no geminal can correlate it: leave it out")
    if density.anchors is not None and len(
        absent := np.setdiff1d(np.intersect1d(chosen, density.open), density.anchors)
    ):
        raise InputError(f"the density lacks the elements for a geminal in orbital {absent[0]}: write it with that one")
    if not len(chosen):
        raise InputError("no orbital is left for the geminals to correlate: freeze fewer, or choose other geminals")
    return replace(state, geminals=chosen)
