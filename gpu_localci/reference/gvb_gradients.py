"""The nuclear gradient of a GVB, in the form that PySCF's geometry optimisers take."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyscf import lib
from pyscf.grad.rhf import GradientsBase

from gpu_localci.errors import ConvergenceError
from gpu_localci.reference.gradient import nuclear_gradient


class Gradients(GradientsBase):
    """`kernel` returns dE / dR, of shape (atoms, 3) in hartree per bohr, and keeps it in `de`."""

    atmlst: Sequence[int] | None

    def kernel(self, atmlst: Sequence[int] | None = None) -> np.ndarray:
        """The gradient on all atoms, or on those in `atmlst`. The GVB is run if it has not been."""
        if atmlst is not None:
            self.atmlst = atmlst
        if not self.base.converged:
            self.base.kernel()
        self._require_orbitals()
        self.de = nuclear_gradient(self.base.as_casscf())[slice(None) if self.atmlst is None else list(self.atmlst)]
        self._finalize()
        return self.de

    grad = kernel

    def as_scanner(self) -> "GradientScanner":
        """A function from a geometry to the energy and gradient."""
        return self if isinstance(self, GradientScanner) else GradientScanner(self)

    def _require_orbitals(self) -> None:
        if not self.base.converged:
            raise ConvergenceError("the GVB did not converge, so it has no gradient: raise its max_cycle")


class GradientScanner(lib.GradScanner, Gradients):
    """Carries the orbitals from each geometry to the next."""

    def __call__(self, geometry: Any) -> tuple[float, np.ndarray]:
        energy = self.base(geometry)
        self.mol = self.base.mol
        self._require_orbitals()
        return energy, self.kernel()
