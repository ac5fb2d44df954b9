"""Which orbitals are occupied. An FCIDUMP file does not say, and often lists them by irrep."""

import numpy as np

from gpu_localci.io.fcidump_integrals import Integrals, packed_index
from gpu_localci.io.occupations import aufbau

WRONG_IRREP = 1e3
"""The penalty for a determinant of another symmetry than the state's, in hartree."""


class Determinants:
    """High-spin determinants in fixed orbitals. With n electrons in each and s = 1 for an open shell,

    E = h . n + n (J - K / 2) n / 2 - s K s / 4, where J[p, q] = (pp|qq) and K[p, q] = (pq|pq).
    """

    def __init__(self, integrals: Integrals, irreps: np.ndarray, state: int | None) -> None:
        pairs = packed_index(*np.indices(integrals.one_electron.shape))
        self._core, self._irreps, self._state = integrals.one_electron.diagonal(), irreps, state
        self._exchange = integrals.two_electron[packed_index(pairs, pairs)]
        coulomb = integrals.two_electron[packed_index(pairs.diagonal()[:, None], pairs.diagonal())]
        self._field = coulomb - self._exchange / 2

    def orbital_energies(self, occupations: np.ndarray) -> np.ndarray:
        """The diagonal of the spin-averaged Fock matrix."""
        return self._core + self._field @ occupations

    def irrep(self, occupations: np.ndarray) -> np.ndarray:
        """Of one determinant, or of each row."""
        return np.bitwise_xor.reduce(self._irreps * (occupations == 1), axis=-1)

    def lowest(self, electrons: int, spin: int) -> np.ndarray:
        """The occupations reached by steepest descent, from the file's order and from that of h."""
        orders = np.arange(len(self._core)), np.argsort(self._core, kind="stable")
        found = np.array([self._descend(aufbau(order, electrons, spin)) for order in orders])
        energies = self._energies(found)
        return found[int(energies[1] < energies[0] - 1e-9)]

    def _energies(self, rows: np.ndarray) -> np.ndarray:
        opened = (rows == 1).astype(float)
        energies = (rows * (self._core + rows @ self._field / 2) - opened * (opened @ self._exchange) / 4).sum(axis=1)
        return energies if self._state is None else energies + WRONG_IRREP * (self.irrep(rows) != self._state)

    def _descend(self, occupations: np.ndarray) -> np.ndarray:
        """Exchange the occupations of two orbitals for as long as that lowers the energy."""
        energy = self._energies(occupations[None])[0]
        while True:
            i, j = np.nonzero(occupations[:, None] > occupations)
            trials, rows = np.tile(occupations, (len(i), 1)), np.arange(len(i))
            trials[rows, i], trials[rows, j] = occupations[j], occupations[i]
            energies = self._energies(trials)
            if not len(i) or energies.min() > energy - 1e-9 * max(1, abs(energy)):
                return occupations
            occupations, energy = trials[energies.argmin()], energies.min()
