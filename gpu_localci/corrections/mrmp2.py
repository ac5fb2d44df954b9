"""The MRMP2 object that users work with."""

from dataclasses import dataclass, replace
from math import inf, nan
from numbers import Integral, Real
from os import PathLike
from typing import Any

import numpy as np

from gpu_localci import summary
from gpu_localci.calculation import Calculation
from gpu_localci.corrections.canonical import single_state, with_canonical_active
from gpu_localci.corrections.method import Frozen, Method, require, within
from gpu_localci.corrections.second_order import SecondOrder, second_order
from gpu_localci.memory import MB
from gpu_localci.options import Options
from gpu_localci.reference.orbitals import read_reference
from gpu_localci.report import Report
from gpu_localci.size import prepare_reference
from gpu_localci.states import ReferenceState, Wanted, solve_reference

SUGGESTED_SHIFT = 0.02
"""In hartree^2."""

SHARED_KEYWORDS = ("frozen", "wfnsym", "use_symmetry", "integrals", "auxbasis", "cholesky_threshold")
"""Those that go to the CI engine as they are."""


@dataclass(eq=False, repr=False, kw_only=True)
class _Keywords(Method):
    shift: float = 0.0
    root: int = 0
    wfnsym: str | int | None = None
    use_symmetry: bool = True
    integrals: str = Options.integrals
    auxbasis: str | None = None
    cholesky_threshold: float = Options.cholesky_threshold
    scratch: str | PathLike[str] | None = None


@dataclass(eq=False, repr=False)
class MRMP2(_Keywords):
    """Hirao's multireference second-order perturbation theory, Chem. Phys. Lett. 190, 374 (1992).

    H0 is the diagonal of the state's generalised Fock matrix, in orbitals that make its inactive, active and virtual
    blocks diagonal. The first-order space is every CSF outside the complete active space. Every keyword is also an
    attribute that may be changed before `run`. Energies are in hartree.

    Args:
        reference: A PySCF RHF, ROHF, CASCI or CASSCF object or a `GVB`, which is not changed. Only its orbitals and
            active space are used.
        shift: Against intruder states: each denominator d becomes d + shift / d. In hartree^2; 0.02 is a usual value.
        root: The state of the active space, counted from 0.
        frozen, wfnsym, use_symmetry, auxbasis, cholesky_threshold, device, max_memory, max_device_memory, scratch,
            verbose, stdout: As for `MRCI`.
        integrals: "auto", "exact", "df" or "cholesky", as for `MRCI`.

    Attributes:
        e_tot, e_ref, e_corr: The total energy, that of the reference CI, and the second-order energy.
        converged: Whether there is a result. Nothing is iterated.
        ncsf: The number of configuration state functions, as for `MRCI`.
        reference_weight: That of the reference in the normalised first-order wave function.
        intruders: For up to ten intruder states, the worst first, their "denominator" and "amplitude".
        timings: Seconds by stage.
    """

    RESULTS = ("converged", "e_tot", "e_ref", "e_corr", "ncsf", "reference_weight", "intruders", "timings")

    reference: Any
    frozen: Frozen = 0

    def __post_init__(self) -> None:
        self._inherit_log(self.reference)
        self._options()
        self._forget()

    def _options(self) -> Options:
        require("shift", self.shift, within(self.shift, Real, 0) and self.shift < inf, "0 or more, in hartree^2")
        require("root", self.root, within(self.root, Integral, 0), "a whole number from 0")
        kinds = "auto", "exact", "df", "cholesky"
        require("integrals", self.integrals, self.integrals in kinds, "one of " + ", ".join(map(repr, kinds)))
        return Options(**{name: getattr(self, name) for name in (*SHARED_KEYWORDS, "scratch")}, **self._machine())

    def _forget(self) -> None:
        self.converged, self.ncsf = False, 0
        self.e_tot = self.e_ref = self.e_corr = self.reference_weight = nan
        self.intruders: list[dict[str, float]] = []
        self.timings: dict[str, float] = {}
        self._state: ReferenceState | None = None
        self._resolved: dict[str, Any] = {}

    def kernel(self) -> float:
        """Compute, and return `e_tot`."""
        self._forget()
        options = self._options()
        reference = read_reference(self.reference, options.frozen)
        backend, report = self._start()
        reference.warn_if_unconverged(report)
        if reference.pairs is not None:
            report.line("The reference is the complete active space of the GVB orbitals")
            reference = replace(reference, pairs=None, energies=[])
        prepare_reference(reference, options, backend, vectors=3)
        with report.stage("reference"):
            states = solve_reference(
                reference, None, report, Wanted(self.root + 1, options.wfnsym, options.use_symmetry)
            )
            state = with_canonical_active(single_state(states, self.root))
        calculation = Calculation(reference, options, backend, report, state)
        calculation.plan_sigma(from_references=True)
        report.line(f"  first-order space: {calculation.layout.size:,} CSFs")
        summary.print_memory(report, calculation)
        calculation.load()
        with report.stage("second order"):
            result = second_order(calculation, float(self.shift))

        self.e_ref, self.e_corr, self.e_tot = state.energy, result.energy, state.energy + result.energy
        self.converged, self.ncsf, self.reference_weight = True, calculation.layout.size, 1 / (1 + result.norm)
        worst = zip(result.gaps[:10].tolist(), result.amplitudes[:10].tolist(), strict=True)
        self.intruders = [{"denominator": gap, "amplitude": amplitude} for gap, amplitude in worst]
        self._state, self.timings = state, dict(report.seconds)
        self._resolved = {"frozen": reference.left_out, "integrals": calculation.integral_kind}
        self._resolved |= {"auxbasis": calculation.sources.auxbasis, "device": backend.name}
        self._resolved["max_memory"] = options.max_memory or round(calculation.sources.limits.host / MB)
        self._print(result, report)
        return self.e_tot

    def _print(self, result: SecondOrder, report: Report) -> None:
        if count := len(result.gaps):
            cure = "raise shift (--shift)" if self.shift else f"set shift={SUGGESTED_SHIFT} (--shift {SUGGESTED_SHIFT})"
            report.warn(
                f"{count} intruder state{'s' * (count > 1)} may spoil the MRMP2 energy, the worst with a denominator "
                f"of {result.gaps[0]:.4f} Eh and an amplitude of {result.amplitudes[0]:.2f}: enlarge the active space, "
                f"or {cure}"
            )
        report.line(f"\n{'Reference weight':<34} {self.reference_weight:16.8f}")
        for name, energy in (("Reference", self.e_ref), ("Second-order", self.e_corr), ("MRMP2", self.e_tot)):
            report.line(f"{name + ' energy':<34} {energy:16.8f} Eh")

    def settings(self) -> dict[str, Any]:
        """Every setting, ready for JSON; after a run, as that resolved them."""
        given = {name: np.asarray(getattr(self, name)).tolist() for name in (*SHARED_KEYWORDS, "shift", "root")}
        return {"method": "mrmp2"} | given | self._machine() | self._resolved
