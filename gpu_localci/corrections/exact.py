"""Four-centre integrals without fitting, for checks on the smallest systems."""

from collections.abc import Sequence

import numpy as np
from pyscf.gto import moleintor
from pyscf.scf import jk
from scipy.linalg import lapack

from gpu_localci.backend.dense import transform_axis
from gpu_localci.backend.operations import Array
from gpu_localci.corrections.expansion import Expansion, range_expansion
from gpu_localci.corrections.geminal import Geminal, Kernel
from gpu_localci.corrections.integrals import Factors, Integrals, Needs, Request
from gpu_localci.integrals.auxiliary import shell_batches

CHOLESKY_THRESHOLD = 1e-13
PIECES = 12
"""Only a triangle of pairs of batches is computed, so there are at least this many."""


class Exact(Integrals):
    """The factors' axis m runs over the orbital products themselves."""

    def needs(self, geminals: int) -> Needs:
        spaces, functions = self.spaces, self.spaces.union.nao
        working = max(4 * (spaces.occupied * functions) ** 2, (len(Kernel) + 3) * (geminals * functions) ** 2)
        shell = int(np.diff(spaces.union.ao_loc_nr()).max())
        return Needs(spaces.occupied * spaces.size, working, shell * functions * spaces.mol.nao**2)

    def _sweep(self, orbitals: np.ndarray, expansion: Expansion) -> list[Array]:
        """(pK|kernel|qL) as a matrix for each kernel of an expansion in ranges; `orbitals` is (AOs, p)."""
        spaces, backend = self.spaces, self.backend
        union, own, left = spaces.union.copy(), spaces.mol.nbas, backend.to_device(orbitals)
        functions, count = union.nao, orbitals.shape[1]
        sums = [backend.xp.zeros((functions, count, functions, count)) for _ in expansion.coefficients[0]]
        room = min(self.batch // (functions * spaces.mol.nao**2), functions // PIECES)
        name = "int2e_cart" if union.cart else "int2e_sph"
        # Making this takes longer than a batch of integrals.
        tables = moleintor.make_cintopt(union._atm, union._bas, union._env, name)
        for shells, rows in shell_batches(union, room):
            ranges = 0, own, 0, shells.stop, 0, own, shells.start, shells.stop
            for omega, weights in zip(*expansion, strict=True):
                with union.with_range_coulomb(omega):
                    values = moleintor.getints(name, union._atm, union._bas, union._env, ranges, cintopt=tables)
                values = transform_axis(transform_axis(backend.to_device(values.T), 3, left), 1, left)
                for total, weight in zip(sums, weights.tolist(), strict=True):
                    total[rows, :, : rows.stop] += weight * values
            for total in sums:
                total[: rows.start, :, rows] = total[rows, :, : rows.start].transpose(2, 3, 0, 1)
        basis, size = backend.to_device(spaces.basis), count * spaces.size
        for n, total in enumerate(sums):
            sums[n] = (
                transform_axis(transform_axis(total, 0, basis), 2, basis).transpose(1, 0, 3, 2).reshape(size, size)
            )
        return sums

    def coulomb_factors(self) -> Array:
        (matrix,) = self._sweep(self.spaces.occupied_ao, Expansion(np.zeros(1), np.ones((1, 1))))
        factor, pivots, rank, _ = lapack.dpstrf(self.backend.to_host(matrix), tol=CHOLESKY_THRESHOLD)
        vectors = np.empty((rank, len(pivots)))
        vectors[:, pivots - 1] = np.triu(factor[:rank])
        return self.backend.to_device(vectors.reshape(rank, self.spaces.occupied, -1))

    def coulomb_matrices(self, factors: Array, densities: Sequence[np.ndarray]) -> list[np.ndarray]:
        spaces, occupied = self.spaces, self.spaces.occupied_ao
        matrices = jk.get_jk(
            (spaces.union, spaces.union, spaces.mol, spaces.mol),
            [occupied @ density @ occupied.T for density in densities],
            ["ijkl,lk->ij"] * len(densities),
            intor="int2e_cart" if spaces.mol.cart else "int2e_sph",
            aosym="s4",
        )
        return [spaces.basis.T @ matrix @ spaces.basis for matrix in matrices]

    def geminal_factors(
        self, factors: Array, geminal: Geminal, orbitals: np.ndarray, requests: Sequence[Request]
    ) -> list[Factors]:
        spaces, backend = self.spaces, self.backend
        expansion = range_expansion(geminal, int(spaces.mol.atom_charges().max()))
        matrices = self._sweep(spaces.occupied_ao @ orbitals, expansion)
        shape = -1, orbitals.shape[1], spaces.size
        identity, result = backend.xp.eye(len(matrices[0])).reshape(shape), []
        for kernel, columns in requests:
            turn = backend.to_device(columns)
            dual = transform_axis(matrices[kernel].reshape(shape), 2, 0.5 * turn)
            result.append(Factors(transform_axis(identity, 2, turn), dual))
        return result
