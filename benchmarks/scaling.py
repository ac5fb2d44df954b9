"""Time and memory of MR-ACPF with the "normal" preset, CAS(2,2) on a C-C bond, in cc-pVDZ. Use an idle machine.

    python benchmarks/scaling.py [molecule ...] [peer] [--untimed]

"peer" times PySCF's density-fitted RHF of C32. --untimed keeps only the memory and the results, for a machine that is
not idle. The plot is docs/scaling.png.
"""

import sys
import threading
import time
from math import log
from typing import Any

import psutil
from common import HERE, Results, in_own_process, molecule, peak_gigabytes, print_table
from pyscf import scf

import gpu_localci as gl
from gpu_localci.reference.bonds import Bond
from gpu_localci.reference.build import bond_reference
from gpu_localci.report import Report

CARBONS = {f"alkane_c{count:02d}": count for count in (8, 16, 24, 32, 50)}
MOLECULES = [*CARBONS, "dodecahedrane"]
STAGES = ("reference", "orbitals", "pairs", "plan", "integrals", "solver")


class MemoryWatch(threading.Thread):
    """The largest growth of the resident size, in GB, while the context is open."""

    def __enter__(self) -> "MemoryWatch":
        self.added, self._done, self._start = 0.0, threading.Event(), psutil.Process().memory_info().rss
        self.start()
        return self

    def run(self) -> None:
        process = psutil.Process()
        while not self._done.wait(0.05):
            self.added = max(self.added, (process.memory_info().rss - self._start) / 1e9)

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self.join()


def local_acpf(name: str, timed: bool) -> dict[str, Any]:
    first = CARBONS.get(name, 2) // 2 - 1
    start = time.perf_counter()
    reference = bond_reference(molecule(name, "cc-pvdz"), [Bond(first, first + 1)], Report(), integrals="df")
    middle = time.perf_counter()
    with MemoryWatch() as memory:
        ci = gl.MRCI(reference, frozen="auto", method="acpf", local="normal", device="cpu", verbose=3).run()
    times = {"reference_seconds": middle - start, "seconds": time.perf_counter() - middle}
    return ci.results() | times | {"timed": timed, "added": memory.added, "peak": peak_gigabytes()}


def peer() -> float:
    start = time.perf_counter()
    scf.RHF(molecule("alkane_c32", "cc-pvdz")).density_fit().run()
    return time.perf_counter() - start


def plot(runs: dict[str, Any]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.2), layout="constrained")
    for axes, key, label in zip(
        figure.subplots(1, 2), ("seconds", "added"), ("time / s", "added memory / GB"), strict=True
    ):
        points = [(CARBONS[name], run[key]) for name, run in runs.items() if run["timed"] or key == "added"]
        sizes, values = zip(*points, strict=True)
        axes.plot(sizes, values, "o-", label="measured")
        axes.plot([0, sizes[-1]], [0, values[-1]], ":", color="grey", label="proportional")
        axes.set(xlabel="carbon atoms", ylabel=label, xlim=0, ylim=0)
        axes.legend()
    figure.savefig(HERE.parent / "docs/scaling.png", dpi=110)


def _times(run: dict[str, Any]) -> list[str]:
    stages = " / ".join(f"{run['timings'][stage]:.0f}" for stage in STAGES)
    return [f"{run['reference_seconds']:.0f}", f"{run['seconds']:.0f}", stages]


def main() -> None:
    results = Results("scaling")
    timed = "--untimed" not in sys.argv
    for name in [word for word in sys.argv[1:] if word != "--untimed"] or [*MOLECULES, "peer"]:
        results.get(name, in_own_process, *((peer,) if name == "peer" else (local_acpf, name, timed)))
    runs = {name: results.values[name] for name in MOLECULES if name in results.values}
    rows = [
        (
            name,
            run["pairs"]["strong"],
            f"{run['ncsf']:,}",
            f"{run['e_corr']:.5f}",
            *(_times(run) if run["timed"] else "---"),
            f"{run['added']:.1f}",
            f"{run['peak']:.1f}",
        )
        for name, run in runs.items()
    ]
    print_table(
        [
            "Molecule",
            "Pairs",
            "CSFs",
            "E(corr) / Eh",
            "SCF + CASSCF / s",
            "MRCI / s",
            " / ".join(STAGES),
            "Added / GB",
            "Peak / GB",
        ],
        rows,
    )
    if "alkane_c16" in runs and "alkane_c32" in runs:
        for key, label in (("seconds", "time"), ("added", "memory")):
            print(
                f"Exponent of {label} from C16 to C32: {log(runs['alkane_c32'][key] / runs['alkane_c16'][key], 2):.2f}"
            )
        if seconds := results.values.get("peer"):
            print(f"C32 takes {runs['alkane_c32']['seconds'] / seconds:.2f} times PySCF's DF-RHF ({seconds:.0f} s).")
        plot({name: run for name, run in runs.items() if name in CARBONS})


if __name__ == "__main__":
    main()
