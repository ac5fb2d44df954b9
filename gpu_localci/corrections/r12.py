"""The R12 object that users work with."""

from dataclasses import dataclass
from math import isnan, nan
from typing import Any

import numpy as np

from gpu_localci import memory
from gpu_localci.backend.base import Backend
from gpu_localci.corrections import basis_defaults as defaults
from gpu_localci.corrections.budget import plan_memory
from gpu_localci.corrections.density_set import DensitySet
from gpu_localci.corrections.exact import Exact
from gpu_localci.corrections.fitted import Fitted
from gpu_localci.corrections.fock import MeanField, mean_fields
from gpu_localci.corrections.geminal import Geminal
from gpu_localci.corrections.geminal_energy import geminal_terms
from gpu_localci.corrections.integrals import Integrals
from gpu_localci.corrections.method import Frozen
from gpu_localci.corrections.pair_density import PairDensity
from gpu_localci.corrections.r12_options import R12Options, check_gamma, check_set
from gpu_localci.corrections.singles import Singles, check_reference
from gpu_localci.corrections.sources import densities_of, with_geminals
from gpu_localci.corrections.spaces import Spaces, build_spaces
from gpu_localci.errors import InputError
from gpu_localci.options import Options
from gpu_localci.report import Report


def _listed(names: list[str]) -> str:
    return ", ".join(dict.fromkeys(names))


@dataclass(eq=False, repr=False)
class R12(R12Options):
    """The basis-set corrections [2]_R12, to the correlation energy, and [2]_S, to the reference energy.

    Roskop, Kong, Valeev, Gordon and Windus, J. Chem. Theory Comput. 10, 90 (2014). Every keyword is also an attribute
    that may be changed before `run`. Energies are in hartree.

    Args:
        wavefunction: A PySCF RHF, ROHF, CASCI or CASSCF object, an `MRCI` or `MRMP2` that has run, or a
            `DensitySet`. It is not changed.
        frozen: Core orbitals without geminals, as for `MRCI`. Those that `wavefunction` froze stay frozen.
        gamma: The geminal's exponent in 1/bohr; by default the one recommended for the basis set, else 1.
        cabs: The name of a complementary auxiliary basis set, or names by element; by default the OptRI set.
        geminals: The orbitals that geminals correlate: None for the inactive and active ones, "active", or indices.
        gaussians: None for the exact Slater geminal, or the number of Gaussians to fit it with (the paper has 6).
        singles: The zeroth-order Hamiltonian of [2]_S, "dyall" or "fock", or None to leave it out.
        density: For [2]_R12 on an MRCI: "ci", "reference", or "auto" for the reference's if the MRCI is local.
        root: The state, counted from 0.
        integrals: "df", or "exact" for four-centre integrals, which only the smallest systems can afford.
        auxbasis, jkbasis: The fitting sets of [2]_R12 and of the Fock matrix, given like `cabs`.
        device, max_memory, max_device_memory, verbose, stdout: As for `MRCI`.

    Attributes:
        e_r12, e_singles: The two corrections.
        e_uncorrected, e_tot: The energy of `wavefunction`, and that plus both corrections.
        terms: "V", "X", "B0" and "Delta", with e_r12 = 2 V + X + B0 + Delta.
        timings: Seconds by stage.
    """

    RESULTS = ("e_tot", "e_uncorrected", "e_r12", "e_singles", "terms", "timings")

    wavefunction: Any
    frozen: Frozen = 0
    gamma: float | None = None
    cabs: defaults.Choice = None

    def __post_init__(self) -> None:
        self._inherit_log(self.wavefunction)
        self._check()
        self._forget()

    def _check(self) -> None:
        Options(frozen=self.frozen, **self._machine())
        check_gamma(self.gamma)
        check_set("cabs", self.cabs)
        self._check_keywords()

    def _forget(self) -> None:
        self.e_tot = self.e_uncorrected = self.e_r12 = self.e_singles = nan
        self.terms: dict[str, float] = {}
        self.timings: dict[str, float] = {}
        self._resolved: dict[str, Any] = {}

    def kernel(self) -> float:
        """Compute, and return `e_tot`."""
        self._forget()
        self._check()
        backend, report = self._start()
        with report.stage("densities"):
            state = densities_of(self.wavefunction, self.frozen, self.root, self.density, report)
            state = with_geminals(state, self.geminals)
        if self.singles:
            check_reference(state, report)
        geminal = Geminal(float(self.gamma or defaults.default_gamma(state.mol)), self.gaussians)
        with report.stage("CABS"):
            cabs = defaults.cabs_names(state.mol, self.cabs)
            spaces = build_spaces(state, defaults.named_set(state.mol, cabs))
        if spaces.size == spaces.orbitals:
            raise InputError(f"the CABS {_listed(cabs)} adds nothing to the orbital basis: name a larger set")
        (for_fock, for_pairs), fitting = self._integrals(spaces, backend)
        limits = memory.Limits.of(self.max_memory, self.max_device_memory, backend)
        counts = len(state.geminals), int(np.isin(state.geminals, state.density.open).sum())
        budget = plan_memory(spaces, *counts, (for_fock, for_pairs), limits, backend)
        for_fock.batch = for_pairs.batch = budget.batch
        report.line(f"  {state.origin} density; {geminal}; about {memory.describe(budget.peak)} of memory")
        report.line(
            f"  orbitals: {counts[0]} with geminals, {spaces.occupied} occupied, {spaces.orbitals} in all, "
            f"and {spaces.size - spaces.orbitals} in the CABS ({_listed(cabs)})"
        )
        if self.integrals == "df":
            report.line(f"  integrals fitted in {fitting['auxbasis']}, the Fock matrix in {fitting['jkbasis']}")

        field, singles = self._field_and_singles(state, for_fock, report)
        with report.stage("pair density"):
            density = PairDensity(state.density, state.geminals, spaces, field.fock, backend)
        self.terms = geminal_terms(for_pairs, geminal, density, field, budget.step, report)
        self.e_uncorrected, self.e_singles = state.energy, singles
        self.e_r12 = self.terms["V"] + sum(self.terms.values())
        self.e_tot, self.timings = state.energy + self.e_r12 + singles, dict(report.seconds)
        self._resolved = {"gamma": geminal.gamma, "cabs": _listed(cabs), "geminals": state.geminals.tolist()}
        self._resolved |= fitting | {"density": state.origin, "device": backend.name}
        self._print(report)
        return self.e_tot

    def _integrals(self, spaces: Spaces, backend: Backend) -> tuple[list[Integrals], dict[str, str]]:
        """Those of the Fock matrix and of [2]_R12, and the names of their fitting sets."""
        if self.integrals == "exact":
            return [Exact(spaces, backend)] * 2, {}
        names = {
            "jkbasis": defaults.fitting_names(spaces.mol, self.jkbasis, "jkfit"),
            "auxbasis": defaults.fitting_names(spaces.mol, self.auxbasis, "ri"),
        }
        sources: list[Integrals] = [Fitted(spaces, defaults.named_set(spaces.mol, n), backend) for n in names.values()]
        return sources, {keyword: _listed(each) for keyword, each in names.items()}

    def _field_and_singles(self, state: DensitySet, integrals: Integrals, report: Report) -> tuple[MeanField, float]:
        """The field of the density for [2]_R12, and [2]_S, which share their integrals."""
        singles = Singles(state, integrals.spaces, integrals.backend)
        densities = [np.diag(integrals.spaces.occupations)]
        if self.singles and state.reference is not state.density:
            densities.append(singles.density)
        with report.stage("Fock matrix"):
            factors = integrals.coulomb_factors()
            fields = mean_fields(integrals, factors, densities)
        if self.singles is None:
            return fields[0], 0.0
        with report.stage("singles"):
            return fields[0], singles.energy(self.singles, fields[-1].fock, factors)

    def _print(self, report: Report) -> None:
        rows = {
            "Uncorrected energy": self.e_uncorrected,
            "[2]_R12 correction": self.e_r12,
            f"[2]_S correction ({self.singles})": self.e_singles if self.singles else nan,
            "Corrected energy": self.e_tot,
        }
        report.line()
        for name, energy in rows.items():
            if not isnan(energy):
                report.line(f"{name:<34} {energy:16.8f} Eh")

    def settings(self) -> dict[str, Any]:
        """Every setting, ready for JSON; after a run, as that resolved them."""
        names = "frozen gamma cabs geminals gaussians singles density root integrals auxbasis jkbasis"
        given = {name: np.asarray(getattr(self, name)).tolist() for name in names.split()}
        return given | self._machine() | self._resolved
