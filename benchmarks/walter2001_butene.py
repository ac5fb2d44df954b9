"""De of the double bond of trans-2-butene: Walter and Carter, Chem. Phys. Lett. 346, 177 (2001), section 4.3.

GVB-RCI(2/4) references at GVB-PP geometries, Cartesian d functions, all electrons, the 42 lowest virtuals, and fitted
integrals. The paper's basis set is 6-31G with polarisation functions, without which there are only 34 virtuals.
The last row keeps all virtuals and freezes the core.
"""

from bond_cases import Case, correlate
from common import KCAL, Results, print_table

import gpu_localci as gl

CASE = Case("butene", 2)
DELETED = range(18 + 42, CASE.stored("start").nao)


def weak_pairs(scale: float, threshold: float) -> gl.Spheres:
    return gl.Spheres(
        pair_scale=scale, pair_population_threshold=threshold, pair_default_radius=2.0, truncate_virtuals=False
    )


LEVELS = {
    "nonlocal": ({"frozen": DELETED}, 165.1),
    "weak pairs": ({"frozen": DELETED, "local": weak_pairs(1.0, 0.8)}, 164.2),
    "nonlocal, all virtuals": ({"frozen": "auto"}, None),
}


def main() -> None:
    results, rows = Results("walter2001_butene"), []
    for level, (keywords, paper) in LEVELS.items():
        bound, apart = (
            results.get(f"{level} {s}", correlate, getattr(CASE, s), **keywords) for s in ("bound", "apart")
        )
        if not rows:
            rows.append(("GVB-RCI", "", f"{KCAL * (apart['e_ref'] - bound['e_ref']):.1f}", 153.0))
        rows.append((level, f"{bound['ncsf']:,}", f"{KCAL * (apart['e_tot'] - bound['e_tot']):.1f}", paper or ""))
        print(rows, flush=True)
    print_table(["Level", "CSFs", "De / kcal/mol", "paper"], rows)


if __name__ == "__main__":
    main()
