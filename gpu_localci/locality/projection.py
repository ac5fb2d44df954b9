"""Orbitals written in the AOs of some atoms only."""

import numpy as np
from pyscf import gto

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array
from gpu_localci.integrals.three_index import functions_on

DEPENDENT = 1e-10


class Projector:
    """Least-squares fits of the host (AOs, n) `orbitals` (Boughton and Pulay 1993).

    Merely dropping coefficients would spoil the cancellations between overlapping AOs.
    """

    def __init__(self, mol: gto.Mole, orbitals: np.ndarray, backend: Backend) -> None:
        self._mol, self._orbitals, self._backend = mol, orbitals, backend
        self._overlap = mol.intor_symmetric("int1e_ovlp")
        self._overlapped = self._overlap @ orbitals

    def onto(self, atoms: np.ndarray) -> Array:
        """Coefficients (AOs on the Boolean `atoms`, n), on the back end."""
        to_device, functions = self._backend.to_device, functions_on(self._mol, atoms)
        if len(functions) == len(self._overlap):
            return to_device(np.ascontiguousarray(self._orbitals))
        metric = self._overlap[np.ix_(functions, functions)] + DEPENDENT * np.eye(len(functions))
        return self._backend.xp.linalg.solve(to_device(metric), to_device(self._overlapped[functions]))
