"""MP2-CCSD(II) against PySCF's CCSD for hexane, and its growth along the alkanes. Run it on an idle machine.

    python benchmarks/hybrid_speed.py [--carbons 2,4,6,8] [--peer 6] [--peer-seconds LIMIT]

cc-pVDZ with a frozen core and exact integrals; the central C-C bond is active. Times include the integral
transformation. They leave out the RHF and its AO integrals, for us and for the peer. Both use their default tolerances.
"""

import argparse
import time
from itertools import pairwise
from math import inf, log
from typing import Any

import numpy as np
from common import Results, in_own_process, molecule, peak_gigabytes, print_table
from pyscf import cc, gto, scf

from gpu_localci.hybrid import Hybrid


def central_bond(mol: gto.Mole) -> tuple[int, int]:
    carbons, xyz = np.flatnonzero(mol.atom_charges() == 6), mol.atom_coords()
    first, second = carbons[np.argsort(np.linalg.norm(xyz[carbons] - xyz[carbons].mean(axis=0), axis=1))[:2]]
    return int(first), int(second)


def peer(mf: Any, frozen: int, limit: float) -> dict[str, Any]:
    """PySCF's CCSD, stopped after the first iteration that ends beyond `limit` seconds."""
    solver, start, cycles = cc.CCSD(mf, frozen=frozen), time.perf_counter(), []

    def count(_: dict) -> None:
        cycles.append(time.perf_counter() - start)
        if cycles[-1] > limit:
            raise TimeoutError

    solver.callback = count
    try:
        energy = solver.run().e_tot
    except TimeoutError:
        energy = None
    return {"seconds": time.perf_counter() - start, "iterations": len(cycles), "e_tot": energy}


def measure(carbons: int, with_peer: bool, limit: float) -> dict[str, Any]:
    small = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 1", basis="6-31g", verbose=0)).run()
    Hybrid(small, bonds=[(0, 1)], device="cpu").run()  # compiles the kernels if need be
    mf = scf.RHF(molecule(f"alkane_c{carbons:02d}", "cc-pvdz")).run()
    start = time.perf_counter()
    hybrid = Hybrid(mf, bonds=[central_bond(mf.mol)], frozen=carbons, integrals="exact", device="cpu").run()
    run = hybrid.results() | {"seconds": time.perf_counter() - start, "peak": peak_gigabytes(), "aos": mf.mol.nao}
    return run | {"peer": peer(mf, carbons, limit) if with_peer else None}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--carbons", type=lambda text: sorted(map(int, text.split(","))), default=[2, 4, 6, 8])
    parser.add_argument("--peer", type=int, default=6, metavar="CARBONS")
    parser.add_argument("--peer-seconds", type=float, default=inf, metavar="LIMIT")
    arguments, results = parser.parse_args(), Results("hybrid_speed")
    runs = {
        n: results.get(f"C{n}", in_own_process, measure, n, n == arguments.peer, arguments.peer_seconds)
        for n in arguments.carbons
    }
    exponents = [log(b["seconds"] / a["seconds"]) / log(b["aos"] / a["aos"]) for a, b in pairwise(runs.values())]
    print_table(
        ["Carbons", "Basis functions", "Seconds", "Of which iterations", "Iterations", "Peak / GB", "Exponent"],
        [
            (
                n,
                r["aos"],
                f"{r['seconds']:.2f}",
                f"{r['timings']['solver']:.2f}",
                r["iterations"],
                f"{r['peak']:.1f}",
                p,
            )
            for (n, r), p in zip(runs.items(), ["", *(f"{power:.1f}" for power in exponents)], strict=True)
        ],
    )
    for carbons, ours in runs.items():
        if (theirs := ours["peer"]) is None:
            continue
        state = "was stopped after" if theirs["e_tot"] is None else "converged in"
        print(
            f"\nC{carbons}: PySCF's CCSD {state} {theirs['iterations']} iterations and {theirs['seconds']:.0f} s, "
            f"which is {theirs['seconds'] / ours['seconds']:.1f} times our time."
        )


if __name__ == "__main__":
    main()
