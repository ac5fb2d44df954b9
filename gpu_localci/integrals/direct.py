"""Exact integrals with at most three virtual indices, without the array of all AO integrals."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.gto import moleintor

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import triangle_weights
from gpu_localci.backend.operations import Array, packed_size
from gpu_localci.integrals.auxiliary import shell_batches
from gpu_localci.integrals.blocks import Footprint, ReferenceField
from gpu_localci.integrals.exact import BATCH, ExactIntegrals
from gpu_localci.locality.truncation import Truncation


class DirectIntegrals(ExactIntegrals):
    """AO integrals are computed in batches as they are transformed, unless the SCF has kept them as `stored`."""

    def __init__(
        self,
        mol: gto.Mole,
        stored: Callable[[], np.ndarray] | None,
        orbitals: np.ndarray,
        field: ReferenceField,
        internals: int,
        truncation: Truncation,
        backend: Backend,
    ) -> None:
        super().__init__(stored or partial(np.zeros, 0), orbitals, field, internals, truncation, backend)
        self._mol, self._direct = mol, stored is None
        self.largest_basis = 0  # no room is needed for (ab|cd)
        self._widest = int(np.diff(mol.ao_loc_nr()).max())
        self._columns = min(self._nao, max(self._widest, 8 * BATCH // (self._widest * self._pairs)))

    def footprint(self) -> Footprint:
        return super().footprint()._replace(host=2 * self._direct * self._widest * self._columns * self._pairs)

    @cached_property
    def _optimiser(self) -> Any:
        mol = self._mol
        return moleintor.make_cintopt(mol._atm, mol._bas, mol._env, mol._add_suffix("int2e"))

    def _for_ao_rows(self, function: Callable[[slice, Array], None], only: slice = slice(None)) -> None:
        """`only` limits the rows (mu, nu <= mu) to some shells of mu."""
        mol, weights, starts = self._mol, triangle_weights(self._nao), self._mol.ao_loc_nr().tolist()
        first, end, _ = only.indices(mol.nbas)
        if not self._direct:
            self._for_stored_rows(function, packed_size(starts[first], 0), packed_size(starts[end], 0))
            return
        name, tables = mol._add_suffix("int2e"), (mol._atm, mol._bas, mol._env)

        def hand_over(columns: slice, item: tuple[int, np.ndarray]) -> None:
            mu, values = item
            rows = slice(packed_size(mu, 0) + columns.start, packed_size(mu, 0) + min(columns.stop, mu + 1))
            values = values[: rows.stop - rows.start]
            values *= weights
            values *= weights[rows, None]
            function(rows, self.backend.to_device(values))

        for shells, columns in shell_batches(mol, self._columns):
            for shell in range(max(shells.start, first), end):
                ranges = shell, shell + 1, shells.start, min(shells.stop, shell + 1), 0, mol.nbas, 0, mol.nbas
                block = moleintor.getints(name, *tables, ranges, aosym="s2kl", cintopt=self._optimiser)
                self.backend.for_each(partial(hand_over, columns), enumerate(block, starts[shell]))
