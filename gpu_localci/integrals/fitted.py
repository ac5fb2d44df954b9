"""Density-fitted integrals: (pq|rs) = sum_Q B[Q, p, q] B[Q, r, s], in the Coulomb metric."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pyscf import df, gto

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import transform_symmetric, triangle_weights, unpack_symmetric
from gpu_localci.backend.operations import Array, packed_size
from gpu_localci.integrals.auxiliary import shell_batches
from gpu_localci.integrals.source import Footprint, GlobalIntegrals, IntegralSource, ReferenceField
from gpu_localci.locality.truncation import ALL_VIRTUALS, Truncation

BATCH = 1 << 23
"""Elements in one batch of three-index integrals."""

SMALL_TENSOR = 1 << 26

METRIC_THRESHOLD = 1e-9
"""Combinations of fitting functions with a smaller Coulomb self-energy are linearly dependent."""


class Factors(NamedTuple):
    """B with the fitting index last."""

    oo: Array
    ov: Array
    vv: Array


class FittedIntegrals(IntegralSource):
    """Integrals fitted in the basis of `auxiliary`; `orbitals` is the host (AO, internal then virtual) matrix."""

    recomputes_ladder = True

    def __init__(
        self,
        mol: gto.Mole,
        auxiliary: gto.Mole,
        orbitals: np.ndarray,
        field: ReferenceField,
        internals: int,
        truncation: Truncation,
        backend: Backend,
    ) -> None:
        super().__init__(field, internals, truncation, backend)
        self._mol, self._auxiliary, self._orbitals = mol, auxiliary, orbitals
        self._transformed: dict[tuple[int, int], Array] = {}

    def footprint(self) -> Footprint:
        fitting, o, v, largest = self._auxiliary.nao, self.internals, self.virtuals, self.largest_basis
        factors = fitting * (o * (o + v) + v**2)
        ladder = factors + 2 * fitting * largest * v * (len(self.bases) > 1) + 3 * largest**3
        batch = min(BATCH, fitting * self._mol.nao**2)
        building = fitting * packed_size(o + v, 0) + 3 * batch + 3 * fitting**2
        return Footprint(
            max(
                factors + building,
                ladder + self.global_size() + o * v * (3 * largest**2 + v**2 * self._keeps_three_virtual),
            ),
            ladder,
            batch,
        )

    @cached_property
    def _factors(self) -> Factors:
        backend, xp, o, v = self.backend, self.backend.xp, self.internals, self.virtuals
        mol, auxiliary = self._mol, self._auxiliary
        orbitals = backend.to_device(np.ascontiguousarray(self._orbitals))
        weights = backend.to_device(triangle_weights(mol.nao))
        packed = xp.empty((auxiliary.nao, packed_size(o + v, 0)))
        for shells, functions in shell_batches(auxiliary, BATCH // packed_size(mol.nao, 0)):
            ranges = 0, mol.nbas, 0, mol.nbas, shells.start, shells.stop
            values = df.incore.aux_e2(mol, auxiliary, "int3c2e", aosym="s2ij", shls_slice=ranges).T
            packed[functions] = transform_symmetric(backend, backend.to_device(values) * weights, orbitals)
        energies, vectors = xp.linalg.eigh(backend.to_device(auxiliary.intor("int2c2e")))
        dependent = int((backend.to_host(energies) < METRIC_THRESHOLD).sum())
        fit = (vectors[:, dependent:] / xp.sqrt(energies[dependent:])).T
        factors = Factors(*(xp.empty((*shape, len(fit))) for shape in ((o, o), (o, v), (v, v))))
        step = max(1, BATCH // (o + v) ** 2)
        for start in range(0, len(fit), step):
            rows = slice(start, start + step)
            full = unpack_symmetric(backend, fit[rows] @ packed, o + v).transpose(1, 2, 0)
            factors.oo[..., rows], factors.ov[..., rows], factors.vv[..., rows] = (
                full[:o, :o],
                full[:o, o:],
                full[o:, o:],
            )
        return factors

    def _product(self, left: Array, right: Array) -> Array:
        return self.backend.contract("pqx,rsx->pqrs", left, right)

    def _compute_global(self) -> GlobalIntegrals:
        oo, ov, vv = self._factors
        return GlobalIntegrals(*(self._product(*pair) for pair in ((oo, oo), (oo, ov), (oo, vv), (ov, ov))))

    def _virtual_factor(self, first: int, second: int) -> Array:
        """B[a, b, Q] in two bases. The last few are kept, since requests come pair by pair."""
        if (first, second) not in self._transformed:
            if second != ALL_VIRTUALS:
                factor = self.bases[second].T @ self._virtual_factor(first, ALL_VIRTUALS)
            elif first != ALL_VIRTUALS:
                factor = self.backend.contract("ca,cbx->abx", self.bases[first], self._factors.vv)
            else:
                return self._factors.vv
            self._transformed = {key: kept for key, kept in self._transformed.items() if key[0] == first}
            self._transformed[first, second] = factor
        return self._transformed[first, second]

    @property
    def _keeps_three_virtual(self) -> bool:
        """In a small molecule, all of (ia|bc) is quicker to turn into each pair's basis than B is."""
        return self.internals * self.virtuals**3 <= SMALL_TENSOR

    @cached_property
    def _ovvv(self) -> Array:
        return self._product(self._factors.ov, self._factors.vv)

    def _three_virtual(self, internal: np.ndarray, a: int, b: int, c: int) -> Array:
        if self._keeps_three_virtual:
            return self._restrict(self._ovvv, (internal, a, b, c))
        if b == ALL_VIRTUALS != c:
            return self._three_virtual(internal, a, c, b).transpose(0, 1, 3, 2)
        return self._product(self._restrict(self._factors.ov, (internal, a)), self._virtual_factor(b, c))

    def ladder_rows(self, basis: int, start: int, stop: int) -> Iterator[tuple[int, Array]]:
        factor = self._virtual_factor(basis, basis)
        for a in range(start, stop):
            yield (
                a,
                self.backend.xp.ascontiguousarray(
                    self._product(factor[: a + 1], factor[a : a + 1])[:, :, 0].transpose(0, 2, 1)
                ),
            )

    def release(self, *, keep_ladder: bool) -> None:
        super().release(keep_ladder=keep_ladder)
        self._transformed = {}
        self.__dict__.pop("_ovvv", None)
        if not keep_ladder:
            self.__dict__.pop("_factors", None)
