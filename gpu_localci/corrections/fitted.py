"""Robust density fitting in the Coulomb metric.

With e the fit of an orbital product A, (A|o|B) = e_A (m|o|B) + (A|o|m) e_B - e_A (m|o|n) e_B. Its error is of second
order in that of the fits.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
from pyscf import df, gto, lib
from scipy import linalg

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import transform_axis
from gpu_localci.backend.operations import Array
from gpu_localci.corrections.basis_defaults import on_atoms
from gpu_localci.corrections.expansion import potential_expansion
from gpu_localci.corrections.geminal import Geminal, Kernel
from gpu_localci.corrections.integrals import Factors, Integrals, Needs, Request
from gpu_localci.corrections.spaces import Spaces
from gpu_localci.integrals.three_index import DensityFitting, whitened


class _Group(NamedTuple):
    """The fitting functions of one atom and angular momentum, and the primitive shells that give their potentials."""

    functions: slice
    shells: range
    coefficients: np.ndarray


def _spherical(mol: gto.Mole) -> gto.Mole:
    copy = mol.copy(deep=False)
    copy.cart = False
    return copy


class Fitted(Integrals):
    """`auxiliary` is Cartesian if the molecule is, but only its spherical combinations are used."""

    def __init__(self, spaces: Spaces, auxiliary: gto.Mole, backend: Backend) -> None:
        super().__init__(spaces, backend)
        self._auxiliary, self._count = auxiliary, auxiliary.nao_nr(cart=False)

    def needs(self, geminals: int) -> Needs:
        shell, functions = int(np.diff(self._auxiliary.ao_loc_nr()).max()), self.spaces.union.nao
        group = max(len(radial) * (2 * momentum + 1) for _, momentum, radial in self._radial_functions())
        working = (3 + len(Kernel)) * self._count**2 + 3 * len(Kernel) * group * geminals * functions
        return Needs(self._count, working, shell * functions * max(self.spaces.mol.nao, (functions + 1) // 2))

    @cached_property
    def _whitening(self) -> Array:
        fitting = DensityFitting(self.spaces.mol, _spherical(self._auxiliary), "", self.backend)
        return fitting.whitening(fitting.everywhere)

    def _batches(self, other: gto.Mole, shells: range, *, square: bool = False) -> Iterator[tuple[range, np.ndarray]]:
        """Some of the `shells` of `other`, and (n|K mu) as [n, K, mu] in atomic orbitals, with n spherical.
        If `square`, (n|KL) as a lower triangle."""
        mol, union, starts = self.spaces.mol, self.spaces.union, other.ao_loc_nr()
        room = self.batch // (union.nao * ((union.nao + 1) // 2 if square else mol.nao))
        first = shells.start
        while first < shells.stop:
            last = int(np.clip(np.searchsorted(starts, starts[first] + room, "right") - 1, first + 1, shells.stop))
            ranges = 0, union.nbas if square else mol.nbas, 0, union.nbas, first, last
            values = df.incore.aux_e2(union, other, aosym="s2ij" if square else "s1", shls_slice=ranges).T
            if mol.cart:
                blocks = [gto.cart2sph(other.bas_angular(n), normalized="sp") for n in range(first, last)]
                turn = linalg.block_diag(*(b for n, b in enumerate(blocks, first) for _ in range(other.bas_nctr(n))))
                values = np.tensordot(turn.T, values, 1)
            yield range(first, last), values
            first = last

    def _own_batches(self, *, square: bool = False) -> Iterator[tuple[slice, np.ndarray]]:
        starts = self._auxiliary.ao_loc_nr(cart=False)
        for shells, values in self._batches(self._auxiliary, range(self._auxiliary.nbas), square=square):
            yield slice(starts[shells.start], starts[shells.stop]), values

    def coulomb_factors(self) -> Array:
        spaces, backend = self.spaces, self.backend
        occupied, basis = backend.to_device(spaces.occupied_ao), backend.to_device(spaces.basis)
        factors = backend.xp.empty((self._count, spaces.occupied, spaces.size))
        for rows, values in self._own_batches():
            factors[rows] = backend.contract(
                "nki,kl->nil", transform_axis(backend.to_device(values), 2, occupied), basis
            )
        return self._whitened(factors)

    def _whitened(self, values: Array) -> Array:
        return whitened(self._whitening, values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

    def coulomb_matrices(self, factors: Array, densities: Sequence[np.ndarray]) -> list[np.ndarray]:
        spaces, backend = self.spaces, self.backend
        fits = backend.contract("dij,mij->dm", backend.to_device(np.array(densities)), factors[:, :, : spaces.occupied])
        fits = backend.to_host(fits @ self._whitening)
        # A single pass over each batch: copying it to a GPU would take longer.
        triangles = sum(fits[:, rows] @ values for rows, values in self._own_batches(square=True))
        return [spaces.basis.T @ matrix @ spaces.basis for matrix in lib.unpack_tril(triangles)]

    def _radial_functions(self) -> Iterator[tuple[int, int, tuple]]:
        """(atom, angular momentum, radial functions), in the order of the fitting functions."""
        mol = self._auxiliary
        for (atom, momentum), shells in groupby(range(mol.nbas), lambda n: (mol.bas_atom(n), mol.bas_angular(n))):
            radial = [(tuple(mol.bas_exp(n)), tuple(column)) for n in shells for column in mol.bas_ctr_coeff(n).T]
            yield atom, momentum, tuple(radial)

    def _potentials(self, geminal: Geminal) -> tuple[gto.Mole, list[_Group]]:
        """The primitives whose Coulomb potentials add up to those of the fitting functions under each kernel."""
        shells: list[list] = [[] for _ in range(self._auxiliary.natm)]
        groups, function, shell = [], 0, 0
        for atom, momentum, radial in self._radial_functions():
            exponents, coefficients = potential_expansion(geminal, momentum, radial)
            shells[atom] += [[momentum, [exponent, 1.0]] for exponent in exponents]
            functions = slice(function, function + len(radial) * (2 * momentum + 1))
            groups.append(_Group(functions, range(shell, shell + len(exponents)), coefficients))
            function, shell = functions.stop, shell + len(exponents)
        return on_atoms(self.spaces.mol, shells), groups

    def geminal_factors(
        self, factors: Array, geminal: Geminal, orbitals: np.ndarray, requests: Sequence[Request]
    ) -> list[Factors]:
        spaces, backend, count = self.spaces, self.backend, self._count
        xp, to_device, geminals = backend.xp, backend.to_device, orbitals.shape[1]
        primitives, groups = self._potentials(geminal)
        both, offset = _spherical(gto.conc_mol(primitives, self._auxiliary)), primitives.nbas
        left, rights = to_device(spaces.occupied_ao @ orbitals), [to_device(spaces.basis @ c) for _, c in requests]
        duals = [xp.empty((count, geminals, right.shape[1])) for right in rights]
        metrics = np.empty((len(Kernel), count, count))
        for functions, shells, coefficients in groups:
            size, mixing = functions.stop - functions.start, to_device(coefficients.reshape(len(shells), -1).T.copy())
            potentials: Array = 0
            for part, values in self._batches(primitives, shells):
                half = transform_axis(to_device(values), 2, left).reshape(len(part), -1)
                potentials += mixing[:, part.start - shells.start : part.stop - shells.start] @ half
            potentials = potentials.reshape(len(Kernel), size, -1, geminals)
            for (kernel, _), right, dual in zip(requests, rights, duals, strict=True):
                dual[functions] = backend.contract("mkp,kl->mpl", potentials[int(kernel)], right)
            two_centre = both.intor("int2c2e", shls_slice=(shells.start, shells.stop, offset, both.nbas))
            mixed = np.tensordot(coefficients, two_centre.reshape(len(shells), -1, count), (0, 0))
            metrics[:, functions] = mixed.reshape(len(Kernel), size, count)

        fit, result = transform_axis(factors, 1, to_device(orbitals)), []
        for (kernel, columns), dual in zip(requests, duals, strict=True):
            metric = self._whitening @ to_device(0.25 * (metrics[kernel] + metrics[kernel].T)) @ self._whitening.T
            whole = columns.shape[1] == spaces.size and np.array_equal(columns, np.eye(spaces.size))
            pair = Factors(fit if whole else transform_axis(fit, 2, to_device(columns)), self._whitened(dual))
            for p in range(geminals):
                pair.dual[:, p] -= metric @ pair.fit[:, p]
            result.append(pair)
        return result
