"""Speed against PySCF, OpenMolcas, DGEMM and our own nonlocal CI, side by side. Run it on an idle machine.

    python benchmarks/speed.py [sdci] [mrsdci] [spheres]

Times include the integral transformation. They leave out the reference and its AO integrals, for us and the peers.
"""

import sys
import time
from typing import Any

import numpy as np
import openmolcas
from common import HERE, RESULTS, Results, in_own_process, molecule, peak_gigabytes, print_table
from numpy.lib.stride_tricks import as_strided
from pyscf import ci, mcscf, scf

import gpu_localci as gl
from gpu_localci.backend import operations as ops
from gpu_localci.backend.cpu_executor import CpuBackend
from gpu_localci.calculation import Calculation
from gpu_localci.options import Options
from gpu_localci.reference.bonds import Bond
from gpu_localci.reference.build import bond_reference
from gpu_localci.reference.orbitals import read_reference
from gpu_localci.report import Report


def dgemm_rate() -> float:
    """Flops per second of NumPy's matrix product, best of three."""
    matrix, seconds = np.random.default_rng(0).random((3000, 3000)), []
    other, out = matrix.copy(), np.empty_like(matrix)
    for _ in range(3):
        start = time.perf_counter()
        np.matmul(matrix, other, out=out)
        seconds.append(time.perf_counter() - start)
    return 2 * 3000**3 / min(seconds)


def leading_flops(ncsf: int, inactive: int, virtuals: int, channels: int) -> float:
    """A lower bound for one nonlocal sigma: only the (ab|cd) and (ij|ab) terms among CSFs with two holes and two
    particles, each with all its symmetry used. `channels` counts the couplings of four distinct labels."""
    o, v = inactive, virtuals
    coefficients = min(ncsf, channels * (o * v) ** 2 / 4)
    return coefficients * v**2 + 2 * channels * (o * v) ** 3


def nonzero_flops(reference: Any, frozen: int = 0, **keywords: Any) -> float:
    """The flops of the plan's matrix products, less those spent on the zeros that pad a gathered operand.

    The share of nonzero input counts twice, since the output is padded like the input. Mixing is not counted.
    """
    backend, flops = CpuBackend(), 0.0
    calculation = Calculation(read_reference(reference, frozen), Options(**keywords), backend, Report(verbose=0))
    calculation.plan_sigma()
    work = np.zeros(calculation.hamiltonian.plan.work_size)
    work[: calculation.hamiltonian.plan.size] = np.random.default_rng(0).random(calculation.hamiltonian.plan.size)
    for op in calculation.hamiltonian.plan.operations:
        if isinstance(op, ops.Unpack) or (isinstance(op, ops.Mix) and not op.accumulate):
            backend.run(op, work, work)
        for task in map(ops.GemmTask._make, op.tasks) if isinstance(op, ops.Gemm) else ():
            for segment in map(ops.GemmSegment._make, op.segments[task.first : task.last]):
                shape = (segment.depth, task.columns) if op.constant_left else (task.rows, segment.depth)
                operand = as_strided(work[segment.source :], shape, (8 * segment.source_ld, 8))
                flops += (
                    2.0 * task.rows * task.columns * segment.depth * (np.count_nonzero(operand) / operand.size) ** 2
                )
    return flops


def ours(reference: Any, **keywords: Any) -> dict[str, Any]:
    # A small run compiles the kernels if need be, and each precision has its own.
    gl.MRCI(scf.RHF(molecule("butane", "sto-3g")).run(), device="cpu", precision="mixed").run()
    start = time.perf_counter()
    results = gl.MRCI(reference, device="cpu", **keywords).run().results()
    results |= {"seconds": time.perf_counter() - start, "peak": peak_gigabytes()}
    if "precision" not in keywords and "local" not in keywords:
        results["flops"] = nonzero_flops(reference, **keywords)
    return results | {"sigma": results["timings"]["sigma"] / results["iterations"], "dgemm": dgemm_rate()}


def sdci() -> dict[str, Any]:
    mean_field = scf.RHF(molecule("alkane_c06", "cc-pvdz")).run()
    result = ours(mean_field, frozen=6)
    mixed = ours(mean_field, frozen=6, precision="mixed")
    start = time.perf_counter()
    energy = ci.CISD(mean_field, frozen=6).run().e_tot
    return {"ours": result, "mixed": mixed, "peer": {"seconds": time.perf_counter() - start, "e_tot": energy}}


def mrsdci() -> dict[str, Any]:
    casci = mcscf.CASCI(scf.RHF(molecule("alkane_c04", "cc-pvdz")), 2, 2)
    casci.mo_coeff = np.load(HERE.parent / "tests/data/orbitals/butane_cas22.npy")
    casci._scf._eri = casci.mol.intor("int2e", aosym="s8")
    result, mixed = ours(casci, frozen=4), ours(casci, frozen=4, precision="mixed")
    return {
        "ours": result,
        "mixed": mixed,
        "peer": openmolcas.run_mrci(casci, 4) if openmolcas.driver() else None,
    }


def spheres() -> dict[str, Any]:
    mol, stored = molecule("trans-3-hexene", "6-31g**", cart=True), RESULTS / "hexene_orbitals.npy"
    if not stored.exists():
        RESULTS.mkdir(exist_ok=True)
        np.save(stored, bond_reference(mol, [Bond(2, 3, 2)], Report(verbose=0)).mo_coeff)
    casci = mcscf.CASCI(scf.RHF(mol), 4, 4)
    casci.mo_coeff, casci._scf._eri = np.load(stored), mol.intor("int2e", aosym="s8")
    keywords = {"references": "pp", "integrals": "df", "conv_tol": 1e-6}
    return {"local": ours(casci, local=gl.Spheres(), **keywords), "ours": ours(casci, **keywords)}


# inactive orbitals, virtuals, channels
CASES = {"sdci": (sdci, 19, 129, 2), "mrsdci": (mrsdci, 12, 88, 9), "spheres": (spheres, 22, 124, 8)}


def main() -> None:
    results = Results("speed")
    runs = {name: results.get(name, in_own_process, CASES[name][0]) for name in sys.argv[1:] or CASES}
    rows = []
    for name, run in runs.items():
        if run.get("peer"):
            mine, peer = run["ours"], run["peer"]
            ratio, error = peer["seconds"] / mine["seconds"], mine["e_tot"] - peer["e_tot"]
            rows.append(
                (
                    name,
                    f"{mine['seconds']:.1f}",
                    f"{peer['seconds']:.1f}",
                    f"{ratio:.1f}",
                    f"{error:.0e}",
                    f"{mine['peak']:.1f}",
                )
            )
        elif "peer" in run:
            print("OpenMolcas is not installed (no pymolcas on the path), so that comparison is skipped.")
    print_table(["Case", "Ours / s", "Peer / s", "Ratio", "Energy difference / Eh", "Our peak / GB"], rows)

    rows = []
    for name, run in runs.items():
        mine = run["ours"]
        flops = mine["flops"], leading_flops(mine["ncsf"], *CASES[name][1:])
        shares = (f"{count / 1e9:.0f}: {count / mine['sigma'] / mine['dgemm']:.2f}" for count in flops)
        rows.append((name, f"{mine['ncsf']:,}", f"{mine['sigma']:.2f}", f"{mine['dgemm'] / 1e9:.0f}", *shares))
    print_table(
        ["Case", "CSFs", "Sigma / s", "DGEMM / GFLOP/s", "Needed GFLOP: share of DGEMM", "Two leading terms"], rows
    )

    rows = []
    for name, run in runs.items():
        if mixed := run.get("mixed"):
            mine = run["ours"]
            gains = mine["timings"]["solver"] / mixed["timings"]["solver"], mine["seconds"] / mixed["seconds"]
            rows.append((name, *(f"{gain:.2f}" for gain in gains), f"{mixed['e_tot'] - mine['e_tot']:.0e}"))
    print_table(["Mixed precision", "Gain in the iterations", "Gain overall", "Energy difference / Eh"], rows)

    if run := runs.get("spheres"):
        local, full = run["local"], run["ours"]
        labels = [label for label in full["timings"] if label.startswith("sigma ")]
        rows = [
            (
                name,
                f"{r['ncsf']:,}",
                *(f"{r['timings'][label] / r['iterations']:.2f}" for label in (*labels, "solver")),
                f"{100 * r['e_corr'] / full['e_corr']:.1f}",
            )
            for name, r in (("nonlocal", full), ("`Spheres()`", local))
        ]
        print_table(["Hexene", "CSFs", *(label[6:] for label in labels), "Iteration / s", "% of E(corr)"], rows)
        print(f"\nIterations are {float(rows[0][-2]) / float(rows[1][-2]):.1f} times as fast with Spheres().")


if __name__ == "__main__":
    main()
