"""The products of two AOs that are large enough to matter. Their number grows linearly with the molecule."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from pyscf import gto, scf


class AOPairs:
    """The pairs mu >= nu of all shell pairs with a Schwarz bound sqrt (mu nu|mu nu) above `threshold`.

    They are sorted by the shell of mu, then nu, then mu: the order in which PySCF computes them.

    Attributes:
        first, second: mu and nu of each pair.
        starts: Where the pairs of each shell begin, and the total.
        shells: For each shell its AOs, their partners nu on both sides of the diagonal, and the pair
            numbers (AOs, partners).
    """

    def __init__(self, mol: gto.Mole, threshold: float) -> None:
        bounds = scf.hf.RHF(mol).init_direct_scf().q_cond
        self._kept = (np.maximum(bounds, bounds.T) > threshold) | np.eye(mol.nbas, dtype=bool)
        self.nao, offsets = int(mol.nao), mol.ao_loc_nr()
        shell = np.repeat(np.arange(mol.nbas), np.diff(offsets))
        kept = self._kept[np.ix_(shell, shell)]
        first, second = np.nonzero(np.tril(kept))
        order = np.lexsort((first, second, shell[first]))
        self.first, self.second = first[order], second[order]
        self.starts = np.searchsorted(shell[self.first], np.arange(mol.nbas + 1))
        numbers = self.unpack(np.arange(len(order)))
        self.shells = []
        for start, stop in pairwise(offsets):
            partners = np.flatnonzero(kept[start])
            self.shells.append((slice(start, stop), partners, numbers[start:stop].take(partners, axis=1)))

    def __len__(self) -> int:
        return len(self.first)

    def runs(self, shell: int) -> Iterator[tuple[int, int]]:
        """The ranges (start, stop) of consecutive earlier shells that pair with `shell`."""
        edges = np.flatnonzero(np.diff(self._kept[shell, :shell], prepend=False, append=False)).tolist()
        return zip(edges[::2], edges[1::2], strict=True)

    def fold(self, matrices: np.ndarray) -> np.ndarray:
        """(..., AOs, AOs) -> (..., pairs), adding both triangles, for traces with symmetric matrices."""
        both = matrices[..., self.first, self.second] + matrices[..., self.second, self.first]
        return both * np.where(self.first == self.second, 0.5, 1.0)

    def unpack(self, values: np.ndarray) -> np.ndarray:
        """(..., pairs) -> symmetric (..., AOs, AOs), zero where a pair is left out."""
        matrices = np.zeros((*values.shape[:-1], self.nao, self.nao), values.dtype)
        matrices[..., self.first, self.second] = matrices[..., self.second, self.first] = values
        return matrices
