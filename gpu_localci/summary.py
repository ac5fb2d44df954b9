"""The tables that a calculation prints."""

from typing import Any

import numpy as np
from pyscf.data.nist import HARTREE2EV

from gpu_localci.calculation import Calculation
from gpu_localci.locality.truncation import WEAK, Truncation
from gpu_localci.memory import MB, describe
from gpu_localci.report import Report
from gpu_localci.space.layout import Layout

TOLERATED_EXCESS = 1.02
"""The resident size drifts by about this much between two looks."""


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


def print_memory(report: Report, calculation: Calculation) -> None:
    """The integrals, where they are kept, and each rank's estimated peak."""
    hamiltonian, demands = calculation.hamiltonian, calculation.demands
    placement, wanted = hamiltonian.placement, hamiltonian.sources.options.max_space
    smaller = f"; a subspace of {placement.space} vectors in place of {wanted}" * (0 < placement.space < wanted)
    report.line(f"  {hamiltonian.integrals.description}; {placement.describe()}{smaller}")
    for rank, demand in enumerate(demands):
        who = f"rank {rank}" if len(demands) > 1 else "the process"
        report.line(
            f"  {who} will peak at about {describe(demand.process)}, with {describe(demand.integrals)} of integrals"
        )
        if demand.process > TOLERATED_EXCESS * demand.allowed:
            report.warn(
                f"{who} needs about {describe(demand.process)} with what it holds already, such as the reference, "
                f"which is more than the {describe(demand.allowed)} allowed: raise max_memory (--max-memory)"
            )


def sizes(calculation: Calculation, report: Report) -> dict[str, Any]:
    """Plan the Hamiltonian. Prints its size, and returns that under the names of `MRCI`'s results."""
    reference = calculation.state.orbitals
    pairs = pair_statistics(calculation.truncation, has_active=reference.active.size > 0)
    print_space(report, calculation.layout, pairs, reference.frozen.shape[1])
    calculation.plan_sigma()
    print_memory(report, calculation)
    peak, _, device, scratch, integrals = np.array(calculation.demands).T / MB
    memory = {"peak": round(peak.max()), "device": round(device.max()), "scratch": round(scratch.sum())}
    return {
        "ncsf": calculation.layout.size,
        "pairs": pairs,
        "memory": memory | {"integrals": integrals.round(3).tolist()},
    }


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
