"""All that the basis-set corrections need of a wave function: its orbitals and density matrices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import nan
from typing import Self

import numpy as np
from pyscf import gto

from gpu_localci.errors import InputError

Blocks = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]

TOLERANCE = 1e-5
"""For the checks of orbitals and densities, which may have been printed with few digits."""


@dataclass(frozen=True, eq=False)
class Density:
    """Spin-summed densities in PySCF's conventions: one[p, q] = <p+ q> and two[p, q, r, s] = <p+ r+ s q>.

    Attributes:
        closed: Indices of the orbitals that are doubly occupied throughout.
        open: Indices of the other occupied orbitals, which the matrices run over.
        two: Gives a block for four arrays of positions in `open`.
        anchors: If not None, `two` has only the elements with two or more of these orbitals.
    """

    closed: np.ndarray
    open: np.ndarray
    one: np.ndarray
    two: Blocks
    anchors: np.ndarray | None = None

    @classmethod
    def dense(cls, closed: np.ndarray, orbitals: np.ndarray, one: np.ndarray, two: np.ndarray) -> Self:
        return cls(closed, orbitals, one, lambda p, q, r, s: two[np.ix_(p, q, r, s)])

    @property
    def occupied(self) -> np.ndarray:
        return np.concatenate([self.closed, self.open])

    def cumulant(self, p: np.ndarray, q: np.ndarray, r: np.ndarray, s: np.ndarray) -> np.ndarray:
        """C[p, q, r, s] = <p+ q+ s r> - D[p, r] D[q, s] + D[p, s] D[q, r] / 2, in physicists' order."""
        if not all(map(len, (p, q, r, s))):
            return np.zeros((len(p), len(q), len(r), len(s)))
        one = self.one
        result = np.einsum("ps,qr->pqrs", 0.5 * one[np.ix_(p, s)], one[np.ix_(q, r)])
        result -= np.einsum("pr,qs->pqrs", one[np.ix_(p, r)], one[np.ix_(q, s)])
        result += self.two(p, r, q, s).transpose(0, 2, 1, 3)
        return result

    def spin_square(self) -> float:
        """<S^2>, from the exchange trace. It needs every element."""
        electrons, every = np.trace(self.one), np.arange(len(self.open))
        exchange = sum(np.einsum("qq", self.two(p, every, every, p)[0, :, :, 0]) for p in every[:, None])
        return float(electrons * (4 - electrons) / 4 - exchange / 2)

    def check(self, electrons: int, spin: int, name: str) -> None:
        """Raise InputError unless these can be the densities of a state of `electrons` and the doubled `spin`."""
        inside, one = electrons - 2 * len(self.closed), self.one
        slack = TOLERANCE * max(inside, 1) ** 2
        if abs(np.trace(one) - inside) > slack:
            raise InputError(
                f"{name} has the wrong trace: it holds {np.trace(one):.6f} electrons, but {inside} lie outside the "
                "closed orbitals; check the charge, the closed orbitals and the normalisation"
            )
        if not len(one):
            return
        if np.abs(one - one.T).max() > TOLERANCE:
            raise InputError(f"{name} has the wrong symmetry: the one-particle matrix must be symmetric")
        every = np.arange(len(one))
        rows = every if self.anchors is None else np.flatnonzero(np.isin(self.open, self.anchors))
        partial = sum(self.two(rows, rows, r, r)[:, :, 0, 0] for r in every[:, None])
        if (error := np.abs(partial - (inside - 1) * one[np.ix_(rows, rows)]).max(initial=0)) > slack:
            raise InputError(
                f"{name} has the wrong trace: sum_r two[p,q,r,r] misses {inside - 1} one[p,q] by up to {error:.2g}; "
                "give the spin-summed <p+ r+ s q>, in this order and normalised to N(N-1)"
            )
        if np.abs(np.linalg.eigvalsh(one) - 1).max() > 1 + 100 * TOLERANCE:
            raise InputError(f"{name} has natural occupations outside 0 to 2; give that of a wave function")
        advice = "it must not be symmetrised eightfold like the integrals"
        if self.anchors is None:
            if abs((square := self.spin_square()) - spin * (spin + 2) / 4) > 10 * slack:
                raise InputError(
                    f"{name} has the wrong symmetry: <S^2> is {square:.4f}, which is not that of multiplicity "
                    f"{spin + 1}; check the multiplicity, and note that {advice}"
                )
        elif len(rows) and len(one) > 1 and inside > 1:
            block = self.two(rows, every, rows, every)
            if np.abs(block - self.two(every, rows, rows, every).transpose(1, 0, 2, 3)).max() < TOLERANCE:
                raise InputError(f"{name} has the wrong symmetry: {advice}")


@dataclass(frozen=True, eq=False)
class DensitySet:
    """A state as its density matrices, for `R12` and the exchange files.

    Attributes:
        mo_coeff: Shape (AOs, orbitals). Empty orbitals may be left out.
        density: For [2]_R12.
        reference: For [2]_S: that of the SCF or CASSCF, which may be the same object.
        geminals: Indices of the orbitals that geminals correlate unless others are asked for.
        energy: The uncorrected energy in hartree, or NaN.
        origin: Whose `density` is: "reference", "ci" or "given".
    """

    mol: gto.Mole
    mo_coeff: np.ndarray
    density: Density
    reference: Density
    geminals: np.ndarray
    energy: float = nan
    origin: str = "given"

    @classmethod
    def from_rdms(
        cls,
        mol: gto.Mole,
        mo_coeff: np.ndarray,
        rdm1: np.ndarray,
        rdm2: np.ndarray,
        *,
        ncore: int = 0,
        energy: float = nan,
    ) -> Self:
        """From PySCF-style density matrices over the orbitals that follow `ncore` doubly occupied ones."""
        mo_coeff, one, two = np.asarray(mo_coeff), np.asarray(rdm1), np.asarray(rdm2)
        count = len(one) if one.ndim else 0
        if one.shape != (count,) * 2 or two.shape != (count,) * 4:
            raise InputError(f"rdm1 {one.shape} and rdm2 {two.shape} must be spin-summed, over the same orbitals")
        if mo_coeff.ndim != 2 or len(mo_coeff) != mol.nao or not 0 <= ncore <= mo_coeff.shape[1] - count:
            raise InputError(f"mo_coeff must have {mol.nao} rows, and a column for each of {ncore} + {count} orbitals")
        if not all(np.isrealobj(array) and np.isfinite(array).all() for array in (mo_coeff, one, two)):
            raise InputError("the orbitals and density matrices must be real and finite")
        if any(np.abs(two - two.transpose(order)).max(initial=0) > TOLERANCE for order in ((2, 3, 0, 1), (1, 0, 3, 2))):
            raise InputError("rdm2 has the wrong symmetry: [p,q,r,s] must equal [r,s,p,q] and [q,p,s,r]")
        density = Density.dense(np.arange(ncore), ncore + np.arange(count), one, two)
        density.check(mol.nelectron, abs(mol.spin), "the density")
        check_orbitals(mol, mo_coeff, density.occupied.tolist(), "the orbitals")
        return cls(mol, mo_coeff, density, density, density.occupied, energy)


def check_orbitals(mol: gto.Mole, mo_coeff: np.ndarray, columns: Sequence[int], name: str) -> None:
    """Raise InputError unless the given columns are orthonormal."""
    used = mo_coeff[:, columns]
    error = np.abs(used.T @ mol.intor("int1e_ovlp") @ used - np.eye(len(columns))).max(initial=0)
    if not error <= 10 * TOLERANCE:
        raise InputError(
            f"{name} are not orthonormal (largest error {error:.1e}): check the geometry and its unit, and the "
            "order and normalisation of the basis functions"
        )
