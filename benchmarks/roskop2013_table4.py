"""Table 4 of Roskop et al. 2013: De, Te and Re of four states of C2, ours beside the paper's.

    python benchmarks/roskop2013_table4.py [--cases aDZ:X,aDZ:a,...] [--gamma 1.0] [--point ANGSTROM]

MRCI on a state-specific full-valence CASSCF in D2h, with 1s frozen. A state takes six points near its minimum and one
at 6 angstrom, the paper's last. A script that is run again goes on where it stopped. --point computes one energy.
"""

import argparse

import numpy as np
from common import KCAL, Results, print_table
from pyscf import gto, mcscf, scf

import gpu_localci as gl
from gpu_localci.spectroscopy import spectroscopic_constants
from gpu_localci.spectroscopy.units import WAVENUMBER

BASES = {"aDZ": "aug-cc-pvdz", "aTZ": "aug-cc-pvtz"}
STATES = {"X": (0, "Ag"), "a": (2, "B3u"), "b": (2, "B1g"), "A": (0, "B3u")}
"""Twice the spin, and the irrep."""

CORE, VALENCE = {"Ag": 1, "B1u": 1}, {"Ag": 2, "B1u": 2, "B2u": 1, "B3u": 1, "B2g": 1, "B3g": 1}
FAR = 6.0
METHODS = "MRCI", "+ [2]R12", "+ [2]R12 + [2]S"

# De in kcal/mol, Te in cm-1 and Re in angstrom, for each of METHODS.
PAPER = {
    "aDZ:X": ((129.9, 0, 1.274), (138.6, 0, 1.262), (142.8, 0, 1.251)),
    "aDZ:a": ((130.1, -25.3, 1.344), (137.7, 269.1, 1.331), (140.4, 711.0, 1.321)),
    "aDZ:b": ((115.1, 5198.7, 1.399), (122.4, 5609.7, 1.388), (124.5, 6299.8, 1.377)),
    "aDZ:A": ((106.7, 8153.5, 1.351), (115.3, 8086.7, 1.339), (118.0, 8574.2, 1.329)),
    "aTZ:X": ((140.6, 0, 1.253), (144.2, 0, 1.249), (144.7, 0, 1.247)),
}
ALLOWED = 0.3, 30, 0.002


def casscf(case: str, distance: float) -> mcscf.mc1step.CASSCF:
    """From the ROHF of the highest spin, which occupies every valence orbital at any distance."""
    basis, state = case.split(":")
    spin, irrep = STATES[state]
    mol = gto.M(atom=f"C 0 0 0; C 0 0 {distance}", basis=BASES[basis], symmetry="D2h", spin=8, verbose=0)
    occupations = {name: (count + CORE.get(name, 0), CORE.get(name, 0)) for name, count in VALENCE.items()}
    start = scf.ROHF(mol).set(irrep_nelec=occupations | {"Au": (0, 0), "B1g": (0, 0)}, chkfile=None).run()
    mol.spin = spin
    mc = mcscf.CASSCF(start, 8, (4 + spin // 2, 4 - spin // 2)).set(conv_tol=1e-10, max_cycle_macro=100)
    mc.fcisolver.wfnsym = irrep
    mc.fix_spin_(ss=spin / 2 * (spin / 2 + 1)).run(start.mo_coeff)
    if not mc.converged:
        raise RuntimeError(f"the CASSCF of {case} did not converge at {distance} angstrom")
    return mc


def point(case: str, distance: float, gamma: float) -> dict[str, float]:
    mc = casscf(case, distance)
    ci = gl.MRCI(mc, frozen=2, wfnsym=STATES[case[-1]][1], references="irrep", conv_tol=1e-8).run()
    if not ci.converged:
        raise RuntimeError(f"the MRCI of {case} did not converge at {distance} angstrom")
    r12 = gl.R12(ci, frozen=2, gamma=gamma).run()
    energies = np.cumsum([ci.e_tot, r12.e_r12, r12.e_singles]).tolist()
    return {"CASSCF": mc.e_tot, **dict(zip(METHODS, energies, strict=True))}


def rows(results: Results, case: str, gamma: float) -> list[list[str]]:
    def curve(name: str) -> list[tuple[float, float, float]]:
        """The lowest energy, the far one and Re, by method."""
        distances = PAPER[name][1][2] + 0.03 * (np.arange(6) - 2.5)
        *near, far = (results.get(f"{name} {r:.4f} {gamma}", point, name, r, gamma) for r in (*distances, FAR))
        fits = (spectroscopic_constants(distances, [each[method] for each in near], ("C", "C")) for method in METHODS)
        return [(fit.e_min, far[method], fit.re) for method, fit in zip(METHODS, fits, strict=True)]

    table, ground = [], curve(case[:-1] + "X")
    for method, (e_min, far, re), (zero, _, _), theirs in zip(METHODS, curve(case), ground, PAPER[case], strict=True):
        ours = (far - e_min) * KCAL, (e_min - zero) * WAVENUMBER, re
        cells = [f"{a:.{digits}f} / {b}" for a, b, digits in zip(ours, theirs, (2, 1, 4), strict=True)]
        table.append([case, method, *cells, "yes" if (abs(np.subtract(ours, theirs)) <= ALLOWED).all() else "no"])
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", type=lambda text: text.split(","), default=list(PAPER))
    parser.add_argument("--gamma", type=float, default=1.0, help="the exponent that fits the paper's fluorine tables")
    parser.add_argument("--point", type=float, metavar="ANGSTROM")
    arguments, results = parser.parse_args(), Results("roskop2013_table4")
    if arguments.point:
        case, gamma = arguments.cases[0], arguments.gamma
        print(results.get(f"{case} {arguments.point:.4f} {gamma}", point, case, arguments.point, gamma))
        return
    print("Each cell is ours / the paper's.")
    header = ["Case", "Method", "De / kcal/mol", "Te / cm-1", "Re / angstrom", "Within 0.3, 30 and 0.002"]
    print_table(header, (row for case in arguments.cases for row in rows(results, case, arguments.gamma)))


if __name__ == "__main__":
    main()
