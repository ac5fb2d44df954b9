"""The four terms of [2]_R12 = 2 V + X + B0 + Delta (Roskop et al. 2013, equations 8 to 12).

Every sum over R[p, q, K, L] can be written so that the orbital K of the first electron is a spectator. So R is made
for a batch of K, used and dropped. docs/basis-set-corrections.md has the equations.
"""

from collections import defaultdict

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import transform_axis
from gpu_localci.backend.operations import Array
from gpu_localci.corrections.fock import MeanField
from gpu_localci.corrections.geminal import Geminal, Kernel
from gpu_localci.corrections.integrals import Factors, Integrals, Request
from gpu_localci.corrections.pair_density import PairDensity, dot, spin_adapted, with_cusp
from gpu_localci.corrections.spaces import Spaces
from gpu_localci.report import Report

Terms = dict[str, Array]


class _Repulsion:
    """sum G[p, q, i, j] (iK|jy) X[p, q, K, y] for y below `width`."""

    def __init__(self, factors: Array, density: PairDensity, width: int, backend: Backend) -> None:
        self._factors, self._density, self._backend = factors, density, backend
        self._right = transform_axis(factors[:, :, :width], 1, density.dressed)
        if density.cumulant.size:
            # (iK|jy) = (iK|yj) halves the largest product when, as for MRCI, most y are open too.
            inside = np.arange(density.open.start, density.open.stop)
            y, j = np.meshgrid(np.arange(width), inside, indexing="ij")
            swap = np.isin(y, inside) & (y > j)
            unique, where = np.unique(np.where(swap, y * width + j, j * width + y), return_inverse=True)
            first, second = (backend.to_device(index) for index in np.divmod(unique, width))
            self._unique, self._where = factors[:, first, second], backend.to_device(where.ravel())
            self._cumulant = density.cumulant.transpose(0, 1, 3, 2).reshape(-1, len(inside) ** 2)

    def __call__(self, rows: slice, pairs: Array) -> Array:
        density, backend = self._density, self._backend
        left = backend.contract("mik,ip->mpk", self._factors[:, :, rows], density.dressed)
        total = dot(spin_adapted(pairs), backend.contract("mpk,mqy->pqky", left, self._right))
        for n in range(pairs.shape[2] if density.cumulant.size else 0):
            packed = self._unique.T @ backend.xp.ascontiguousarray(self._factors[:, density.open, rows.start + n])
            integrals = backend.xp.take(packed, self._where, axis=0).reshape(pairs.shape[3], -1)
            total += dot(self._cumulant @ integrals.T, pairs[density.mixed, density.mixed, n])
        return total


def _requests(spaces: Spaces, density: PairDensity, field: MeanField) -> list[Request]:
    """After the first, each has a column for every occupied orbital, to be summed with G."""
    occupied, identity = spaces.occupied, np.eye(spaces.size)
    projector = identity[:, :occupied] @ density.orbitals @ density.orbitals.T
    return [
        (Kernel.PLAIN, identity),
        (Kernel.OVER_DISTANCE, identity[:, :occupied]),
        (Kernel.SLOPE_SQUARED, projector),
        (Kernel.SQUARED, projector),
        (Kernel.SQUARED, projector @ field.fock[:occupied, :occupied]),
        (Kernel.SQUARED, (field.fock + field.exchange) @ projector),
    ]


def _analytic_terms(density: PairDensity, factors: list[Factors]) -> Terms:
    """The parts that need no resolution of the identity."""
    over_distance, slope, squared, with_fock, with_coulomb = factors
    return {
        "V": 0.5 * density.trace(over_distance, over_distance, 1),
        "X": -density.trace(squared, with_fock, 2),
        "B0": 0.5 * density.trace(slope, slope, 2) + density.trace(squared, with_coulomb, 2),
    }


class _Projections:
    """The parts with two sums over orbitals, for K either in the orbital basis or, if `outside`, in the CABS."""

    def __init__(
        self, spaces: Spaces, density: PairDensity, field: MeanField, coulomb: Array, outside: bool, backend: Backend
    ) -> None:
        self._spaces, self._density, self._outside, self._backend = spaces, density, outside, backend
        i, x, a = slice(spaces.occupied), slice(spaces.orbitals), slice(spaces.orbitals, None)
        self.rows = range(spaces.size)[a if outside else x]
        operator, fock = field.exchange.copy(), field.fock
        if outside:
            operator[i] += 0.5 * spaces.occupations[:, None] * fock[i]
        else:
            operator[x, x] += fock[x, x]
            operator[a, x] += 2 * fock[a, x]
        self._operator, self._occupations = backend.to_device(operator), backend.to_device(spaces.occupations)
        self._fock = backend.to_device(np.ascontiguousarray(fock[:, density.open] if outside else fock[a, a]))
        self._width = spaces.occupied if outside else spaces.orbitals
        self._repulsion = _Repulsion(coulomb, density, self._width, backend)

    def __call__(self, rows: slice, geminal: Factors) -> Terms:
        spaces, density, contract = self._spaces, self._density, self._backend.contract
        pairs = contract("mpk,mql->pqkl", geminal.fit[:, :, rows], geminal.dual)
        pairs += contract("mpk,mql->pqkl", geminal.dual[:, :, rows], geminal.fit)
        pairs = self._backend.xp.ascontiguousarray(with_cusp(pairs))
        inner = pairs[..., : self._width]
        weighted = inner * self._occupations if self._outside else inner
        terms = {"V": -0.5 * self._repulsion(rows, weighted), "X": dot(density.apply_with_fock(inner), weighted)}
        acted = density.apply(pairs)
        terms["B0"] = -dot(transform_axis(acted, 3, self._operator), pairs)
        if self._outside and density.cumulant.size:
            terms["Delta"] = density.delta(transform_axis(pairs, 3, self._fock), pairs[..., density.open])
        if not self._outside and len(numbers := self._occupations[rows]):
            # R[p, q, a, k] F[a, b] R[r, s, b, k], with the electrons exchanged.
            acted, pairs = (x[:, :, : len(numbers), spaces.orbitals :] for x in (acted, pairs))
            terms["B0"] -= 0.5 * dot(transform_axis(acted * numbers[:, None], 3, self._fock), pairs)
        return terms


def geminal_terms(
    integrals: Integrals, geminal: Geminal, density: PairDensity, field: MeanField, step: int, report: Report
) -> dict[str, float]:
    """V, X, B0 and Delta in hartree, from batches of `step` orbitals K."""
    spaces, backend = integrals.spaces, integrals.backend
    with report.stage("geminal integrals"):
        coulomb = integrals.coulomb_factors()
        plain, *others = integrals.geminal_factors(
            coulomb, geminal, density.orbitals, _requests(spaces, density, field)
        )
    with report.stage("geminal energy"):
        terms = defaultdict(float, _analytic_terms(density, others))
        del others
        advance = report.progress(spaces.size)
        for outside in (False, True):
            projections = _Projections(spaces, density, field, coulomb, outside, backend)
            for start in projections.rows[::step]:
                rows = slice(start, min(start + step, projections.rows.stop))
                for name, value in projections(rows, plain).items():
                    terms[name] += value
                advance(rows.stop - start)
            del projections
        return {name: float(terms[name]) for name in ("V", "X", "B0", "Delta")}
