"""Bond enthalpies at 298 K: Walter, Venkatnathan and Carter, J. Chem. Phys. 118, 8127 (2003), Table II.

MRSDCI on GVB-RCI references at GVB-PP geometries, with Cartesian d functions, a frozen core and fitted integrals.
Ethylene and acetylene are the calibration cases of the paper's section III. acetylene/core correlates all electrons,
and styrene/singlets leads to singlet carbenes in place of triplets. Name molecules to run only those;
`--thermal` computes only their thermal terms, and `--electronic` only the rest.
"""

import argparse
from dataclasses import replace
from functools import partial
from typing import Any

from bond_cases import REPORT, TOLERANCE, Case, correlate
from common import KCAL, Results, print_table

import gpu_localci as gl
from gpu_localci.reference.carry import Snapshot
from gpu_localci.workflows.bde_thermal import ThermalLevel

CASES = {  # name: pairs, and the paper's figure at each level
    "ethylene": (2, {"nonlocal": None}),
    "acetylene": (3, {"nonlocal": None}),
    "acetylene/core": (3, {"nonlocal": None}),
    "ether": (1, {"nonlocal": 79.5, "WP": 78.3, "WP+TOV": 76.9}),
    "nitrile": (1, {"nonlocal": 122.5, "WP": 120.8, "WP+TOV": 119.7}),
    "amine": (1, {"nonlocal": 80.0, "WP": 78.1, "WP+TOV": 76.1}),
    "hexene": (2, {"WP+TOV": 161.1}),
    "hexane": (1, {"WP+TOV": 84.0}),
    "styrene": (2, {"WP+TOV": 177.2}),
    "styrene/singlets": (2, {"WP+TOV": 177.2}),
    "alkyne": (3, {"WP+TOV": 208.2}),
}
FOOTNOTES = {
    "hexane": gl.Spheres(pair_scale=1.7, pair_capsule_radius=2.25, pao_scale=0.5, pao_default_radius=0.5),
    "alkyne": gl.Spheres(pair_capsule_radius=0.75),
}

SOFT_MODES = 2 * 298.15 * 1.987204e-3
"""In kcal/mol. The paper takes the frequencies of the supermolecule, whose six soft modes hold 6 RT. Separate
fragments hold 4 RT in their place."""


def case_of(name: str) -> Case:
    return Case(name, CASES[name][0], "6-311g**" if name == "hexane" else "6-31g**")


def electronic(name: str, level: str, results: Results) -> dict[str, float]:
    """The diabatic De and each fragment's high-spin energy above its low-spin one, in kcal/mol."""
    name, _, variant = name.partition("/")
    frozen, label = (0, f"{name}/core") if variant == "core" else ("auto", name)
    case, spheres = case_of(name), FOOTNOTES.get(name, gl.Spheres())
    local = {"nonlocal": None, "WP": replace(spheres, truncate_virtuals=False), "WP+TOV": spheres}[level]
    keywords = {"frozen": frozen, "local": local} | ({"auxbasis": "def2-tzvp-ri"} if name == "hexane" else {})

    def energy(stage: str, reference: Any) -> float:
        return KCAL * results.get(f"{label} {level} {stage}", correlate, reference, **keywords)["e_tot"]

    values = {"De": -energy("bound", case.bound) + energy("apart", case.apart)}
    for side in (0, 1) if case.pairs == 3 or variant == "singlets" else ():
        high, low = (energy(f"{side} {m}", partial(case.state, side, m)) for m in (case.pairs + 1, case.pairs - 1))
        values[f"Te {side}"] = high - low
    return values


def thermal(name: str, level: str, results: Results) -> dict[str, float]:
    """What the zero-point energy, and the enthalpy at 298 K, add to De in kcal/mol. Singlet carbenes take the
    terms of the triplets."""
    name = name.partition("/")[0]
    case = case_of(name)

    def terms(side: int | None) -> dict[str, float]:
        if side is None:
            mol, orbitals = case.bound().mol, Snapshot.of(case.bound())
        elif case.pairs == 3:
            mol, orbitals = case.state(side, 2).mol, Snapshot.of(case.state(side, 2))
        else:
            mol, orbitals = case.fragment(side).mol, case.fragment(side).start
        found = ThermalLevel(level).terms(mol, REPORT, orbitals, tolerance=TOLERANCE)
        return {"zero_point": found.zero_point, "enthalpy": found.enthalpy, "frequencies": found.frequencies.tolist()}

    equal = name in ("ethylene", "acetylene", "hexane", "hexene")
    whole, *pieces = (results.get(f"{name} {level} {side}", terms, side) for side in (None, 0, 0 if equal else 1))
    return {key: KCAL * (sum(piece[key] for piece in pieces) - whole[key]) for key in ("zero_point", "enthalpy")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--frequencies", default="hf/3-21g", help="a thermal level of bde")
    parser.add_argument("--thermal", action="store_true")
    parser.add_argument("--electronic", action="store_true")
    arguments = parser.parse_args()
    energies, terms, rows = Results("walter2003_table2"), Results("walter2003_table2_thermal"), []
    for name in arguments.names:
        added = {} if arguments.electronic else thermal(name, arguments.frequencies, terms)
        for level, paper in {} if arguments.thermal else CASES[name][1].items():
            values = electronic(name, level, energies)
            print(name, level, values, added, flush=True)
            if added:
                diabatic, splittings = values.pop("De"), list(values.values())
                de = diabatic - sum(splittings)
                figures = diabatic, de + added["zero_point"], (ours := de + added["enthalpy"])
                cells = [f"{figure:.1f}" for figure in figures]
                cells.insert(1, ", ".join(f"{value:.1f}" for value in splittings))
                differences = [f"{value - paper:+.1f}" if paper else "" for value in (ours, ours + SOFT_MODES)]
                rows.append((name, level, *cells, paper or "", *differences))
    print_table(
        ["Molecule", "Level", "Diabatic De", "Splittings", "D0", "H(298 K)", "paper", "difference", "with 2 RT"], rows
    )


if __name__ == "__main__":
    main()
