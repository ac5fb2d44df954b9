"""Conformer energies with weak pairs: Reynolds, Martinez and Carter 1996, Tables VI to VIII and Figure 1.

SDCI of all electrons in 6-31G** with Cartesian d functions, at RHF geometries, with fitted integrals on both sides.
Each cutoff is run with every geometry's own pairs, and with their union. An interrupted run resumes.
"""

from typing import Any

import numpy as np
from common import KCAL, RESULTS, molecule, print_table

import gpu_localci as gl
from gpu_localci.workflows.geometry import Coordinate

BASIS = "6-31g**"

PAPER = {
    "ethane": {"hf": "2.4", "nonlocal": "2.6", "1.0 own": "2.5", "2.0 own": "2.4"},
    "glyoxal": {"hf": "5.6", "nonlocal": "4.9", "1.0 own": "4.9", "2.5 own": "4.4"},
    "glycine": {"hf": "2.3", "nonlocal": "2.3", "1.0 own": "8.1", "1.0 union": "2.3"},
}
"""In kcal/mol. Glycine's are pseudospectral, and its union is that of the cutoff 1.012 angstrom."""


def curve_of(name: str, first: str, cutoffs: list[float], **path: Any) -> gl.Curve:
    methods: dict[str, dict[str, Any]] = {"hf": {}, "nonlocal": {"method": "ci"}}
    for cutoff in cutoffs:
        for kind, hold in (("own", False), ("union", True)):
            methods[f"{cutoff} {kind}"] = {"method": "ci", "local": gl.Centroids(cutoff), "hold": hold}
    return gl.scan(
        molecule(first, BASIS, cart=True),
        **path,
        method=methods,
        integrals="df",
        auxbasis="cc-pvdz-ri",
        conv_tol=1e-7,
        checkpoint=RESULTS / f"reynolds1996_{name}.h5",
        verbose=3,
    )


def conformers(name: str, low: str, high: str, cutoffs: list[float]) -> gl.Curve:
    frames = [molecule(f"{name}_{form}", BASIS).atom_coords(unit="angstrom") for form in (low, high)]
    return curve_of(name, f"{name}_{low}", cutoffs, frames=frames)


def main() -> None:
    RESULTS.mkdir(exist_ok=True)
    # The C-C-N-H torsion, from the minimum to the barrier. The other half of the circle is the mirror image.
    torsion = Coordinate((2, 1, 0, 6))
    minimum = torsion.measure(molecule("glycine", BASIS).atom_coords())
    curves = {
        "ethane": conformers("ethane", "staggered", "eclipsed", [1.0, 2.0]),
        "glyoxal": conformers("glyoxal", "trans", "cis", [1.0, 2.5]),
        "glycine": curve_of(
            "glycine", "glycine", [1.0], coordinate=torsion.atoms, values=[minimum, 0.0, 60.0, minimum + 180]
        ),
    }
    rows = []
    for name, curve in curves.items():
        for label, energies in curve.energies.items():
            weak = [point["methods"][label].get("pairs", {}).get("weak", "") for point in curve.points[:2]]
            ours = f"{KCAL * (energies[1] - energies[0]):.2f}"
            rows.append([name, label, ours, PAPER[name].get(label, ""), " ".join(map(str, weak))])
    print_table(["Molecule", "Cutoff / angstrom", "Ours / (kcal/mol)", "Paper", "Weak pairs"], rows)
    curve = curves["glycine"]
    print_table(
        ["Glycine torsion / degree", *(f"{value:.1f}" for value in curve.values)],
        [[label, *np.round(KCAL * (energies - energies[0]), 2)] for label, energies in curve.energies.items()],
    )


if __name__ == "__main__":
    main()
