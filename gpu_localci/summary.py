"""The tables that a calculation prints."""

import time
from typing import Any

import numpy as np
from pyscf.data.nist import HARTREE2EV

from gpu_localci.locality.truncation import WEAK, Truncation
from gpu_localci.report import Report
from gpu_localci.solver.davidson import Step
from gpu_localci.space.layout import Layout


class IterationTable:
    """Prints one row for each step that it is called with."""

    def __init__(self, report: Report) -> None:
        self._report, self._last = report, time.perf_counter()
        report.line(f"  {'iteration':>9}  {'E(corr) / Eh':>15}  {'change':>9}  {'residual':>8}  {'seconds':>8}")

    def __call__(self, step: Step) -> None:
        self._last, seconds = time.perf_counter(), time.perf_counter() - self._last
        row = f"{step.number:9d}  {step.energy:15.10f}  {step.change:9.1e}  {step.residual:8.1e}  {seconds:8.2f}"
        self._report.line(f"  {row}")


def pair_statistics(truncation: Truncation, *, has_active: bool) -> dict[str, float]:
    """Pairs of holes kept and dropped, the active space counting as one hole, and the kept ones' mean bases."""
    holes = len(truncation.pair_basis) - (not has_active)
    bases = truncation.pair_basis[np.tril_indices(holes)]
    kept = bases[bases != WEAK]
    return {
        "strong": len(kept),
        "weak": len(bases) - len(kept),
        "mean_domain_size": sum(truncation.domain_sizes[basis] for basis in kept) / max(len(kept), 1),
        "mean_virtuals": sum(truncation.bases[basis].shape[1] for basis in kept) / max(len(kept), 1),
    }


def print_space(report: Report, layout: Layout, pairs: dict[str, float], frozen: int) -> None:
    active = layout.active
    report.line(
        f"  orbitals: {frozen} frozen, {layout.inactive} inactive, {active.orbitals} active "
        f"({active.electrons} electrons), {layout.dimensions[0]} virtual; multiplicity {active.spin + 1}"
    )
    report.line(f"  references: {len(active.references):,} configurations, {len(active.reference_keys):,} CSFs")
    report.line(
        f"  pairs: {pairs['strong']} kept, {pairs['weak']} weak; {pairs['mean_virtuals']:.1f} virtuals per pair"
    )
    report.line(f"  CI space: {layout.size:,} CSFs")


def print_timings(report: Report, timings: dict[str, float], iterations: int) -> None:
    stages = ", ".join(f"{name} {seconds:.1f}" for name, seconds in timings.items() if not name.startswith("sigma"))
    report.line(f"Seconds by stage: {stages}")
    report.line(f"Seconds per sigma: {timings['sigma'] / iterations:.3f}, of which")
    for name, seconds in timings.items():
        if name.startswith("sigma "):
            report.line(f"  {name.removeprefix('sigma '):<14} {seconds / iterations:8.3f}")


def print_roots(report: Report, rows: list[dict[str, Any]]) -> None:
    """Each root's leading configurations, corrections and energies."""
    for number, row in enumerate(rows):
        report.line()
        if len(rows) > 1:
            report.line(f"Root {number}")
        for part in (
            row["leading_configurations"]
            if row["leading_configurations"] and row["leading_configurations"][0]["active"]
            else ()
        ):
            moved = f" with {part['holes']} holes, {part['particles']} particles" * bool(
                part["holes"] + part["particles"]
            )
            report.line(f"{'  ' + part['active'] + moved:<44} {part['weight']:6.4f}")
        for name, correction in row["corrections"].items():
            report.line(f"{name + ' correction':<34} {correction:16.8f} Eh")
        report.line(f"{'Reference weight':<34} {row['reference_weight']:16.8f}")
        if row["e_estimate"]:
            report.line(f"{'Estimate for the truncation':<34} {row['e_estimate']:16.8f} Eh (included below)")
        for name, key in (("Reference", "e_ref"), ("Correlation", "e_corr"), ("Total", "e_tot")):
            report.line(f"{name + ' energy':<34} {row[key]:16.8f} Eh")
        if number:
            report.line(f"{'Above root 0':<34} {(row['e_tot'] - rows[0]['e_tot']) * HARTREE2EV:16.4f} eV")
