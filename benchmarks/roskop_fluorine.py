"""Fluorine's electron affinity with the basis-set corrections: Tables 1 and 2 of Roskop et al. 2013.

    python benchmarks/roskop_fluorine.py [mrci] [mrmp2] [ACT-1] [ACT-2] [ACT-3] [d] [t] [q]

Without a word of a kind, both methods, ACT-1 and ACT-2, and aug-cc-pVDZ and -pVTZ are run. The starred column needs q,
and the limit needs d, t and q. The geminal is the paper's fit of six Gaussians, with gamma = 1.0.
"""

import sys
from itertools import product
from typing import Any

from common import Results, in_own_process, peak_gigabytes, print_table
from pyscf.data.nist import HARTREE2EV
from roskop_references import FLUORINE_SPACES, fluorine

import gpu_localci as gl

CARDINALS = {"d": 2, "t": 3, "q": 4}
PAPER = {  # by basis set: uncorrected, + [2]_R12, + [2]_R12 + [2]_S, starred + [2]_R12; then the limit
    ("mrci", "ACT-1"): (
        [(3.224, 3.384, 3.366, 3.231), (3.277, 3.355, 3.322, 3.346), (3.334, 3.350, 3.344, 3.350)],
        3.392,
    ),
    ("mrci", "ACT-2"): (
        [(3.235, 3.421, 3.390, 3.264), (3.302, 3.392, 3.360, 3.375), (3.364, 3.400, 3.393, 3.400)],
        3.427,
    ),
    ("mrci", "ACT-3"): ([(3.238, 3.403, 3.373, 3.226), (3.306, 3.368, 3.327, 3.355), ("-",) * 4], "-"),
    ("mrmp2", "ACT-1"): (
        [(3.167, 3.353, 3.334, 3.200), (3.199, 3.306, 3.273, 3.296), (3.251, 3.302, 3.296, 3.302)],
        3.306,
    ),
    ("mrmp2", "ACT-2"): (
        [(3.122, 3.350, 3.319, 3.193), (3.151, 3.274, 3.242, 3.257), (3.202, 3.262, 3.255, 3.262)],
        3.257,
    ),
    ("mrmp2", "ACT-3"): (
        [(3.123, 3.329, 3.299, 3.153), (3.157, 3.269, 3.230, 3.256), (3.205, 3.259, 3.252, 3.259)],
        3.259,
    ),
}


def energies(method: str, space: str, letter: str, charge: int) -> dict[str, Any]:
    reference = fluorine(space, f"aug-cc-pv{letter}z", charge)
    if method == "mrci":
        solver = gl.MRCI(reference, frozen=reference.ncore, conv_tol=1e-7, verbose=3).run()
    else:
        solver = gl.MRMP2(reference, frozen=reference.ncore).run()
    r12 = gl.R12(solver, gamma=1.0, gaussians=6).run()
    costs = {"ncsf": solver.ncsf, "peak": peak_gigabytes(), "timings": solver.timings | {"r12": r12.timings}}
    return {"e_ref": solver.e_ref, "e_corr": solver.e_corr, "e_r12": r12.e_r12, "e_singles": r12.e_singles} | costs


def columns(runs: dict[int, dict[str, float]], x: int) -> list[float | None]:
    """The paper's four energies in the basis set of cardinal number x."""
    run = runs[x]
    plain = run["e_ref"] + run["e_corr"]
    starred = gl.composite_energy(plain + run["e_r12"], run["e_ref"], runs[4]["e_ref"]) if 4 in runs else None
    return [plain, plain + run["e_r12"], plain + run["e_r12"] + run["e_singles"], starred]


def limit(runs: dict[int, dict[str, float]]) -> float:
    reference, correlation = ({x: run[key] for x, run in runs.items()} for key in ("e_ref", "e_corr"))
    return gl.extrapolate_reference(reference) + gl.extrapolate_correlation(correlation)


def main() -> None:
    def chosen(known: list[str], default: int) -> list[str]:
        return [word for word in known if word in sys.argv[1:]] or known[:default]

    results, letters, rows = Results("roskop_fluorine"), chosen(list(CARDINALS), 2), []
    for method, space in product(chosen(["mrci", "mrmp2"], 2), chosen(list(FLUORINE_SPACES), 2)):
        atom, anion = (
            {
                CARDINALS[x]: results.get(f"{method} {space} {x} {q}", in_own_process, energies, method, space, x, q)
                for x in letters
            }
            for q in (0, -1)
        )
        paper, paper_limit = PAPER[method, space]
        for letter, x in zip(letters, atom, strict=True):
            ours = [
                "-" if first is None else f"{(first - second) * HARTREE2EV:.4f}"
                for first, second in zip(columns(atom, x), columns(anion, x), strict=True)
            ]
            rows.append((method, space, f"a{letter.upper()}Z", *map("{} ({})".format, ours, paper[x - 2])))
        if len(letters) == 3:
            rows.append(
                (method, space, "CBS", f"{(limit(atom) - limit(anion)) * HARTREE2EV:.4f} ({paper_limit})", *"---")
            )
    print_table(["Method", "Space", "Basis", "eV (paper)", "+ [2]_R12", "+ [2]_S", "Starred + [2]_R12"], rows)


if __name__ == "__main__":
    main()
