"""PySCF's DIIS iteration on screened fitted integrals, with cheap Fock builds until the last."""

from typing import Any

import numpy as np
from pyscf import gto, scf

from gpu_localci.reference.core_field import SLACK, CoreField
from gpu_localci.reference.fitted_fock import exchange_and_coulomb
from gpu_localci.reference.progress import Progress

LAST_STEP = 3.0
"""A cycle usually cuts the gradient by more than this, so the next one is built to be the last."""


def run_diis(mf: scf.hf.SCF, progress: Progress, guess: np.ndarray | None = None) -> None:
    """Run `mf`, an RHF or ROHF with a `ScreenedDF`, to its `conv_tol_grad`. `guess` is from its `make_rdm1`.

    Only a cycle whose Fock matrix was built afresh in double precision counts as converged.
    """
    cycles = _Cycles(mf, progress, guess is not None)
    # The hooks go on a copy, so that `mf` stays an ordinary object.
    hooked = mf.copy()
    hooked.get_veff, hooked.check_convergence, hooked.conv_check = cycles.potential, cycles.converged, False
    hooked.kernel(cycles.guess if guess is None else guess)
    for name in ("mo_coeff", "mo_occ", "mo_energy", "e_tot", "converged", "cycles"):
        setattr(mf, name, getattr(hooked, name))


class _Cycles:
    def __init__(self, mf: scf.hf.SCF, progress: Progress, has_guess: bool) -> None:
        self._mf, self._progress = mf, progress
        self._field = CoreField(mf.with_df.tensor, mf.get_ovlp())
        self._tolerance = SLACK
        self.guess = None if has_guess else scf.hf.init_guess_by_minao(mf.mol)

    def potential(self, mol: gto.Mole, density: Any, *_: Any, **__: Any) -> np.ndarray:
        """As `get_veff`: (AOs, AOs) for RHF, and that for each spin for ROHF."""
        with_df, orbitals, occupations = self._mf.with_df, density.mo_coeff, density.mo_occ
        if density is self.guess:
            exchange = with_df.tensor.exchange(orbitals, occupations, single=True)
            closed = with_df.tensor.coulomb(np.asarray(density)) - exchange / 2
            return np.array([closed, closed]) if mol.spin else closed
        closed = self._field(orbitals, np.flatnonzero(occupations == 2), self._tolerance)[0]
        if not mol.spin:
            return closed
        coulomb, exchange = exchange_and_coulomb(with_df, orbitals, occupations == 1)
        return np.array([closed + coulomb - exchange, closed + coulomb])

    def converged(self, state: dict[str, Any]) -> bool:
        gradient, target, exact = state["norm_gorb"], self._mf.conv_tol_grad, not self._tolerance
        self._progress(state["cycle"] + 1, state["e_tot"], gradient)
        self._tolerance = 0.0 if gradient < LAST_STEP * target else SLACK * min(gradient, 1.0)
        return bool(exact and gradient < target)
