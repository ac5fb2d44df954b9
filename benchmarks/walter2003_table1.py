"""Local SDCI of butane against the size of the virtual domains.

Walter, Venkatnathan and Carter, J. Chem. Phys. 118, 8127 (2003), Table I: all electrons, Cartesian d functions.
The table uses fitted integrals. A second one checks 6-31G** with exact integrals against PySCF's CISD, projected
onto the same pairs and domains.
"""

from functools import lru_cache
from typing import Any

from common import Results, molecule, print_table
from pyscf import scf

import gpu_localci as gl

BASES = ("6-31g", "6-31g**", "6-311g", "6-311g**")
PAPER = {  # PAO scale: (mean domain size, percentage of the correlation energy) in each basis
    0.4: ((24.3, 97.5), (38.7, 97.7), (33.8, 94.6), (49.3, 96.2)),
    0.56: ((25.2, 97.6), (41.7, 97.9), (35.6, 94.7), (52.3, 96.4)),
    0.64: ((27.4, 97.7), (47.1, 98.1), (38.4, 95.0), (58.6, 96.8)),
    0.76: ((28.6, 97.8), (48.2, 98.1), (39.3, 95.0), (59.6, 96.8)),
    0.88: ((31.3, 98.0), (49.3, 98.2), (43.9, 95.3), (61.2, 96.8)),
    1.08: ((33.0, 98.2), (56.1, 98.5), (46.3, 95.5), (70.8, 97.1)),
    1.3: ((35.2, 98.9), (58.8, 98.8), (48.5, 95.6), (74.2, 97.2)),
    1.6: ((39.2, 99.1), (65.5, 98.9), (53.3, 95.6), (81.3, 97.4)),
    2.0: ((44.1, 99.3), (75.5, 99.1), (61.8, 96.8), (94.4, 97.8)),
    "weak pairs only": ((56, 99.4), (110, 99.3), (82, 97.2), (136, 98.0)),
}
PROJECTED_CISD = {
    "nonlocal": -0.57295792,
    "weak pairs only": -0.57079197,
    0.4: -0.56158577,
    0.88: -0.56217888,
    2.0: -0.56457895,
}


@lru_cache(maxsize=1)
def reference(basis: str) -> Any:
    return scf.RHF(molecule("butane", basis, cart=True)).run(conv_tol=1e-11)


def sdci(basis: str, scale: float | str, **keywords: Any) -> dict[str, Any]:
    named = {"nonlocal": None, "weak pairs only": gl.Spheres(truncate_virtuals=False)}
    local = named[scale] if isinstance(scale, str) else gl.Spheres(pao_scale=scale)
    return gl.MRCI(reference(basis), local=local, conv_tol=1e-7, **keywords).run().results()


def main() -> None:
    results = Results("walter2003_table1")
    cells: dict[float | str, list[str]] = {scale: [] for scale in PAPER}
    for column, basis in enumerate(BASES):
        runs = {s: results.get(f"{basis} {s}", sdci, basis, s, auxbasis="def2-svp-ri") for s in ("nonlocal", *PAPER)}
        for scale, paper in PAPER.items():
            size, share = (
                runs[scale]["pairs"]["mean_domain_size"],
                100 * runs[scale]["e_corr"] / runs["nonlocal"]["e_corr"],
            )
            cells[scale] += [f"{size:.1f} ({paper[column][0]})", f"{share:.1f} ({paper[column][1]})"]
    header = ["`pao_scale`", *(text for basis in BASES for text in (f"{basis.upper()} size", "%"))]
    print_table(header, [(scale, *row) for scale, row in cells.items()])

    rows = []
    for scale, expected in PROJECTED_CISD.items():
        energy = results.get(f"exact {scale}", sdci, "6-31g**", scale, integrals="exact")["e_corr"]
        rows.append((scale, f"{energy:.8f}", f"{expected:.8f}", f"{energy - expected:.0e}"))
    print_table(["`pao_scale`", "E(corr)", "projected CISD", "difference"], rows)


if __name__ == "__main__":
    main()
