"""MRCI in D2h: the states of C2 in Roskop et al. 2013, against OpenMolcas.

    python benchmarks/roskop_mrci.py [c2] [speed]

"speed" times C2 in aug-cc-pVTZ beside OpenMolcas, and its two-particle density. Use an idle machine for it.
"""

import sys
import time
from typing import Any

import openmolcas
from common import Results, in_own_process, peak_gigabytes, print_table
from roskop_references import dicarbon

import gpu_localci as gl

C2 = {
    ("X", "aug-cc-pvdz", 1.274): (-75.62502873, -75.73367141, 229_464),
    ("a", "aug-cc-pvdz", 1.344): (-75.60981350, -75.73378092, 382_248),
    ("b", "aug-cc-pvdz", 1.399): (-75.58106293, -75.70997485, 377_664),
    ("A", "aug-cc-pvdz", 1.351): (-75.56680633, -75.69651484, 223_856),
    ("X", "aug-cc-pvtz", 1.253): (-75.63902254, -75.78300886, 1_156_576),
    ("X", "aug-cc-pvqz", 1.248): None,
}
"""OpenMolcas 22.10: the CASSCF and MRSDCI energies and the CSFs."""


def c2_mrci(state: str, basis: str, distance: float) -> dict[str, Any]:
    ci = gl.MRCI(dicarbon(state, basis, distance), frozen=2, references="irrep").run()
    return ci.results() | {"peak": peak_gigabytes()}


def timed() -> dict[str, Any]:
    case = "X", "aug-cc-pvtz", 1.253
    gl.MRCI(dicarbon("X", "sto-3g", 1.253), frozen=2, device="cpu").run().make_rdm2()  # compiles the kernels if need be
    reference = dicarbon(*case)
    reference._scf._eri = reference.mol.intor("int2e", aosym="s8")
    start = time.perf_counter()
    ci = gl.MRCI(reference, frozen=2, references="irrep", device="cpu").run()
    middle = time.perf_counter()
    ci.make_rdm2()
    times = {"seconds": middle - start, "density": time.perf_counter() - middle}
    return ci.results() | times | {"peer": openmolcas.run_dicarbon(*case[1:])}


def main() -> None:
    parts, results = sys.argv[1:] or ["c2", "speed"], Results("roskop_mrci")
    if "c2" in parts:
        rows = []
        for case, peer in C2.items():
            run = results.get(f"C2 {case}", in_own_process, c2_mrci, *case)
            errors = (
                (f"{run['e_ref'] - peer[0]:.0e}", f"{run['e_tot'] - peer[1]:.0e}", run["ncsf"] - peer[2])
                if peer
                else "---"
            )
            rows.append((*case, f"{run['e_tot']:.8f}", f"{run['ncsf']:,}", *errors, f"{run['peak']:.1f}"))
        header = [
            "State",
            "Basis",
            "r",
            "MRSDCI",
            "CSFs",
            "CASSCF less peer's",
            "MRSDCI less peer's",
            "CSFs less peer's",
        ]
        print_table([*header, "Peak / GB"], rows)
    if "speed" in parts:
        run = results.get("speed", timed)
        peer, iteration = run["peer"], run["timings"]["solver"] / run["iterations"]
        ours, theirs = run["seconds"], peer["seconds"]
        print(f"\nOurs {ours:.1f} s, OpenMolcas {theirs:.1f} s: {theirs / ours:.1f} times")
        print(f"Energy difference {run['e_tot'] - peer['e_tot']:.0e} Eh")
        print(f"Two-particle density {run['density']:.1f} s: {run['density'] / iteration:.1f} iterations")


if __name__ == "__main__":
    main()
