"""The barrier of trans-bent Si2H4 to planarity with the basis-set corrections: Table 3 of Roskop et al. 2013.

    python benchmarks/roskop_disilene.py [d] [t] [q]

Both structures are optimised with MRMP2/aug-cc-pVDZ on CASSCF(2,2), by central differences. We impose C2h and D2h, of
which the paper's Cs and C2v are subgroups. The paper's text has 7 geminal orbitals where its table has 12, so both
are tried: the valence shell, and that with the five highest core orbitals. As there, MRCI is corrected only in
aug-cc-pVDZ. It is run with all valence electrons, and with only the two active ones, which is what the paper's
figures match. The starred columns need q, and the limit needs d, t and q, which is the default.
"""

import sys
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np
from common import KCAL, Results, print_table
from pyscf import gto
from roskop_fluorine import CARDINALS, columns, limit

import gpu_localci as gl
from gpu_localci.reference.build import cas_reference
from gpu_localci.report import Report

CORE, OCCUPIED = 10, 17
STARTS = {"bent": [2.215, 1.49, 0.975, 0.62], "planar": [2.175, 1.483, 1.01]}
"""Si-Si and Si-H in angstrom; half the H-Si-H angle and the flap of the SiH2 planes in radians."""
STEP, GAIN = 5e-3, 1e-6
"""Of the differences; and the energy in hartree that the last of Newton's steps may still gain."""
GEMINALS = (2, 7, 12)
PAPER = {  # by basis set: uncorrected, + [2]_R12, + [2]_R12 + [2]_S, starred + [2]_R12
    ("mrmp2", 2): [(1.49, 1.22, 1.04, 1.21), (1.25, 1.08, 1.06, 1.05), (1.03, 0.94, 0.94, 0.94)],
    ("mrmp2", 12): [(1.49, 0.65, 0.47, 0.64), (1.25, 0.77, 0.75, 0.74), (1.03, 0.78, 0.78, 0.78)],
    ("mrci", 2): [(3.43, 3.29, 3.12, 3.29), (3.17,), (3.06,)],
    ("mrci", 12): [(3.43, 2.81, 2.63, 2.81), (3.17,), (3.06,)],
}
PAPER_LIMITS = {"mrmp2": 0.87, "mrci": 2.96, "mrci of 2 electrons": 2.96}


@lru_cache(maxsize=1)
def reference(parameters: tuple[float, ...], letter: str) -> Any:
    bond, length, half, flap = (*parameters, 0.0)[:4]
    along, aside = length * np.cos(half), length * np.sin(half)
    group = [("Si", (bond / 2, 0, 0))]
    group += [("H", (bond / 2 + along * np.cos(flap), along * np.sin(flap), z)) for z in (aside, -aside)]
    atoms = [(symbol, sign * np.array(place)) for sign in (1, -1) for symbol, place in group]
    mol = gto.M(atom=atoms, basis=f"aug-cc-pv{letter}z", verbose=0)
    return cas_reference(mol, 2, 2, Report(verbose=0), integrals="exact")


def optimised(name: str, results: Results) -> list[float]:
    """Every point is stored, so an interrupted optimisation retraces its steps at no cost."""

    def energy(parameters: np.ndarray) -> float:
        point = tuple(parameters.round(7).tolist())
        return results.get(f"point {point}", lambda: gl.MRMP2(reference(point, "d"), frozen=CORE).kernel())

    x, steps = np.array(STARTS[name]), STEP * np.eye(len(STARTS[name]))
    hessian = np.diag([energy(x + step) + energy(x - step) - 2 * energy(x) for step in steps])
    for (m, first), (n, second) in combinations(enumerate(steps), 2):
        hessian[m, n] = hessian[n, m] = energy(x + first + second) - energy(x + first) - energy(x + second) + energy(x)
    for _ in range(20):
        slopes = np.array([energy(x + step) - energy(x - step) for step in steps]) / 2
        move = -STEP * np.linalg.solve(hessian, slopes)
        x += move
        if -slopes @ move / STEP / 2 < GAIN:
            return x.tolist()
    raise RuntimeError(f"the {name} structure did not converge")


def energies(method: str, parameters: list[float], letter: str) -> dict[str, dict[str, float]]:
    """By the number of geminal orbitals."""
    mc, runs = reference(tuple(parameters), letter), {}
    if method == "mrmp2":
        solver = gl.MRMP2(mc, frozen=CORE).run()
    else:
        solver = gl.MRCI(mc, frozen=CORE if method == "mrci" else mc.ncore, conv_tol=1e-8).run()
    for count in GEMINALS:
        run = runs[str(count)] = {"e_ref": solver.e_ref, "e_corr": solver.e_corr, "e_r12": 0.0, "e_singles": 0.0}
        if method == "mrmp2" or letter == "d":
            r12 = gl.R12(solver, frozen=CORE, gamma=1.0, gaussians=6, geminals=range(OCCUPIED - count, OCCUPIED)).run()
            run |= {"e_r12": r12.e_r12, "e_singles": r12.e_singles}
    return runs


def main() -> None:
    results, letters = Results("roskop_disilene"), [x for x in CARDINALS if x in sys.argv[1:]] or list(CARDINALS)
    structures = {name: results.get(name, optimised, name, results) for name in STARTS}
    print(structures)
    rows, misses = [], dict.fromkeys(GEMINALS[1:], 0.0)
    for method, paper_limit in PAPER_LIMITS.items():
        for count in GEMINALS:
            bent, planar = (
                {
                    CARDINALS[x]: results.get(f"{method} {name} {x}", energies, method, at, x)[str(count)]
                    for x in letters
                }
                for name, at in structures.items()
            )
            for letter, x in zip(letters, bent, strict=True):
                paper = PAPER[method.split()[0], 2 if count == 2 else 12][x - 2]
                ours = [
                    (b - a) * KCAL for a, b in zip(columns(bent, x), columns(planar, x), strict=True) if a is not None
                ]
                cells = [f"{value:.2f} ({theirs})" for value, theirs in zip(ours, paper, strict=False)]
                rows.append((method, count, f"a{letter.upper()}Z", *cells, *"-" * (4 - len(cells))))
                if count in misses and len(paper) > 1:
                    misses[count] = max(misses[count], abs(ours[1] - ours[0] - paper[1] + paper[0]))
        if len(letters) == 3:
            rows.append((method, "-", "CBS", f"{(limit(planar) - limit(bent)) * KCAL:.2f} ({paper_limit})", *"---"))
    print_table(["Method", "Geminals", "Basis", "kcal/mol (paper)", "+ [2]_R12", "+ [2]_S", "Starred + [2]_R12"], rows)
    for count, miss in misses.items():
        print(f"With {count} geminal orbitals [2]_R12 is within {miss:.2f} kcal/mol of the paper's rows for 12")


if __name__ == "__main__":
    main()
