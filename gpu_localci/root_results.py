"""Each root's results under the names of `MRCI`'s attributes, and those of several roots as arrays."""

from math import nan
from typing import Any

import numpy as np

from gpu_localci.calculation import Calculation
from gpu_localci.properties.configurations import leading_configurations
from gpu_localci.solution import Solution
from gpu_localci.solver.functionals import ci_corrections

NUMBERS = ("e_tot", "e_ref", "e_corr", "e_estimate", "reference_weight")


def results_by_root(calculation: Calculation, solution: Solution) -> list[dict[str, Any]]:
    """Warns of a root that its references do not dominate, and gives it no corrections."""
    rows = []
    for number, result in enumerate(solution.results):
        e_ref, corrections = calculation.state.energy + result.offset, {}
        if result.dominance <= 0.5:
            which = f" of root {number}" * (len(solution.results) > 1)
            calculation.report.warn(
                f"the references are only {result.reference_weight:.0%} of the wave function{which}, so they do not "
                "describe this state, and no corrections are given: enlarge the active space"
            )
        elif calculation.options.method == "ci":
            corrections = ci_corrections(result.correlation, result.reference_weight, calculation.electrons)
        rows.append(
            {
                "e_tot": e_ref + result.correlation,
                "e_ref": e_ref,
                "e_corr": result.correlation,
                "e_estimate": result.estimate,
                "reference_weight": result.reference_weight,
                "corrections": corrections,
                "leading_configurations": leading_configurations(calculation.layout, result.root.vector),
            }
        )
    return rows


def combined(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """One root's results as they are. A correction that only some roots have is NaN for the others."""
    if len(rows) == 1:
        return rows[0]
    names = dict.fromkeys(name for row in rows for name in row["corrections"])
    return {
        **{name: np.array([row[name] for row in rows]) for name in NUMBERS},
        "corrections": {name: np.array([row["corrections"].get(name, nan) for row in rows]) for name in names},
        "leading_configurations": [row["leading_configurations"] for row in rows],
    }
