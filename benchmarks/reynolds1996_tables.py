"""Tables I to VIII of Reynolds, Martinez and Carter 1996: SDCI with weak pairs, spectral (SP) and pseudospectral (PS).

PS uses the coarse grid. Each cell is ours, then the paper's. Our speed-ups are ratios of the flops in one
iteration, the paper's of its times. Exact energies that tests/data holds are not recomputed. A run resumes.
Arguments such as `IV V` choose tables.
"""

import json
import sys
from collections.abc import Iterator
from typing import Any

from common import HERE, KCAL, Results, print_table
from grid_cases import FROZEN, flops, integrals, planned, reference_of

import gpu_localci as gl
from gpu_localci.summary import pair_statistics

PAPER = json.loads((HERE / "reynolds1996.json").read_text())
KNOWN = {
    (case["geometry"].removesuffix(".xyz"), "SP", case["pairs_cut"]): case["e_hf"] + case["e_corr"]
    for case in json.loads((HERE.parent / "tests" / "data" / "weak_pairs_sdci.json").read_text())
}
KINDS = {"SP": "exact", "PS": "coarse"}
RESULTS = Results("reynolds1996_tables")


def _row(name: str, kind: str, cutoff: float | None) -> dict[str, Any]:
    settings = {"frozen": FROZEN.get(name, 0), "local": cutoff and gl.Centroids(cutoff), **integrals(KINDS[kind])}
    calculation = planned(reference_of(name), **settings, conv_tol=1e-6)
    cut = pair_statistics(calculation.truncation, has_active=False)["weak"]

    def solve() -> float:
        calculation.load()
        step = calculation.solve().step
        assert step.converged
        return float(calculation.state.energy + step.energy)

    # Cutoffs that drop as many pairs drop the same ones.
    total = KNOWN.get((name, kind, cut)) or RESULTS.get(f"{name}, {kind}, {cut} pairs cut", solve)
    return {"energy": total, "cut": cut, "csfs": calculation.layout.size, "flops": flops(calculation.hamiltonian.plan)}


def row(name: str, kind: str, cutoff: float | None) -> dict[str, Any]:
    return RESULTS.get(f"{name}, {kind}, {cutoff}", _row, name, kind, cutoff)


def total(name: str, kind: str, cutoff: float | str | None) -> float:
    if isinstance(cutoff, str):
        return RESULTS.get(f"{name}, HF", lambda: reference_of(name).e_tot)
    return row(name, kind, cutoff)["energy"]


def tables(group: str, numbers: list[str]) -> Iterator[tuple[list[str], list[str], list[tuple[Any, ...]]]]:
    """The parts of each title, the header, and the paper's columns."""
    for title, rows in PAPER[group].items():
        if title != "columns" and (not numbers or title.split(",")[0].split("(")[0] in numbers):
            columns = list(zip(*rows, strict=True))
            yield title.split(", "), [title, *(str(cutoff or "nonlocal") for cutoff in columns[0])], columns


def beside(label: str, ours: list[float], theirs: tuple[float, ...], digits: int) -> list[str]:
    return [label, *(f"{a:z.{digits}f} / {b:.{digits}f}" for a, b in zip(ours, theirs, strict=True))]


def main(numbers: list[str]) -> None:
    for group, count, label in (("ethane", "csfs", "CSFs"), ("totals", "cut", "Pairs cut")):
        for (_, name, kind), header, (cutoffs, energies, speeds, counts) in tables(group, numbers):
            whole = row(name, "SP" if group == "ethane" else kind, None)
            ours = [row(name, kind, cutoff) for cutoff in cutoffs]
            lines = [
                beside("Energy / (kcal/mol)", [KCAL * (r["energy"] - whole["energy"]) for r in ours], energies, 1),
                beside(label, [r[count] for r in ours], counts, 0),
                beside("Speed-up", [whole["flops"] / r["flops"] for r in ours], speeds, 2),
            ]
            print_table(header, lines)
    for (_, high, low, kind), header, (cutoffs, energies) in tables("differences", numbers):
        ours = [KCAL * (total(high, kind, cutoff) - total(low, kind, cutoff)) for cutoff in cutoffs]
        print_table(header, [beside("Energy / (kcal/mol)", ours, energies, 1)])


if __name__ == "__main__":
    main(sys.argv[1:])
