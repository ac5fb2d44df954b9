"""Reading a PySCF reference: its orbitals by kind, its active space, and its own integrals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import ao2mo, df, gto, mcscf, scf
from pyscf.data import elements
from scipy import linalg

from gpu_localci.errors import InputError
from gpu_localci.reference.fitted_fock import exchange_and_coulomb
from gpu_localci.space.csf import MAX_ACTIVE_ORBITALS

ORTHONORMALITY_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Reference:
    """AO coefficient matrices of each kind of orbital; deleted virtuals are left out.

    `source` is a private shallow copy of the user's object, which supplies the Hamiltonian.
    `spin` is doubled. `energy` is the object's own, or None if it has none that the reference CI must match.
    """

    source: Any
    mol: gto.Mole
    frozen: np.ndarray
    inactive: np.ndarray
    active: np.ndarray
    virtual: np.ndarray
    electrons: int
    spin: int
    left_out: list[int]
    energy: float | None

    @property
    def mean_field(self) -> Any:
        return getattr(self.source, "_scf", self.source)

    def mean_field_of(self, orbitals: np.ndarray, occupations: np.ndarray) -> np.ndarray:
        """J - K / 2 in the AO basis of electrons in `orbitals`, with the object's own exact or fitted integrals."""
        if not occupations.any():
            return np.zeros((len(orbitals), len(orbitals)))
        owner = self._integral_owner
        if isinstance(getattr(owner, "with_df", None), df.DF) and not getattr(self.mean_field, "only_dfj", False):
            coulomb, exchange = exchange_and_coulomb(owner.with_df, orbitals, occupations)
        else:
            coulomb, exchange = owner.get_jk(self.mol, (orbitals * occupations) @ orbitals.T)
        return np.asarray(coulomb) - 0.5 * np.asarray(exchange)

    @property
    def _integral_owner(self) -> Any:
        return self.source if hasattr(self.source, "with_df") and not self._approximate_hessian else self.mean_field

    @property
    def _approximate_hessian(self) -> bool:
        """A CASSCF may fit only its orbital Hessian, which leaves its energy exact."""
        return "Hessian" in type(self.source).__name__

    def active_eri(self) -> np.ndarray:
        """(tu|vw) with the object's own integrals."""
        count = self.active.shape[1]
        if not count:
            return np.zeros((0, 0, 0, 0))
        if getattr(self._integral_owner, "with_df", None) is not None:
            packed = self._integral_owner.with_df.ao2mo(self.active)
        else:
            packed = ao2mo.full(self.mol if self.mean_field._eri is None else self.mean_field._eri, self.active)
        return ao2mo.restore(1, packed, count)

    def ao_integrals(self) -> np.ndarray:
        """Exact (mu nu|la si) with eightfold symmetry; those of the SCF if it kept them."""
        if self.mean_field._eri is None:
            return self.mol.intor("int2e", aosym="s8")
        return ao2mo.restore(8, self.mean_field._eri, self.mol.nao)


def _host_copy(source: Any) -> Any:
    """A copy that we may use freely: PySCF objects cache integrals on themselves."""
    if type(source).__module__.startswith("gpu4pyscf"):
        return source.to_cpu()
    is_cas = isinstance(source, mcscf.casci.CASBase)
    mean_field = source._scf if is_cas else source
    if isinstance(source, scf.uhf.UHF | scf.ghf.GHF | mcscf.ucasci.UCASBase):
        raise InputError(
            f"{type(source).__name__} has different orbitals for the two spins: use an ROHF or CASSCF reference"
        )
    if not isinstance(mean_field, scf.hf.RHF | scf.uhf.UHF) or hasattr(source.mol, "lattice_vectors"):
        raise InputError(
            f"the reference must be a molecular RHF, ROHF, CASCI or CASSCF object, not {type(source).__name__}"
        )
    if hasattr(source, "with_solvent") or hasattr(mean_field, "with_solvent"):
        raise InputError("solvent models are not supported: use a gas-phase reference")
    copy = source.copy()
    if is_cas:
        copy._scf = mean_field.copy()
    return copy


def _partition(source: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, int, int]:
    """Indices of the closed, active and virtual orbitals, the active electrons, and the doubled spin."""
    total = source.mo_coeff.shape[1]
    if isinstance(source, mcscf.casci.CASBase):
        up, down = (int(count) for count in source.nelecas)
        orbitals, paired = source.ncas, source.mol.nelectron - up - down
        if min(up, down) < 0 or max(up, down) > orbitals:
            raise InputError(
                f"{up + down} electrons in {orbitals} active orbitals cannot have multiplicity "
                f"{abs(up - down) + 1}: change the active space or the spin"
            )
        if paired < 0 or paired % 2 or 2 * source.ncore != paired or paired // 2 + orbitals > total:
            raise InputError(
                f"an active space of {up + down} electrons in {orbitals} orbitals does not fit a molecule with "
                f"{source.mol.nelectron} electrons and {total} orbitals: the other electrons must fill closed shells"
            )
        closed, active, virtual = np.split(np.arange(total), [source.ncore, source.ncore + orbitals])
        return closed, active, virtual, up + down, _requested_spin(source, abs(up - down))
    occupations = np.asarray(source.mo_occ)
    if not np.isin(occupations, (0, 1, 2)).all() or occupations.sum() != source.mol.nelectron:
        raise InputError(
            "the SCF's occupations are not whole numbers that add up to the electrons: use a CASSCF reference"
        )
    closed, active, virtual = (np.flatnonzero(occupations == number) for number in (2, 1, 0))
    return closed, active, virtual, len(active), len(active)


def _requested_spin(source: Any, projection: int) -> int:
    """2S: that of `fix_spin_` if the CAS solver has one, else 2 M_S."""
    square = getattr(source.fcisolver, "ss_value", None)
    if square is None:
        return projection
    spin, electrons = round(np.sqrt(1 + 4 * square) - 1), sum(source.nelecas)
    if (spin - projection) % 2 or not projection <= spin <= min(electrons, 2 * source.ncas - electrons):
        raise InputError(f"<S^2> = {square} is impossible for {electrons} electrons in {source.ncas} active orbitals")
    return int(spin)


def _left_out(
    frozen: int | str | Sequence[int] | None,
    mol: gto.Mole,
    closed: np.ndarray,
    active: np.ndarray,
    total: int,
) -> list[int]:
    if isinstance(frozen, str):
        # A core orbital that the user made active stays correlated.
        return closed[: elements.chemcore(mol)].tolist()
    if frozen is None or isinstance(frozen, int | np.integer):
        if (frozen or 0) > len(closed):
            raise InputError(f"cannot freeze {frozen} orbitals: only {len(closed)} are doubly occupied and not active")
        return closed[: frozen or 0].tolist()
    for index in frozen:
        if index >= total:
            raise InputError(f"frozen orbital {index} does not exist: the orbitals are 0 to {total - 1}")
        if index in active:
            raise InputError(f"orbital {index} is active or singly occupied, so it cannot be frozen")
    return sorted({int(index) for index in frozen})


def _orthonormal(coefficients: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(coefficients) or not np.isfinite(coefficients).all():
        raise InputError("the reference's orbitals must be real and finite")
    metric = coefficients.T @ overlap @ coefficients
    error = np.abs(metric - np.eye(len(metric))).max()
    if error > ORTHONORMALITY_TOLERANCE:
        raise InputError(
            f"the reference's orbitals are not orthonormal (largest error {error:.1e}): "
            "check that they belong to this geometry and basis set"
        )
    values, vectors = linalg.eigh(metric)
    return coefficients @ (vectors / np.sqrt(values)) @ vectors.T


def read_reference(source: Any, frozen: int | str | Sequence[int] | None) -> Reference:
    """Check an RHF, ROHF, CASCI or CASSCF object and sort its orbitals, without changing it."""
    source = _host_copy(source)
    if source.mo_coeff is None or (not hasattr(source, "ncas") and source.mo_occ is None):
        raise InputError("the reference has no orbitals yet: run it first")
    closed, active, virtual, electrons, spin = _partition(source)
    if len(active) > MAX_ACTIVE_ORBITALS:
        raise InputError(f"{len(active)} active orbitals are too many: the limit is {MAX_ACTIVE_ORBITALS}")
    overlap = getattr(source, "_scf", source).get_ovlp()
    coefficients = _orthonormal(np.asarray(source.mo_coeff), overlap)
    left_out = _left_out(frozen, source.mol, closed, active, coefficients.shape[1])
    kinds = (
        np.intersect1d(closed, left_out),
        np.setdiff1d(closed, left_out),
        active,
        np.setdiff1d(virtual, left_out),
    )
    frozen_core, inactive, actives, virtuals = (coefficients[:, kind.astype(int)] for kind in kinds)
    single_state = np.ndim(source.e_tot) == 0 and not hasattr(source, "weights") and not hasattr(source, "xc")
    energy = float(source.e_tot) if single_state and source.e_tot else None
    return Reference(source, source.mol, frozen_core, inactive, actives, virtuals, electrons, spin, left_out, energy)
