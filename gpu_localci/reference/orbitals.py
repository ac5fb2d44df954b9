"""Reading a PySCF reference: its orbitals by kind, its active space, and its own integrals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyscf import ao2mo, df, gto, mcscf, scf
from pyscf.data import elements
from scipy import linalg

from gpu_localci.errors import InputError
from gpu_localci.reference.fitted_fock import exchange_and_coulomb
from gpu_localci.reference.pair_solver import is_paired
from gpu_localci.report import Report
from gpu_localci.space.csf import MAX_ACTIVE_ORBITALS

ORTHONORMALITY_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Reference:
    """AO coefficient matrices of each kind of orbital; deleted virtuals are left out.

    `source` is a private shallow copy of the user's object, which supplies the Hamiltonian.
    `spin` is doubled. `energies` are those of the object's own states, if the reference CI can match one.
    `pairs` are the (strong, weak) active orbitals of a GVB, and None for any other reference.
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
    energies: list[float]
    pairs: list[tuple[int, int]] | None = None

    @cached_property
    def _exact(self) -> scf.hf.RHF:
        """Supplies exact integrals: those of the SCF if it kept them."""
        plain = scf.hf.RHF(self.mol)
        plain._eri, plain.max_memory = innermost_scf(self.source)._eri, self.source.max_memory
        return plain

    def require_basis(self, purpose: str) -> None:
        """Raise InputError for a Hamiltonian without atoms and basis functions, such as an FCIDUMP file's."""
        if not self.mol.nbas:
            raise InputError(
                f"{purpose} needs atoms and a basis set, which FCIDUMP input lacks: run without truncation, with "
                "exact integrals and memory enough for them, or start from a Molden or checkpoint file"
            )

    def warn_if_unconverged(self, report: Report) -> None:
        if not getattr(self.source, "converged", True) and self.energies:
            report.warn("the reference calculation did not converge; its orbitals are used as they are")

    def overlap(self) -> np.ndarray:
        """Of the AOs."""
        return np.asarray(innermost_scf(self.source).get_ovlp())

    def mean_field_of(self, orbitals: np.ndarray, occupations: np.ndarray) -> np.ndarray:
        """J - K / 2 in the AO basis of electrons in `orbitals`, with the object's own exact or fitted integrals."""
        if not occupations.any():
            return np.zeros((len(orbitals), len(orbitals)))
        if (fitting := fitting_of(self.source)) is not None:
            coulomb, exchange = exchange_and_coulomb(fitting, orbitals, occupations)
        else:
            coulomb, exchange = self._exact.get_jk(self.mol, (orbitals * occupations) @ orbitals.T)
        return np.asarray(coulomb) - 0.5 * np.asarray(exchange)

    def active_eri(self) -> np.ndarray:
        """(tu|vw) with the object's own integrals."""
        count = self.active.shape[1]
        if not count:
            return np.zeros((0, 0, 0, 0))
        if (fitting := fitting_of(self.source)) is not None:
            packed = fitting.ao2mo(self.active)
        else:
            packed = ao2mo.full(self.mol if self._exact._eri is None else self._exact._eri, self.active)
        return ao2mo.restore(1, packed, count)

    def stored_integrals(self) -> np.ndarray | None:
        """The exact AO integrals, if the SCF or our own mean field has kept them."""
        return self._exact._eri

    def forget_integrals(self) -> None:
        """Free those of our own mean field."""
        vars(self).pop("_exact", None)


def ao_integrals(mol: gto.Mole, stored: np.ndarray | None) -> np.ndarray:
    """Exact (mu nu|la si) with eightfold symmetry, from `stored` ones if there are any."""
    return mol.intor("int2e", aosym="s8") if stored is None else ao2mo.restore(8, stored, mol.nao)


def innermost_scf(source: Any) -> Any:
    """The innermost SCF: CAS objects and second-order solvers wrap one."""
    return innermost_scf(source._scf) if hasattr(source, "_scf") else source


def fitting_of(source: Any) -> df.DF | None:
    """The fitting that defines the object's Coulomb and exchange energy, if one does.

    A fitted orbital Hessian does not, nor a set for Coulomb alone, as in many Kohn-Sham objects.
    """
    is_cas = isinstance(source, mcscf.casci.CASBase)
    owner = source if is_cas and "Hessian" not in type(source).__name__ else innermost_scf(source)
    fitting = getattr(owner, "with_df", None)
    return fitting if isinstance(fitting, df.DF) and (is_cas or _is_hartree_fock(owner)) else None


def _is_hartree_fock(source: Any) -> bool:
    """Whether Coulomb and exchange come from the same integrals, with no functional."""
    seminumerical = not isinstance(getattr(source, "with_df", None), df.DF | None)
    return not (hasattr(source, "xc") or getattr(source, "only_dfj", False) or seminumerical)


def host_copy(source: Any) -> Any:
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
    """2S as the CAS solvers ask for it, by `fix_spin_` or `spin`, if they agree; else 2 M_S."""

    def asked(solver: Any) -> int:
        if (square := getattr(solver, "ss_value", None)) is not None:
            return round(float(np.sqrt(1 + 4 * square)) - 1)
        return projection if getattr(solver, "spin", None) is None else abs(solver.spin)

    spins = {asked(solver) for solver in getattr(source.fcisolver, "fcisolvers", [source.fcisolver])}
    spin, electrons = spins.pop() if len(spins) == 1 else projection, sum(source.nelecas)
    if (spin - projection) % 2 or spin > min(electrons, 2 * source.ncas - electrons):
        raise InputError(
            f"multiplicity {spin + 1} is impossible for {electrons} electrons in {source.ncas} active orbitals"
        )
    return int(spin)


def _chemical_core(source: Any, active: np.ndarray) -> int:
    """The number of core orbitals, less those that the user made active."""
    count = elements.chemcore(source.mol)
    if not count or not active.size:
        return int(count)
    # The lowest levels of the bare nuclei overlap with core orbitals, and hardly with valence ones.
    orbitals = source.mo_coeff
    levels = linalg.eigh(orbitals.T @ source.get_hcore() @ orbitals, subset_by_index=(0, count - 1))[1]
    return int(count - (linalg.svdvals(levels[active]) ** 2 > 0.7).sum())


def _left_out(
    frozen: int | str | Sequence[int] | None, source: Any, closed: np.ndarray, active: np.ndarray
) -> list[int]:
    total = source.mo_coeff.shape[1]
    if isinstance(frozen, str):
        return closed[: _chemical_core(source, active)].tolist()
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


def orthonormal(coefficients: np.ndarray, overlap: np.ndarray) -> np.ndarray:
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
    """Check an RHF, ROHF, CASCI, CASSCF or GVB object and sort its orbitals, without changing it."""
    source = host_copy(source.as_casscf() if hasattr(source, "as_casscf") else source)
    if source.mo_coeff is None or (not hasattr(source, "ncas") and source.mo_occ is None):
        raise InputError("the reference has no orbitals yet: run it first")
    closed, active, virtual, electrons, spin = _partition(source)
    if len(active) > MAX_ACTIVE_ORBITALS:
        raise InputError(f"{len(active)} active orbitals are too many: the limit is {MAX_ACTIVE_ORBITALS}")
    overlap = innermost_scf(source).get_ovlp()
    coefficients = orthonormal(np.asarray(source.mo_coeff), overlap)
    left_out = _left_out(frozen, source, closed, active)
    kinds = (
        np.intersect1d(closed, left_out),
        np.setdiff1d(closed, left_out),
        active,
        np.setdiff1d(virtual, left_out),
    )
    frozen_core, inactive, actives, virtuals = (coefficients[:, kind.astype(int)] for kind in kinds)
    # An averaged object has `e_states` only once it has run.
    own = np.ravel(source.e_states if hasattr(source, "weights") and source.e_tot else source.e_tot)
    energies = [float(energy) for energy in own if energy] if _is_hartree_fock(source) else []
    pairs = source.fcisolver.pairs if is_paired(source) else None
    return Reference(
        source, source.mol, frozen_core, inactive, actives, virtuals, electrons, spin, left_out, energies, pairs
    )
