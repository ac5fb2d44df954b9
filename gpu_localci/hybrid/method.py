"""The Hybrid object that users work with."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict, fields
from math import nan
from typing import Any, TextIO

from gpu_localci.errors import ConvergenceWarning
from gpu_localci.hybrid.calculation import HybridCalculation, read_rhf
from gpu_localci.hybrid.options import HybridOptions
from gpu_localci.memory import MB
from gpu_localci.report import PROGRESS
from gpu_localci.runnable import Runnable


class Hybrid(Runnable):
    """CCSD for the amplitudes in and next to an active space, and MP2 or TCEPA for the rest, at N^5 cost.

    Every keyword is also an attribute that may be changed before `run`. Energies are in hartree.

    Args:
        reference: A closed-shell PySCF RHF object, which is not changed.
        base: "mp2" or "tcepa", the method of the amplitudes that stay fixed.
        level: 0 for the base alone; 1 to update the singles and doubles within the active space; 2 to update
            all singles, and the doubles with up to one index outside it.
        active: The indices of the active orbitals, from 0: at least one occupied and one virtual.
        bonds: In place of `active`, a list of (atom, atom) or (atom, atom, pairs), with atoms counted from 0.
            Their bonding and antibonding orbitals are active.
        frozen, integrals, auxbasis, cholesky_threshold, device, max_memory, max_device_memory: As for `MRCI`.
        conv_tol: The energy change at convergence. The residual norm must be below ten times as much.
        max_cycle: The largest number of iterations.
        verbose, stdout: As in PySCF; by default the reference's.

    Attributes:
        converged: If False after `run`, `e_tot` and `e_corr` are NaN.
        e_tot, e_ref, e_corr: The total energy, that of the RHF determinant, and their difference.
        e_base: The total energy of the base method alone.
        iterations: The number of residuals evaluated.
        timings: Seconds by stage.
    """

    RESULTS = ("converged", "e_tot", "e_ref", "e_corr", "e_base", "iterations", "timings")

    def __init__(
        self,
        reference: Any,
        *,
        base: str = HybridOptions.base,
        level: int = HybridOptions.level,
        active: Sequence[int] | None = None,
        bonds: Sequence[Any] | None = None,
        frozen: int | str | Sequence[int] | None = HybridOptions.frozen,
        integrals: str = HybridOptions.integrals,
        auxbasis: str | None = None,
        cholesky_threshold: float = HybridOptions.cholesky_threshold,
        device: str = HybridOptions.device,
        max_memory: float | None = None,
        max_device_memory: float | None = None,
        conv_tol: float = HybridOptions.conv_tol,
        max_cycle: int = HybridOptions.max_cycle,
        verbose: int | None = None,
        stdout: TextIO | None = None,
    ) -> None:
        self.reference = reference
        self.base, self.level, self.active, self.bonds, self.frozen = base, level, active, bonds, frozen
        self.integrals, self.auxbasis, self.cholesky_threshold = integrals, auxbasis, cholesky_threshold
        self.device, self.max_memory, self.max_device_memory = device, max_memory, max_device_memory
        self.conv_tol, self.max_cycle = conv_tol, max_cycle
        self.verbose = getattr(reference, "verbose", PROGRESS) if verbose is None else verbose
        self.stdout = stdout or getattr(reference, "stdout", None)
        self._options()
        self._forget()

    def _options(self) -> HybridOptions:
        return HybridOptions(**{field.name: getattr(self, field.name) for field in fields(HybridOptions)})

    def _forget(self) -> None:
        self.converged, self.iterations = False, 0
        self.e_tot = self.e_ref = self.e_corr = self.e_base = nan
        self.timings: dict[str, float] = {}
        self._resolved: dict[str, Any] = {}
        self._resolved_for: dict[str, Any] = {}

    def _setting_names(self) -> set[str]:
        return {field.name for field in fields(HybridOptions)}

    def kernel(self) -> float:
        """Compute, and return `e_tot`."""
        self._forget()
        options = self._options()
        reference = read_rhf(self.reference, options.frozen)
        backend, report = self._start()

        calculation = HybridCalculation(reference, options, backend, report)
        spaces = calculation.spaces
        report.line(
            f"  {options.title}: {reference.frozen.shape[1]} frozen orbitals, {spaces.occupied} occupied "
            f"({spaces.active_occupied} active), {spaces.virtual} virtual ({spaces.active_virtual} active)"
        )
        step = calculation.solve()
        self._resolved_for = asdict(options)
        self._resolved = {
            "frozen": reference.left_out,
            "integrals": calculation.integral_kind,
            "auxbasis": calculation.auxbasis,
            "device": backend.name,
            "max_memory": options.max_memory or round(calculation.limits.host / MB),
        }
        self.e_ref, self.e_base = spaces.e_ref, spaces.e_ref + calculation.e_base
        self.converged, self.iterations, self.timings = bool(step.converged), step.number, dict(report.seconds)
        report.line("Seconds by stage: " + ", ".join(f"{name} {time:.1f}" for name, time in self.timings.items()))
        if not step.converged:
            message = (
                f"{options.title} did not converge in {step.number} iterations (residual {step.residual:.1e}), so "
                "there is no energy: raise max_cycle, or check that the breaking bond's orbitals are active"
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
            return self.e_tot
        self.e_corr, self.e_tot = step.energy, self.e_ref + step.energy
        report.line()
        for name, energy in (("Reference", self.e_ref), ("Correlation", self.e_corr), ("Total", self.e_tot)):
            report.line(f"{name + ' energy':<34} {energy:16.8f} Eh")
        return self.e_tot

    def settings(self) -> dict[str, Any]:
        """Every setting, ready for JSON; after a run, with the automatic ones as they were resolved."""
        settings = asdict(self._options())
        return settings | self._resolved if settings == self._resolved_for else settings
