"""Where the grid wins, in the alkanes with a frozen core.

python benchmarks/grid_speed.py counts        flops and bytes of the external-exchange term
python benchmarks/grid_speed.py term          the CPU time of that term for hexane/cc-pVTZ, on the grid and fitted
python benchmarks/grid_speed.py pairs         flops and bytes of that term with domains and PNOs
python benchmarks/grid_speed.py runs [N]      time and peak memory of whole calculations, the first N of the series
python benchmarks/grid_speed.py growth        how the memory of whole calculations grows with molecule and basis set
"""

import sys
import time
from itertools import groupby

import numpy as np
from common import Results, in_own_process, molecule, peak_gigabytes, print_table
from grid_cases import flops, integrals, planned
from pyscf import gto, scf
from scipy import linalg

import gpu_localci as gl
from gpu_localci.backend import operations as ops
from gpu_localci.integrals.auxiliary import fitting_molecule
from gpu_localci.integrals.grid_points import GRIDS, molecular_grid
from gpu_localci.memory import resident_memory

RESULTS = Results("grid_speed")
SERIES = [(2, "cc-pvdz"), (4, "cc-pvdz"), (2, "cc-pvtz"), (6, "cc-pvdz"), (4, "cc-pvtz"), (6, "cc-pvtz")]
"""Carbon atoms and basis set, by cost."""
GROWTH = {
    "weak pairs": (gl.Centroids(2.5), [(4, "cc-pvdz"), (6, "cc-pvdz"), (8, "cc-pvdz"), (12, "cc-pvdz")]),
    "basis set": (None, [(2, "cc-pvdz"), (2, "cc-pvtz"), (2, "cc-pvqz")]),
    "nonlocal": (None, [(4, "cc-pvdz"), (6, "cc-pvdz"), (8, "cc-pvdz")]),
    "PNOs": ("normal", [(4, "cc-pvdz"), (6, "cc-pvdz"), (8, "cc-pvdz")]),
}


def alkane(carbons: int, basis: str) -> gto.Mole:
    return molecule(f"alkane_c{carbons:02}", basis)


def counts(carbons: int, basis: str) -> dict[str, float]:
    """Leading terms. The grid's are upper bounds, since screening drops some of its points."""
    mol = alkane(carbons, basis)
    pairs, v = (mol.nelectron // 2 - carbons) ** 2, mol.nao - mol.nelectron // 2
    points, bordered = len(molecular_grid(mol, GRIDS["medium"])[1]), mol.nao - carbons
    return {
        "virtuals": v,
        "points": points,
        "GFLOP, grid": 6 * points * pairs * bordered**2 / 1e9,
        "GFLOP, stored (ab\\|cd)": pairs * v**4 / 2 / 1e9,
        "GFLOP, rebuilt (ab\\|cd)": (pairs / 2 + 2 / 3 * fitting_molecule(mol, None)[0].nao) * v**4 / 1e9,
        "GB, A": 8 * points * ops.grid_row_size(bordered) / 1e9,
        "GB, (ab\\|cd)": 8 * ops.packed_size(v, 0) ** 2 / 1e9,
    }


def term(carbons: int = 6, basis: str = "cc-pvtz") -> dict[str, dict[str, float]]:
    """CPU seconds of one whole external-exchange term on random doubles: to make its integrals, and to apply them.

    The grid's time includes (ia|bc), which it cannot leave out; the fitted one's does not.
    """
    mf, found, images = scf.RHF(alkane(carbons, basis)).density_fit().run(conv_tol=1e-5), {}, []
    mf.with_df.reset()
    for kind in ("medium", "df"):
        # The other classes are fitted for both, since they are not timed.
        calculation = planned(mf, frozen=carbons, auxbasis=f"{basis}-ri", max_memory=1e6, **integrals(kind))
        plan, backend, seconds = calculation.hamiltonian.plan, calculation.backend, {"making": 0.0, "applying": 0.0}
        source = calculation.hamiltonian.integrals
        getattr(source, "analytic", source).block(0, 0)  # the shared set-up
        work, doubles = np.zeros(plan.work_size), np.zeros(plan.size, dtype=bool)
        for block in calculation.layout.blocks:
            doubles[block.offset : block.offset + block.size] = block.channels.particles == 2
        work[: plan.size] = np.random.default_rng(0).standard_normal(plan.size) * doubles
        labels = ("(ab|cd)",) if kind == "df" else ("(ab|cd)", "(ia|bc)")
        for constant, run in groupby((op for op in plan.operations if op.label in labels), lambda op: op.constant):
            start, values, middle = time.process_time(), constant.build(), time.process_time()
            for op in run:
                backend.bind(op, np.float64)(work, work, values)
            seconds["making"] += middle - start
            seconds["applying"] += time.process_time() - middle
        stored = sum({op.constant: op.constant.size for op in plan.operations if op.label == "(ab|cd)"}.values())
        images.append(work[plan.size : 2 * plan.size][doubles])
        difference = linalg.norm(images[-1] - images[0]) / linalg.norm(images[0])
        found[kind] = seconds | {"GB if stored": 8 * stored / 1e9, "relative difference": float(difference)}
        del calculation, source, plan, values
    return found


def pairs(carbons: int = 4) -> dict[str, list[float]]:
    """From the plans of SDCI in cc-pVDZ."""
    mf, found = scf.RHF(alkane(carbons, "cc-pvdz")).run(conv_tol=1e-6), {}
    for label, local in (("Spheres()", gl.Spheres()), ("normal", "normal")):
        calculation = planned(mf, frozen=carbons, local=local, **integrals("medium"))
        grid, plan = calculation.hamiltonian.integrals.grid, calculation.hamiltonian.plan
        points, orders = np.array([(len(kept.points), kept.turn.shape[1]) for kept in grid.pair_grids.values()]).T
        tasks = ops.GridTask(*np.vstack([op.tasks for op in plan.operations if op.label == "(ab|cd)"]).T)
        _, first = np.unique(tasks.source, return_index=True)
        widths = (tasks.order * (tasks.order + 1 - 2 * tasks.antisymmetric) // 2)[first]
        found[label] = [
            float(orders.mean()),
            float(points.mean() / len(grid.points)),
            flops(plan, "(ab|cd)") / 1e9,
            float(2 * tasks.channels[first] @ widths**2 / 1e9),
            8 * sum(op.constant.size for op in plan.operations if op.label == "(ab|cd)") / 1e6,
            float(4 * (widths * (widths + 1)).sum() / 1e6),
        ]
    return found


def run(carbons: int, basis: str, kind: str, local: gl.Centroids | str | None = None) -> dict[str, float]:
    """The reference is fitted, so that no kind finds AO integrals in memory."""
    mf = scf.RHF(alkane(carbons, basis)).density_fit().run(conv_tol=1e-6)
    gl.MRCI(scf.RHF(gto.M(atom="He", basis="cc-pvdz", verbose=0)).run(), **integrals(kind)).run()  # loads the kernels
    before, start = resident_memory() / 1e9, time.process_time()
    try:
        result = gl.MRCI(mf, frozen=carbons, local=local, conv_tol=1e-6, device="cpu", **integrals(kind)).run()
    except gl.InsufficientMemoryError:
        return {}
    term = result.timings["sigma (ab|cd)"] / result.timings["sigma"]
    times = {"CPU seconds": time.process_time() - start, "(ab\\|cd) / sigma": term}
    return times | {"peak GB": peak_gigabytes(), "added GB": peak_gigabytes() - before}


def growth(series: str) -> list[str]:
    """The exponents are the slopes of straight lines through log(memory) against log(basis functions)."""
    local, cases = GROWTH[series]
    names = ["C{}, {}, medium".format(*case) + f", {series}" * bool(local) for case in cases]
    runs = [RESULTS.get(n, in_own_process, run, *case, "medium", local) for n, case in zip(names, cases, strict=True)]
    sizes, row = [alkane(*case).nao for case in cases], [series]
    row.append(", ".join(map(str, sizes)))
    for key in ("peak GB", "added GB"):
        values = [found[key] for found in runs]
        row += [", ".join(f"{value:.2f}" for value in values), f"{np.polyfit(np.log(sizes), np.log(values), 1)[0]:.2f}"]
    return row


def _print(title: str, found: dict[str, dict[str, float]]) -> None:
    header = max(found.values(), key=len)
    rows = [[name, *(f"{row[key]:.4g}" if row else "does not fit" for key in header)] for name, row in found.items()]
    print_table([title, *header], rows)


def main(part: str = "counts", count: str = str(len(SERIES))) -> None:
    if part == "counts":
        sizes = [(carbons, basis) for basis in ("cc-pvdz", "cc-pvtz", "cc-pvqz") for carbons in (2, 6, 12)]
        _print("Alkane", {f"C{carbons}, {basis}": counts(carbons, basis) for carbons, basis in sizes})
    elif part == "term":
        _print("Hexane, cc-pVTZ", RESULTS.get("term", term))
    elif part == "growth":
        print_table(
            ["Series", "Basis functions", "Peak / GB", "Exponent", "Added / GB", "Exponent"], map(growth, GROWTH)
        )
    elif part == "pairs":
        header = "Virtuals per basis", "Share of points", "GFLOP, grid", "GFLOP, stored", "MB, grid", "MB, stored"
        _print("Butane", {k: dict(zip(header, v, strict=True)) for k, v in RESULTS.get("pairs", pairs).items()})
    else:
        cases = [(*case, kind) for case in SERIES[: int(count)] for kind in ("exact", "df", "medium")]
        named = {"C{}, {}, {}".format(*case): case for case in cases}
        _print("Run", {name: RESULTS.get(name, in_own_process, run, *case) for name, case in named.items()})


if __name__ == "__main__":
    main(*sys.argv[1:])
