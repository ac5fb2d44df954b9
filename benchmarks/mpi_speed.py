"""MR-ACPF of an alkane on one single-threaded rank and on several, as in scaling.py. Use an idle machine.

    python benchmarks/mpi_speed.py [--molecule alkane_c16] [--ranks 1,2]

The reference is computed once, on one thread. It runs on rank 0 alone, so it is timed apart.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from common import RESULTS, Results, molecule, print_table

import gpu_localci as gl
from gpu_localci.reference.arrays import from_arrays, to_arrays
from gpu_localci.reference.bonds import Bond
from gpu_localci.reference.disposable import disposable
from gpu_localci.reference.recipe import Recipe, build_reference
from gpu_localci.report import Report

STAGES = "reference", "pairs", "plan", "integrals", "solver", "sigma other ranks"


def job(name: str, part: str) -> dict[str, Any]:
    mol, path = molecule(name, "cc-pvdz"), RESULTS / f"mpi_speed_{name}.npz"
    middle = int(name[-2:]) // 2
    recipe, start = Recipe(bonds=(Bond(middle - 1, middle),), integrals="df"), time.perf_counter()
    if part == "reference":
        np.savez(path, **to_arrays(build_reference(recipe, mol, Report(sys.stderr))))
        return {"seconds": time.perf_counter() - start}
    reference = disposable(from_arrays(recipe, mol, np.load(path)))
    reference.with_df.build()  # as after the CASSCF
    start = time.perf_counter()
    ci = gl.MRCI(reference, frozen="auto", method="acpf", local="normal", device="cpu", verbose=3, stdout=sys.stderr)
    return ci.run().results() | {"seconds": time.perf_counter() - start}


def launch(name: str, part: str, ranks: int) -> dict[str, Any]:
    command = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks), sys.executable, __file__]
    command += ["--molecule", name, "--job", part]
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--molecule", default="alkane_c16")
    parser.add_argument("--ranks", type=lambda text: [int(n) for n in text.split(",") if n], default=[1, 2])
    parser.add_argument("--job", help=argparse.SUPPRESS)
    arguments, results = parser.parse_args(), Results("mpi_speed")
    name = arguments.molecule
    if arguments.job:
        gl.use_mpi()
        print(json.dumps(job(name, arguments.job)))
        return
    RESULTS.mkdir(exist_ok=True)
    reference = results.get(f"{name} reference", launch, name, "reference", 1)["seconds"]
    runs, rows = [results.get(f"{name} {count}", launch, name, "ci", count) for count in arguments.ranks], []
    for count, run in zip(arguments.ranks, runs, strict=True):
        seconds, first = run["seconds"], runs[0]
        rows.append(
            (
                count,
                f"{seconds:.0f}",
                " / ".join(f"{run['timings'].get(stage, 0):.0f}" for stage in STAGES),
                f"{first['seconds'] / seconds:.2f}",
                f"{(reference + first['seconds']) / (reference + seconds):.2f}",
                ", ".join(f"{share / sum(first['memory']['integrals']):.0%}" for share in run["memory"]["integrals"]),
                f"{run['e_tot'] - first['e_tot']:.0e}",
            )
        )
    header = ["Ranks", "MRCI / s", " / ".join(STAGES), "Speed-up", f"With the reference's {reference:.0f} s"]
    print_table([*header, "Integrals by rank", "Energy change / Eh"], rows)


if __name__ == "__main__":
    main()
