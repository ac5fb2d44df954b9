"""The CASSCF energy and orbital gradient at given orbitals, from fitted integrals."""

from dataclasses import dataclass

import numpy as np
from pyscf import mcscf

from gpu_localci.reference.core_field import CoreField


@dataclass(frozen=True, eq=False)
class Point:
    """Orbitals (AOs, orbitals) with their lowest CI state. Matrices are over the orbitals, in hartree.

    Attributes:
        density, pair_density: D[t, u] and G[t, u, v, w], with E = h D + (tu|vw) G / 2.
        factors: The fitted integrals B[p, t, Q].
        inactive_fock, fock: h + J - K / 2 of the inactive electrons, and of all.
        generalised_fock: F[p, i] = 2 fock[p, i], and
            F[p, t] = inactive_fock[p, u] D[u, t] + (pu|vw) G[t, u, v, w].
        tolerance: That given to `CoreField`.
        uncertainty: Of the energy.
    """

    orbitals: np.ndarray
    energy: float
    active_energy: float
    tolerance: float
    uncertainty: float
    ci: np.ndarray
    density: np.ndarray
    pair_density: np.ndarray
    factors: np.ndarray
    inactive_fock: np.ndarray
    fock: np.ndarray
    generalised_fock: np.ndarray

    @property
    def gradient(self) -> np.ndarray:
        """dE / dX[p, q] for the orbitals C exp(X), where X[q, p] = -X[p, q]."""
        return 2 * (self.generalised_fock - self.generalised_fock.T)


class EnergySurface:
    """Evaluates points for `mc`, a CASSCF object with a `ScreenedDF`."""

    def __init__(self, mc: mcscf.mc1step.CASSCF) -> None:
        self._mc, self._hcore = mc, mc.get_hcore()
        self._field = CoreField(mc.with_df.tensor, mc._scf.get_ovlp())
        self._ci = None

    def __call__(self, orbitals: np.ndarray, tolerance: float) -> Point:
        """The point at `orbitals`; `tolerance` is that of `CoreField`."""
        mc, tensor = self._mc, self._mc.with_df.tensor
        core, active = slice(mc.ncore), slice(mc.ncore, mc.ncore + mc.ncas)
        potential, repulsion = self._field(orbitals, np.arange(mc.ncore), tolerance)
        inactive_fock = orbitals.T @ (self._hcore + potential) @ orbitals
        core_energy = mc.energy_nuc() + repulsion + 2 * np.vdot(orbitals[:, core], self._hcore @ orbitals[:, core])

        factors = np.tensordot(orbitals.T, tensor.half_transformed(orbitals[:, active]), 1)
        eri = np.tensordot(factors, factors[active], (2, 2))
        active_energy, ci = mc.fcisolver.kernel(
            inactive_fock[active, active], eri[active], mc.ncas, mc.nelecas, ci0=self._ci
        )
        self._ci = ci
        density, pair_density = mc.fcisolver.make_rdm12(ci, mc.ncas, mc.nelecas)

        coulomb = tensor.coulomb(orbitals[:, active] @ density @ orbitals[:, active].T)
        exchange = active_exchange(factors, density)
        fock = inactive_fock + orbitals.T @ coulomb @ orbitals - exchange / 2
        # Without this the energy would be wrong to first order in the density that the field left out.
        active_energy -= np.vdot(self._field.missed, exchange) / 2
        generalised = np.zeros_like(fock)
        generalised[:, core] = 2 * fock[:, core]
        generalised[:, active] = inactive_fock[:, active] @ density + np.tensordot(
            eri, pair_density, ([1, 2, 3], [1, 2, 3])
        )
        rounding = self._field.energy_rounding + 100 * np.spacing(abs(core_energy))
        return Point(
            orbitals=orbitals,
            energy=float(core_energy + active_energy),
            active_energy=float(active_energy),
            tolerance=tolerance,
            uncertainty=float(rounding + tolerance**2),
            ci=ci,
            density=density,
            pair_density=pair_density,
            factors=factors,
            inactive_fock=inactive_fock,
            fock=fock,
            generalised_fock=generalised,
        )


def active_exchange(factors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """K[p, q] = sum_tu (pt|qu) W[t, u], from B[p, t, Q]."""
    return np.tensordot(weights @ factors, factors, ([1, 2], [1, 2]))
