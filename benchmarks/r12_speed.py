"""The time of [2]_R12 and [2]_S for C2 beside that of the MRCI that they correct (Roskop et al. 2013, Table 5).

    python benchmarks/r12_speed.py [BASIS]

The corrections' time includes the MRCI's density matrices, and the MRCI's its atomic-orbital integrals. Wall times need
an idle machine. On one thread, CPU times do not.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

from common import Results, print_table
from roskop_references import dicarbon

import gpu_localci as gl

DISTANCE = 1.253


def clocked(function: Callable[[], Any]) -> tuple[Any, dict[str, float]]:
    wall, cpu = time.perf_counter(), time.process_time()
    return function(), {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu}


def timed(basis: str) -> dict[str, Any]:
    gl.MRCI(dicarbon("X", "sto-3g", DISTANCE), frozen=2, device="cpu").run().make_rdm2()  # loads the compiled kernels
    ci, ci_times = clocked(gl.MRCI(dicarbon("X", basis, DISTANCE), frozen=2, references="irrep", device="cpu").run)
    r12, r12_times = clocked(gl.R12(ci, device="cpu").run)
    return {"mrci": ci_times, "r12": r12_times, "ncsf": ci.ncsf, **r12.results()}


def main() -> None:
    basis = sys.argv[1] if sys.argv[1:] else "aug-cc-pvtz"
    run = Results("r12_speed").get(basis, timed, basis)
    rows = [
        (c, f"{run['mrci'][c]:.1f}", f"{run['r12'][c]:.1f}", f"{run['r12'][c] / run['mrci'][c]:.2f}")
        for c in run["r12"]
    ]
    print_table(["Clock", "MRCI / s", "Corrections / s", "Ratio"], rows)
    print(f"{run['ncsf']:,} CSFs; [2]_R12 = {run['e_r12']:.6f} Eh, [2]_S = {run['e_singles']:.6f} Eh")
    print("Wall seconds by stage:", ", ".join(f"{name} {seconds:.1f}" for name, seconds in run["timings"].items()))


if __name__ == "__main__":
    main()
