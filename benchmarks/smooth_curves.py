"""Steps in local curves, and their parallelism to the nonlocal ones.

    python benchmarks/smooth_curves.py [butane] [butene] [torsion]

All curves are rigid, in 6-31G* with a frozen core, and with fitted integrals on both sides. An interrupted run resumes.
"""

import sys
import time
from typing import Any

import numpy as np
from common import KCAL, RESULTS, Results, molecule, print_table

import gpu_localci as gl
from gpu_localci.workflows.series import Series
from gpu_localci.workflows.survey import survey_point

COMMON = {"frozen": "auto", "integrals": "df", "auxbasis": "cc-pvdz-ri", "conv_tol": 1e-7}
WEAK_PAIRS = gl.Spheres(truncate_virtuals=False)


def grid(first: float, last: float, step: float) -> list[float]:
    return np.arange(first, last + 1e-6, step).round(6).tolist()


CASES: dict[str, dict[str, Any]] = {
    "butane": {
        "title": "Butane C-C, GVB-RCI(1/2)",
        "molecule": "butane",
        "scan": {"coordinate": (1, 2), "values": [*grid(1.3, 3.0, 0.1), 3.15, 3.3, 3.5, 3.8, 4.4]},
        "references": "rci",
        "methods": {"normal": {"local": "normal"}, "Spheres": {"local": gl.Spheres()}},
        "nonlocal": [1.3, 1.5, 2.0, 2.6, 4.4],
    },
    "butene": {
        "title": "trans-2-Butene C=C, GVB-RCI(2/4)",
        "molecule": "trans-2-butene",
        "scan": {
            "coordinate": (1, 2),
            "bonds": [(1, 2, 2)],
            "values": [*grid(1.2, 2.8, 0.1), 2.95, 3.2, 4.0],
        },
        "references": "rci",
        "methods": {"normal": {"local": "normal"}},
        "nonlocal": [1.3, 2.0, 4.0],
    },
    "torsion": {
        "title": "Butane torsion, SDCI",
        "molecule": "butane",
        "scan": {"coordinate": (0, 1, 2, 3), "values": grid(80, 160, 10)},
        "references": None,
        "methods": {
            "weak pairs, not held": {"local": WEAK_PAIRS, "hold": False},
            "weak pairs": {"local": WEAK_PAIRS},
        },
        "nonlocal": [80, 120, 160],
    },
}


def nonlocal_energy(curve: gl.Curve, index: int, references: str | None) -> float:
    return gl.MRCI(curve.reference(index), references=references, verbose=0, **COMMON).kernel()


def survey_share(curve: gl.Curve, index: int, references: str | None) -> float:
    """CPU time of one point's survey over that of its energy, with "normal"."""
    keywords, start = COMMON | {"local": "normal", "references": references}, time.process_time()
    reference = curve.reference(index)
    gl.MRCI(reference, verbose=0, **keywords).run()
    middle = time.process_time()
    survey_point(Series("normal", "ci", keywords, True), reference, None)
    return (time.process_time() - middle) / (middle - start)


def measure(name: str, results: Results) -> list[list[object]]:
    case = CASES[name]
    curve = gl.scan(
        molecule(case["molecule"], "6-31g*"),
        **case["scan"],
        reference="gvb-rci" if case["references"] else "hf",
        scf_integrals="df",
        method={label: {"method": "ci", **own} for label, own in case["methods"].items()},
        checkpoint=RESULTS / f"smooth_curves_{name}.h5",
        verbose=3,
        **COMMON,
    )
    curve.write_csv(RESULTS / f"smooth_curves_{name}.csv")
    indices = [curve.values.tolist().index(value) for value in case["nonlocal"]]
    full = [results.get(f"{name} {curve.values[n]}", nonlocal_energy, curve, n, case["references"]) for n in indices]
    rows: list[list[object]] = []
    for label in curve.labels:
        places, steps = curve.steps(label)
        largest, errors = np.abs(steps).argmax(), KCAL * (curve.energies[label][indices] - full)
        step = f"{KCAL * abs(steps[largest]):.4f} at {places[largest]:g}"
        rows.append([case["title"], label, len(curve.values), step, f"{np.ptp(errors):.3f}"])
        print(f"{label}: steps / (kcal/mol) {(KCAL * steps).round(4)}; errors {errors.round(3)}")
    if name == "butane":
        print(f"Survey over energy: {results.get('survey share', survey_share, curve, indices[1], 'rci'):.2f}")
    return rows


def main() -> None:
    RESULTS.mkdir(exist_ok=True)
    rows = [row for name in sys.argv[1:] or CASES for row in measure(name, Results(f"smooth_curves_{name}"))]
    print_table(["Curve", "Scheme", "Points", "Largest step / (kcal/mol)", "Non-parallelity / (kcal/mol)"], rows)


if __name__ == "__main__":
    main()
