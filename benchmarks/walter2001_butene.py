"""De of the double bond of trans-2-butene: Walter and Carter, Chem. Phys. Lett. 346, 177 (2001), section 4.3.

GVB-RCI(2/4) references at GVB-PP geometries, Cartesian d functions, all electrons, the 42 lowest virtuals, and fitted
integrals. The paper's basis set is 6-31G with polarisation functions, without which there are only 34 virtuals.
The fragments have either their GVB-PP geometry or that of the ROHF triplet; the paper does not say which it used.
Another basis set, such as 6-31g*, may be named; it is used at the same geometries.
"""

import sys

from bond_cases import Case, correlate
from common import KCAL, Results, print_table

import gpu_localci as gl

CASE = Case("butene", 2, *sys.argv[1:2])
DELETED = range(18 + 42, CASE.stored("start").nao)
WEAK_PAIRS = gl.Spheres(pair_scale=1.0, pair_default_radius=2.0, truncate_virtuals=False)
LEVELS = {"nonlocal": (None, 165.1), "weak pairs": (WEAK_PAIRS, 164.2)}


def main() -> None:
    results, rows = Results(f"walter2001_butene_{CASE.basis.replace('*', 's')}"), []
    for level, (local, paper) in LEVELS.items():
        bound, *apart = (
            results.get(f"{level} {stage}", correlate, getattr(CASE, stage), frozen=DELETED, local=local)
            for stage in ("bound", "apart", "high_spin")
        )
        for name, key, figure in [("GVB-RCI", "e_ref", 153.0)] * (not rows) + [(level, "e_tot", paper)]:
            rows.append((name, *(f"{KCAL * (far[key] - bound[key]):.1f}" for far in apart), figure))
    print_table(["De / kcal/mol", "GVB-PP fragments", "triplet fragments", "paper"], rows)


if __name__ == "__main__":
    main()
