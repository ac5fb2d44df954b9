"""Where the grid wins, in the alkanes with a frozen core.

python benchmarks/grid_speed.py counts        flops and bytes of the external-exchange term
python benchmarks/grid_speed.py sample        the CPU time of that term for hexane/cc-pVTZ, from some of its points
python benchmarks/grid_speed.py pairs         flops and bytes of that term with domains and PNOs
python benchmarks/grid_speed.py runs [N]      time and peak memory of whole calculations, the first N of the series
"""

import sys
import time
from typing import Any

import numpy as np
from common import Results, in_own_process, molecule, peak_gigabytes, print_table
from grid_cases import flops, integrals, planned
from pyscf import gto, scf
from scipy import linalg

import gpu_localci as gl
from gpu_localci.backend import operations as ops
from gpu_localci.backend.cpu_executor import CpuBackend
from gpu_localci.backend.cpu_grid import POINTS
from gpu_localci.integrals.auxiliary import fitting_molecule
from gpu_localci.integrals.grid import GridIntegrals
from gpu_localci.integrals.grid_points import GRIDS, molecular_grid

RESULTS = Results("grid_speed")
SERIES = [(2, "cc-pvdz"), (4, "cc-pvdz"), (2, "cc-pvtz"), (6, "cc-pvdz"), (4, "cc-pvtz"), (6, "cc-pvtz")]
"""Carbon atoms and basis set, by cost."""


def alkane(carbons: int, basis: str) -> gto.Mole:
    return molecule(f"alkane_c{carbons:02}", basis)


def counts(carbons: int, basis: str) -> dict[str, float]:
    """Leading terms. The grid's are upper bounds, since screening drops some of its points."""
    mol = alkane(carbons, basis)
    pairs, v = (mol.nelectron // 2 - carbons) ** 2, mol.nao - mol.nelectron // 2
    points = len(molecular_grid(mol, GRIDS["medium"])[1])
    return {
        "virtuals": v,
        "points": points,
        "GFLOP, grid": 6 * points * pairs * v**2 / 1e9,
        "GFLOP, stored (ab\\|cd)": pairs * v**4 / 2 / 1e9,
        "GFLOP, rebuilt (ab\\|cd)": (pairs / 2 + 2 / 3 * fitting_molecule(mol, None)[0].nao) * v**4 / 1e9,
        "GB, A": 8 * points * ops.grid_row_size(v) / 1e9,
        "GB, (ab\\|cd)": 8 * ops.packed_size(v, 0) ** 2 / 1e9,
    }


def _seconds(function: Any, *arguments: Any) -> float:
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def sample(carbons: int = 6, basis: str = "cc-pvtz") -> dict[str, float]:
    """CPU seconds per product. Every point costs the same, so one block of points is timed, on all channels.

    The fitted term is credited with the DGEMM rate and with no other work. The virtuals are the combinations
    farthest from a minimal basis, so no SCF is needed.
    """
    mol, backend, rng = alkane(carbons, basis), CpuBackend(), np.random.default_rng(0)
    o, v = mol.nelectron // 2 - carbons, mol.nao - mol.nelectron // 2
    overlap = mol.intor("int1e_ovlp")
    virtuals = linalg.eigh(overlap @ scf.hf.init_guess_by_minao(mol) @ overlap, overlap)[1][:, :v]
    grid = GridIntegrals(mol, virtuals, {0: np.eye(v)}, "medium", backend)
    kept, rows = grid.pair_grids[0].points, []
    building = _seconds(lambda: rows.append(grid.rows(0, kept[POINTS], {0: 0.0})))
    middle = ops.packed_size(o, 0) * ops.packed_size(v, 0)
    tasks = [(start, start, 0, v, ops.packed_size(o, n), n, POINTS) for n, start in enumerate((0, middle))]
    vector = rng.random(middle + ops.packed_size(o, 1) * ops.packed_size(v, 1))
    op = ops.GridProduct("(ab|cd)", ops.table(tasks, ops.GridTask), ops.Constant(rows[0].size, lambda: rows[0]))
    backend.run(ops.GridProduct(op.label, op.tasks * [1, 1, 1, 1, 1, 1, 0], op.constant), vector, vector)  # compiles
    square = rng.random((2000, 2000))
    rates = [2 * 2000**3 / 1e9 / _seconds(np.matmul, square, square)]
    contracting = _seconds(backend.run, op, vector, np.ones_like(vector))
    rate = max(*rates, 2 * 2000**3 / 1e9 / _seconds(np.matmul, square, square))
    counted, scale = counts(carbons, basis), len(kept) / POINTS
    return {
        "points": len(kept),
        "DGEMM / (GFLOP/s)": rate,
        "grid, A stored": scale * contracting,
        "grid, A recomputed": scale * (contracting + building),
        "fitted, stored": counted["GFLOP, stored (ab\\|cd)"] / rate,
        "fitted, rebuilt": counted["GFLOP, rebuilt (ab\\|cd)"] / rate,
    }


def pairs(carbons: int = 4) -> dict[str, list[float]]:
    """From the plans of SDCI in cc-pVDZ."""
    mf, found = scf.RHF(alkane(carbons, "cc-pvdz")).run(conv_tol=1e-6), {}
    for label, local in (("Spheres()", gl.Spheres()), ("normal", "normal")):
        calculation = planned(mf, frozen=carbons, local=local, **integrals("medium"))
        grid, plan = calculation.integrals.grid, calculation.plan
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


def run(carbons: int, basis: str, kind: str) -> dict[str, float]:
    """The reference is fitted, so that no kind finds AO integrals in memory."""
    mf = scf.RHF(alkane(carbons, basis)).density_fit().run(conv_tol=1e-6)
    gl.MRCI(scf.RHF(gto.M(atom="He", basis="cc-pvdz", verbose=0)).run(), **integrals(kind)).run()  # loads the kernels
    start = time.process_time()
    try:
        result = gl.MRCI(mf, frozen=carbons, conv_tol=1e-6, device="cpu", **integrals(kind)).run()
    except gl.InsufficientMemoryError:
        return {}
    term = result.timings["sigma (ab|cd)"] / result.timings["sigma"]
    return {"CPU seconds": time.process_time() - start, "(ab\\|cd) / sigma": term, "peak GB": peak_gigabytes()}


def _print(title: str, found: dict[str, dict[str, float]]) -> None:
    header = max(found.values(), key=len)
    rows = [[name, *(f"{row[key]:.4g}" if row else "does not fit" for key in header)] for name, row in found.items()]
    print_table([title, *header], rows)


def main(part: str = "counts", count: str = str(len(SERIES))) -> None:
    if part == "counts":
        sizes = [(carbons, basis) for basis in ("cc-pvdz", "cc-pvtz", "cc-pvqz") for carbons in (2, 6, 12)]
        _print("Alkane", {f"C{carbons}, {basis}": counts(carbons, basis) for carbons, basis in sizes})
    elif part == "sample":
        _print("CPU seconds", {"Hexane, cc-pVTZ": RESULTS.get("sample", sample)})
    elif part == "pairs":
        header = "Virtuals per basis", "Share of points", "GFLOP, grid", "GFLOP, stored", "MB, grid", "MB, stored"
        _print("Butane", {k: dict(zip(header, v, strict=True)) for k, v in RESULTS.get("pairs", pairs).items()})
    else:
        cases = [(*case, kind) for case in SERIES[: int(count)] for kind in ("exact", "df", "medium")]
        named = {"C{}, {}, {}".format(*case): case for case in cases}
        _print("Run", {name: RESULTS.get(name, in_own_process, run, *case) for name, case in named.items()})


if __name__ == "__main__":
    main(*sys.argv[1:])
