"""PySCF's density-fitting object, with storage that grows as the square of the molecule and not the cube."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pyscf import df, gto, lib
from pyscf.ao2mo.incore import iden_coeffs

from gpu_localci.errors import InsufficientMemoryError
from gpu_localci.memory import DOUBLE, MB, available_memory, describe
from gpu_localci.reference.ao_pairs import AOPairs
from gpu_localci.reference.pair_integrals import BATCH, PANEL, fitted_panels
from gpu_localci.reference.pair_tensor import PairTensor

SCHWARZ_THRESHOLD = 1e-8

WIDTH = 256
"""Orbitals half-transformed together. More would take memory and gain no speed."""

MATRICES = 60
"""An allowance of (AOs, AOs) matrices for the SCF or CASSCF and their iteration histories."""


class ScreenedDF(df.DF):
    """Fitted integrals in memory, without the AO pairs whose Schwarz bound is under `threshold`.

    Use it as `mf.density_fit(with_df=ScreenedDF(mol))`. The default fitting set is PySCF's for J and K.
    """

    _keys = frozenset({"threshold"})

    def __init__(self, mol: gto.Mole, auxbasis: Any = None, *, threshold: float = SCHWARZ_THRESHOLD) -> None:
        super().__init__(mol, auxbasis)
        self.threshold = threshold
        self._tensor: PairTensor | None = None

    @property
    def tensor(self) -> PairTensor:
        """The integrals, computed at first use."""
        if self._tensor is None:
            self._tensor = self._compute()
        return self._tensor

    def build(self) -> "ScreenedDF":
        """Compute the integrals, or first raise InsufficientMemoryError if they would not fit."""
        self._tensor = self.tensor
        return self

    def reset(self, mol: gto.Mole | None = None) -> "ScreenedDF":
        self._tensor = None
        return super().reset(mol)

    def summary(self) -> str:
        """The fitting set and the size of the integrals, which are computed if need be."""
        tensor, basis = self.tensor, self.auxmol.basis
        sets = basis.values() if isinstance(basis, dict) else [basis]
        names = sorted({entry if isinstance(entry, str) else "even-tempered" for entry in sets})
        pairs, nao = len(tensor.pairs), tensor.pairs.nao
        return (
            f"integrals fitted in {', '.join(names)}: {tensor.naux} functions, "
            f"{2 * pairs / (nao * (nao + 1)):.0%} of the AO pairs, {describe(DOUBLE * pairs * tensor.naux)}"
        )

    def get_naoaux(self) -> int:
        return self.tensor.naux

    def loop(self, blksize: int | None = None) -> Iterator[np.ndarray]:
        """Blocks (fitting functions, lower triangle of all AO pairs), as PySCF stores them."""
        tensor, size = self.tensor, blksize or self.blockdim
        pairs = tensor.pairs
        positions = pairs.first * (pairs.first + 1) // 2 + pairs.second
        for start, stop in self.prange(0, tensor.naux, size):
            block = np.zeros((stop - start, pairs.nao * (pairs.nao + 1) // 2))
            for function, row in enumerate(block, start):
                row[positions] = tensor.panels[function // PANEL][:, function % PANEL]
            yield block

    def get_jk(
        self,
        dm: np.ndarray,
        hermi: int = 1,
        with_j: bool = True,
        with_k: bool = True,
        direct_scf_tol: float = 1e-13,
        omega: float | None = None,
    ) -> tuple[np.ndarray | None, np.ndarray | None]:
        """J and K of densities (..., AOs, AOs). Real symmetric ones cost in proportion to their rank."""
        densities = np.asarray(dm)
        if omega or np.iscomplexobj(densities) or abs(densities - densities.swapaxes(-1, -2)).max() > 1e-12:
            return super().get_jk(dm, hermi, with_j, with_k, direct_scf_tol, omega)
        coulomb = self.tensor.coulomb(densities) if with_j else None
        if not with_k:
            return coulomb, None
        # Factorising costs little beside K, and unlike PySCF's orbital tags it is never missing or stale.
        exchange = np.empty(densities.shape)
        for index in np.ndindex(densities.shape[:-2]):
            weights, vectors = np.linalg.eigh(densities[index])
            weights[abs(weights) < len(weights) * np.finfo(float).eps * abs(weights).max()] = 0
            exchange[index] = self.tensor.exchange(vectors, weights)
        return coulomb, exchange

    def ao2mo(self, mo_coeffs: np.ndarray | Sequence[np.ndarray], compact: bool = True) -> np.ndarray:
        """(pq|rs) as a matrix, for one set of orbitals or four. `compact` packs the pairs of equal sets."""
        p, q, r, s = (mo_coeffs,) * 4 if isinstance(mo_coeffs, np.ndarray) and mo_coeffs.ndim == 2 else mo_coeffs

        def factor(left: Any, right: Any) -> np.ndarray:
            values = self.tensor.transformed(left, right)
            if compact and iden_coeffs(left, right):
                return values[np.tril_indices(len(values))]
            return values.reshape(-1, values.shape[-1])

        bra = factor(p, q)
        return bra @ (bra if iden_coeffs(p, r) and iden_coeffs(q, s) else factor(r, s)).T

    get_mo_eri = ao2mo

    def bytes_needed(self) -> float:
        """Of the integrals and of an SCF or CASSCF on them, or InsufficientMemoryError. Nothing costly is computed."""
        _, shared, each = self._sizes()
        return shared + self._workers(shared, each) * each

    def _sizes(self) -> tuple[AOPairs, float, float]:
        """The pairs that are kept, and the bytes that all threads share and that each adds."""
        mol = self.mol
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # PySCF advertises another package whenever a set is missing.
            self.auxmol = df.addons.make_auxmol(mol, self.auxbasis)
        pairs = AOPairs(mol, self.threshold)
        nao, naux = pairs.nao, int(self.auxmol.nao)
        shared = DOUBLE * (len(pairs) * naux + max(naux**2, MATRICES * nao**2))
        building = 2 * naux * min(len(pairs), BATCH + int(np.diff(pairs.starts).max()))
        return pairs, shared, DOUBLE * max(building, nao * min(nao, WIDTH) * PANEL + 3 * nao**2)

    def _workers(self, shared: float, each: float) -> int:
        """The threads that there is room for."""
        allowed, free = self.max_memory * MB, available_memory()
        if shared + each > min(allowed, free):
            limit = f"{describe(free)} is free: free some"
            if allowed < free:
                limit = f"its share is {describe(allowed)}: raise max_memory"
            raise InsufficientMemoryError(
                f"the reference needs {describe(shared + each)} of memory with fitted integrals, but "
                f"{limit}, or use a smaller basis set"
            )
        return int(min(lib.num_threads(), (min(allowed, free) - shared) // each))

    def _compute(self) -> PairTensor:
        pairs, shared, each = self._sizes()
        workers = self._workers(shared, each)
        return PairTensor(pairs, fitted_panels(self.mol, self.auxmol, pairs, workers), workers, WIDTH)
