"""The MRCI object that users work with."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict, fields
from math import nan
from os import PathLike
from typing import Any, Self, TextIO

import numpy as np

from gpu_localci import summary
from gpu_localci.calculation import Calculation
from gpu_localci.errors import ConvergenceWarning
from gpu_localci.locality.pair_map import PairMap
from gpu_localci.memory import MB
from gpu_localci.options import LocalScheme, Options
from gpu_localci.properties.methods import Properties
from gpu_localci.reference.orbitals import read_reference
from gpu_localci.report import PROGRESS, Report
from gpu_localci.restart.calculation import ResumableCalculation
from gpu_localci.restart.checkpoint import Checkpoint
from gpu_localci.root_results import NUMBERS, combined, results_by_root
from gpu_localci.runnable import Runnable
from gpu_localci.scratch import scratch_folder
from gpu_localci.states import ReferenceState

MANY_ELECTRONS = 30
"""With more correlated electrons than this, CI typically misses over 15% of the correlation energy."""


class MRCI(Runnable, Properties):
    """Uncontracted, spin-adapted multireference CI with single and double excitations.

    Every keyword is also an attribute that may be changed before `run`. Energies are in hartree.

    Args:
        reference: A PySCF RHF, ROHF, CASCI or CASSCF object, which is not changed.
        frozen: A number of core orbitals; a list of orbital indices, which may delete virtuals; or "auto".
        references: None for the complete active space; occupation strings such as ["20", "02"]; "pp"; "rci";
            "irrep" for the configurations of the state's irrep.
        interacting: Keep, of the CSFs with two inactive holes and two virtual electrons, only those in
            which these four couple to a singlet.
        method: "ci", "acpf", "acpf2", "aqcc" or "cepa0".
        local: None for no truncation; a PNO preset, "loose", "normal" or "tight"; `PNO()`, `Spheres()` or
            `Centroids(cutoff)`.
        integrals: "exact", "df", "cholesky", or "auto": exact if `local` is None and they fit, else fitted.
            "pseudospectral" takes (ab|cd) from a grid, and without domains or PNOs (ia|bc) too, so that the energy is
            no upper bound; the other classes are exact, or fitted with PNOs or an `auxbasis`.
        auxbasis: The name of a fitting basis; by default the basis set's RI-MP2 set, or a generated one.
        cholesky_threshold: The largest error in an AO integral with `integrals="cholesky"`.
        grid: "coarse", "medium" or "fine", with `integrals="pseudospectral"`.
        nroots: The number of states. With more than one, each energy and weight is an array over them.
        wfnsym: The states' irrep, named as in PySCF; by default that of the reference's CI solver, or else any.
        follow_roots: None for the lowest of the roots that belong to reference states, by overlap; True for those of
            the lowest reference states, in their order; False for the lowest roots, whatever they are made of.
        use_symmetry: In a nonlocal run, store only what the molecule's point group allows.
        device: "auto", "cpu", "gpu", or "numpy" for the plain reference executor.
        precision: "double", or "mixed" to do most of the work in single precision.
        max_memory: Host memory for the process, in MB; by default what the machine, container or batch job has free.
        max_device_memory: GPU memory, in MB; by default what the GPU has free.
        conv_tol: The energy change at convergence. The residual norm must be below its square root.
        max_cycle: The largest number of iterations.
        max_space: The largest number of vectors in the Davidson subspace.
        checkpoint: A file for the finished work. The same call resumes from it.
        scratch: A folder for the integrals that do not fit in memory; by default PySCF's.
        verbose, stdout: As in PySCF; by default the reference's.

    Attributes:
        converged: If False after `run`, `e_tot`, `e_corr` and `reference_weight` are NaN.
        e_tot, e_ref, e_corr: The total energy, that of the reference CI, and their difference.
        e_estimate: The part of `e_corr` that is a second-order estimate of what truncation left out.
        ncsf: The number of configuration state functions.
        reference_weight: The sum of the squared coefficients of the reference CSFs.
        corrections: For `method="ci"`, size-extensivity corrections to add to `e_tot`, by name.
        leading_configurations: The largest parts of the wave function, or a list of these for each root: the
            "active" occupations, the numbers of inactive "holes" and virtual "particles", and the "weight".
        irrep: The states' irrep in D2h or its subgroup, or None.
        pairs: The numbers of "strong" and "weak" pairs, and the strong ones' "mean_domain_size" and
            "mean_virtuals", before and after linear dependence is removed.
        memory: Estimates in MB: the process's "peak", that on the "device", the "scratch" files, and the
            "integrals" of each MPI rank.
        pair_map: After a local run, which pairs those are; `plot_pairs` draws it.
        iterations: The number of products of the Hamiltonian with a vector.
        timings: Seconds by stage. "sigma" is the total over `iterations`; "sigma (ab|cd)" and the like
            are its parts.
    """

    RESULTS = (
        "converged",
        *NUMBERS,
        "ncsf",
        "corrections",
        "leading_configurations",
        "irrep",
        "pairs",
        "memory",
        "iterations",
        "timings",
    )

    def __init__(
        self,
        reference: Any,
        *,
        frozen: int | str | Sequence[int] | None = Options.frozen,
        references: str | Sequence[str] | None = None,
        interacting: bool = False,
        method: str = Options.method,
        local: LocalScheme | str | None = None,
        integrals: str = Options.integrals,
        auxbasis: str | None = None,
        cholesky_threshold: float = Options.cholesky_threshold,
        grid: str = Options.grid,
        nroots: int = 1,
        wfnsym: str | int | None = None,
        follow_roots: bool | None = None,
        use_symmetry: bool = True,
        device: str = Options.device,
        precision: str = Options.precision,
        max_memory: float | None = None,
        max_device_memory: float | None = None,
        conv_tol: float = Options.conv_tol,
        max_cycle: int = Options.max_cycle,
        max_space: int = Options.max_space,
        checkpoint: str | PathLike[str] | None = None,
        scratch: str | PathLike[str] | None = None,
        verbose: int | None = None,
        stdout: TextIO | None = None,
    ) -> None:
        self.reference = reference
        self.frozen, self.references, self.interacting = frozen, references, interacting
        self.method, self.local, self.integrals, self.auxbasis = method, local, integrals, auxbasis
        self.cholesky_threshold, self.grid, self.device, self.precision = cholesky_threshold, grid, device, precision
        self.nroots, self.wfnsym, self.follow_roots, self.use_symmetry = nroots, wfnsym, follow_roots, use_symmetry
        self.max_memory, self.max_device_memory, self.scratch = max_memory, max_device_memory, scratch
        self.conv_tol, self.max_cycle, self.max_space, self.checkpoint = conv_tol, max_cycle, max_space, checkpoint
        self.verbose = getattr(reference, "verbose", PROGRESS) if verbose is None else verbose
        self.stdout = stdout or getattr(reference, "stdout", None)
        self._options()
        self._forget()

    def _options(self) -> Options:
        return Options(**{field.name: getattr(self, field.name) for field in fields(Options)})

    def _forget(self) -> None:
        self.converged, self.ncsf, self.iterations = False, 0, 0
        self.e_tot: Any = nan
        self.e_ref = self.e_corr = self.e_estimate = self.reference_weight = self.e_tot
        self.corrections: dict[str, Any] = {}
        self.leading_configurations: list[Any] = []
        self.irrep: str | None = None
        self._wavefunction, self._densities = None, {}
        self._state: ReferenceState | None = None
        self._states_of_roots: list[int] = []
        self.pairs: dict[str, float] = {}
        self.memory: dict[str, Any] = {}
        self.pair_map: PairMap | None = None
        self.timings: dict[str, float] = {}
        self._resolved: dict[str, Any] = {}
        self._resolved_for: dict[str, Any] = {}

    def _setting_names(self) -> set[str]:
        return {field.name for field in fields(Options)}

    def _on(self, device: str) -> Self:
        moved = super()._on(device)
        moved._densities = {}
        return moved

    def _planned(self) -> tuple[Calculation, Report]:
        """Everything before the integrals."""
        self._forget()
        options = self._options()
        reference = read_reference(self.reference, options.frozen)
        backend, report = self._start()
        reference.warn_if_unconverged(report)
        scratch_folder(options.scratch)
        if options.checkpoint is None:
            calculation = Calculation(reference, options, backend, report)
        else:
            checkpoint = Checkpoint(options, self.settings(), reference, report)
            calculation = ResumableCalculation(reference, options, backend, report, checkpoint)
        self.e_ref = calculation.state.energy
        if options.nroots > 1:
            vars(self).update({name: np.full(options.nroots, nan) for name in NUMBERS})
        if (symmetry := calculation.state.symmetry) and symmetry.species:
            self.irrep = symmetry.group.irrep_name(symmetry.species.irrep)
            use = "only its blocks are stored" if calculation.layout.irreps else "the CI runs without symmetry"
            report.line(f"  irrep {self.irrep} of {symmetry.group.name}; {use}")
        if options.local is not None:
            inactive = calculation.orbitals.coefficients[:, : calculation.orbitals.inactive]
            self.pair_map = PairMap.of(reference.mol, inactive, calculation.truncation)
        if options.method == "ci" and calculation.electrons > MANY_ELECTRONS:
            report.warn(
                f"plain CI is not size-extensive, and misses much of the correlation of {calculation.electrons} "
                "electrons: ACPF (method acpf) is the better choice, at the same cost"
            )
        vars(self).update(summary.sizes(calculation, report))
        self._resolved_for = asdict(options)
        self._resolved = {
            "frozen": reference.left_out,
            "integrals": calculation.integral_kind,
            "auxbasis": calculation.sources.auxbasis,
            "device": backend.name,
            "max_memory": options.max_memory or round(calculation.sources.limits.host / MB),
        }
        return calculation, report

    def dry_run(self) -> dict[str, Any]:
        """Choose the pairs and plan the Hamiltonian, but compute none of its integrals. Returns `ncsf`, `pairs` and
        `memory`, or raises what `run` would if the calculation does not fit."""
        self._planned()[0].hamiltonian.release()
        return {name: getattr(self, name) for name in ("ncsf", "pairs", "memory")}

    def kernel(self) -> Any:
        """Compute, and return `e_tot`."""
        calculation, report = self._planned()
        calculation.load()
        solution = calculation.solve()

        step = solution.step
        self.converged, self.iterations, self.timings = step.converged, solution.products, calculation.timings()
        summary.print_timings(report, self.timings, self.iterations)
        if not step.converged:
            message = (
                f"MRCI did not converge in {step.number} iterations (residual {step.residual:.1e}, last energy "
                f"change {step.change:.1e} Eh), so there is no energy: raise max_cycle, or improve the reference"
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
            return self.e_tot
        rows = results_by_root(calculation, solution)
        summary.print_roots(report, rows)
        vars(self).update(combined(rows))
        self._wavefunction, self._state = calculation.wavefunction(solution), calculation.state
        self._states_of_roots = [result.state for result in solution.results]
        return self.e_tot

    def settings(self) -> dict[str, Any]:
        """Every setting, ready for JSON; after a run, with the automatic ones as they were resolved."""
        options = self._options()
        settings = asdict(options)
        if settings == self._resolved_for:
            settings |= self._resolved
        if (scheme := options.scheme) is not None:
            preset = options.local if isinstance(options.local, str) else None
            settings["local"] = {"scheme": type(scheme).__name__.lower(), "preset": preset, **asdict(scheme)}
        return settings
