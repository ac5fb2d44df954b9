"""Weak-pair SDCI of trans-4-octene against the radius multiplier.

Walter and Carter, Chem. Phys. Lett. 346, 177 (2001), Table 2: Dunning's DZP basis, all electrons, the 68 lowest
virtuals, default radius 2.0 bohr, population threshold 0.8. Our geometry is a force-field minimum, and our
integrals are fitted.
"""

from functools import cache
from typing import Any

from common import Results, molecule, print_table
from pyscf import scf

import gpu_localci as gl

VIRTUALS = 68
PAPER = {  # multiplier: CSFs, percentage of the correlation energy
    0.3: (789345, 96.45),
    0.8: (826337, 97.70),
    1.0: (978929, 98.88),
    1.3: (1219377, 99.57),
    1.6: (1404337, 99.85),
    2.0: (1677153, 99.95),
    2.5: (1899105, 99.99),
    3.0: (2042449, 99.99),
}


@cache
def reference() -> Any:
    return scf.RHF(molecule("trans-4-octene", "dzp_dunning", cart=True)).run()


def sdci(scale: float | None) -> dict[str, Any]:
    mol = reference().mol
    local = scale and gl.Spheres(pair_scale=scale, pair_default_radius=2.0, truncate_virtuals=False)
    deleted = range(mol.nelectron // 2 + VIRTUALS, mol.nao)
    return gl.MRCI(reference(), frozen=deleted, local=local, auxbasis="def2-tzvp-ri", conv_tol=1e-6).run().results()


def main() -> None:
    results = Results("walter2001_table2")
    full = results.get("nonlocal", sdci, None)
    rows = [("nonlocal", f"{full['ncsf']:,}", "2,370,753", 100, 100)]
    for scale, (count, percentage) in PAPER.items():
        ours = results.get(str(scale), sdci, scale)
        share = 100 * ours["e_corr"] / full["e_corr"]
        rows.append((scale, f"{ours['ncsf']:,}", f"{count:,}", f"{share:.2f}", f"{percentage:.2f}"))
    print_table(["`pair_scale`", "CSFs", "paper", "% of E(corr)", "paper"], rows)


if __name__ == "__main__":
    main()
