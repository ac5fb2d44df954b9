"""The command's peak resident memory against --max-memory, and against the estimate of --dry-run (Linux).

python benchmarks/memory_limits.py [limit] [estimates]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from common import HERE, Results, print_table

LARGE = "alkane_c03 --basis cc-pvtz --scf-integrals df --local off --integrals exact"
JOBS = (
    "butane --break-bond 2-3 --method acpf",
    "butane --break-bond 2-3 --local off",
    "butane --local spheres",
    "alkane_c02 --basis cc-pvtz --break-bond 1-2 --local off --integrals df",
    LARGE,
    f"{LARGE} --max-memory 2GB",
)


def measured(job: str) -> dict[str, Any]:
    name, *flags = job.split()
    with tempfile.TemporaryDirectory() as folder:
        path, start = Path(folder, "result.json"), time.perf_counter()
        command = [sys.executable, "-m", "gpu_localci", "run", HERE / "geometries" / f"{name}.xyz", *flags]
        process = subprocess.Popen([*command, "--json", path], stdout=sys.stderr)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"{job} failed")
        costs = {"peak": usage.ru_maxrss * 1024 / 1e6, "cpu": usage.ru_utime + usage.ru_stime}
        return json.loads(path.read_text()) | costs | {"seconds": time.perf_counter() - start}


def main() -> None:
    parts, results = sys.argv[1:] or ["limit", "estimates"], Results("memory_limits")
    if "limit" in parts:
        free, kept = (results.get(job, measured, job) for job in JOBS[-2:])
        rows = [
            (
                name,
                f"{run['peak']:.0f}",
                run["memory"]["scratch"],
                f"{run['cpu']:.0f}",
                run["iterations"],
                f"{run['e_tot']:.10f}",
            )
            for name, run in (("none", free), ("2000", kept))
        ]
        print_table(["Limit / MB", "Peak / MB", "Scratch / MB", "CPU seconds", "Iterations", "Energy / Eh"], rows)
    if "estimates" in parts:
        rows = []
        for job in JOBS:
            plan, run = (results.get(each, measured, each) for each in (f"{job} --dry-run", job))
            estimate = plan["memory"]["peak"]
            cells = f"{run['peak']:.0f}", f"{estimate / run['peak'] - 1:+.0%}", f"{plan['cpu']:.0f} of {run['cpu']:.0f}"
            rows.append((f"`{job}`", estimate, *cells))
        print_table(["Job", "Estimate / MB", "Peak / MB", "Error", "CPU seconds of the dry run"], rows)


if __name__ == "__main__":
    main()
