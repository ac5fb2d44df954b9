"""Tables I to III of Bochevarov, Temelso and Sherrill, J. Chem. Phys. 125, 054109 (2006), ours beside the paper's.

    python benchmarks/bochevarov2006_tables.py [constants] [curves] [--fci N] [--sampled-fci N] [--only H2,BH]

6-31G* with Cartesian d, all electrons, and symmetry-adapted orbitals. Cheap rows come first, and a script that is
run again goes on where it stopped. Full CI is run at every point up to --fci determinants. Up to
--sampled-fci it is run at eight points of the curve, and its difference from CCSD is interpolated. Beyond that,
non-parallelity errors are against CCSD, and are not the paper's quantity.
"""

import argparse
import json
from itertools import groupby
from math import comb, cos, radians, sin
from typing import Any

import numpy as np
from common import HERE, Results, print_table
from pyscf import cc, fci, gto, mp, scf, symm
from scipy.interpolate import CubicSpline
from scipy.linalg import polar

from gpu_localci.hybrid import Hybrid
from gpu_localci.spectroscopy import spectroscopic_constants

PAPER = json.loads((HERE / "bochevarov2006.json").read_text())

HYBRIDS = {
    "MP2-CCSD(I)": ("mp2", 1),
    "MP2-CCSD(II)": ("mp2", 2),
    "TCEPA": ("tcepa", 0),
    "TCEPA-CCSD(I)": ("tcepa", 1),
    "TCEPA-CCSD(II)": ("tcepa", 2),
}
SIGMA = {"A1": 1}, {"A1": 1}

# Atoms, charge, point group, and the numbers of highest occupied and lowest virtual active orbitals by irrep.
MOLECULES = {
    "H2": (("H", "H"), 0, "D2h", ({"Ag": 1}, {"B1u": 1})),
    "BeH+": (("Be", "H"), 1, "C2v", SIGMA),
    "BH": (("B", "H"), 0, "C2v", SIGMA),
    "CH+": (("C", "H"), 1, "C2v", ({"A1": 1}, {"A1": 1, "B1": 1, "B2": 1})),
    "HF": (("F", "H"), 0, "C2v", SIGMA),
    "Li2": (("Li", "Li"), 0, "D2h", ({"Ag": 1}, {"Ag": 1, "B1u": 1, "B2u": 1, "B3u": 1})),
    "H2O": (("O", "H"), 0, "Cs", ({"A'": 1}, {"A'": 1})),
    "CH4": (("C", "H"), 0, "Cs", ({"A'": 2, 'A"': 1}, {"A'": 1})),
}
EQUILIBRIUM = {"H2": 0.74, "BeH+": 1.33, "BH": 1.24, "CH+": 1.12, "HF": 0.94, "Li2": 2.75, "H2O": 0.97, "CH4": 1.09}
CONSTANTS = "e_min", "re", "we", "wexe", "be", "alpha_e", "centrifugal"

SAMPLES = 8

STEP, PAPER_STEP = 0.02, 0.005
"""Of the nine points for the constants: ours as a fraction of the bond length, and the paper's in angstrom.

The paper's needs energies to 1e-12 Eh, which PySCF's solvers are slow to reach. It is used for the TCEPA methods,
whose curves bend sharply where canonical orbitals mix: the wider grid moves their wexe by up to 3 cm-1."""


def build(name: str, distance: float) -> gto.Mole:
    """With the paper's fixed bonds and angles."""
    (first, second), charge, group, _ = MOLECULES[name]
    atoms = [(first, (0, 0, 0)), (second, (0, 0, distance))]
    length, angle, turns = {"H2O": (0.967, 107.6, [0]), "CH4": (1.086, 109.47122, [0, 120, 240])}.get(name, (0, 0, []))
    for turn in map(radians, turns):
        across = length * sin(radians(angle))
        atoms.append(("H", (across * cos(turn), across * sin(turn), length * cos(radians(angle)))))
    return gto.M(atom=atoms, basis="6-31g*", cart=True, charge=charge, symmetry=group, verbose=0)


def determinants(name: str) -> int:
    mol = build(name, 1.0)
    return comb(mol.nao, mol.nelectron // 2) ** 2


def active_orbitals(name: str, mf: Any) -> list[int]:
    labels = np.array([symm.irrep_id2name(mf.mol.groupname, irrep) for irrep in mf.get_orbsym()])
    occupied, virtual = MOLECULES[name][3]
    chosen = [np.flatnonzero((labels == irrep) & (mf.mo_occ > 0))[-count:] for irrep, count in occupied.items()]
    chosen += [np.flatnonzero((labels == irrep) & (mf.mo_occ == 0))[:count] for irrep, count in virtual.items()]
    return sorted(np.concatenate(chosen).tolist())


class Walk:
    """Energies along one bond. Each SCF and CC starts from the last, and so keeps to one solution."""

    def __init__(self, name: str, conv_tol: float) -> None:
        self.name, self.conv_tol, self.last, self.distance = name, conv_tol, None, None
        self.amplitudes = {}
        self.occupations = scf.RHF(build(name, EQUILIBRIUM[name])).run(chkfile=None).get_irrep_nelec()

    def rhf(self, distance: float) -> Any:
        if distance == self.distance:
            return self.last
        mol = build(self.name, distance)
        mf = scf.RHF(mol).set(chkfile=None, irrep_nelec=self.occupations, max_cycle=200, diis_space=12)
        mf.run(None if self.last is None else self.last.make_rdm1(), conv_tol=1e-11, conv_tol_grad=self.conv_tol * 300)
        if not mf.converged:
            raise RuntimeError(f"the RHF of {self.name} did not converge at {distance} angstrom")
        self.last, self.distance = mf, distance
        return mf

    def guess(self, method: str, mf: Any) -> tuple:
        """The last point's amplitudes in the new orbitals. From MP2's, CC2 can end on an excited solution."""
        if method not in self.amplitudes:
            return ()
        orbitals, singles, doubles = self.amplitudes[method]
        overlap, o = orbitals.T @ mf.get_ovlp() @ mf.mo_coeff, len(singles)
        holes, particles = polar(overlap[:o, :o])[0], polar(overlap[o:, o:])[0]
        turned = np.einsum("ijab,ik,jl,ac,bd->klcd", doubles, holes, holes, particles, particles, optimize=True)
        return holes.T @ singles @ particles, np.ascontiguousarray(turned)

    def energy(self, method: str, distance: float) -> float | None:
        """None if it does not converge."""
        mf = self.rhf(distance)
        if method == "MP2":
            return mp.MP2(mf).run().e_tot
        if method in HYBRIDS:
            base, level = HYBRIDS[method]
            solver = Hybrid(mf, base=base, level=level, active=active_orbitals(self.name, mf), conv_tol=self.conv_tol)
            solver.run(device="cpu")
        elif method == "FCI":
            solver = fci.FCI(mf, singlet=True).set(conv_tol=self.conv_tol, wfnsym=0, max_cycle=200, max_space=20)
            solver.kernel()
        else:
            solver = (cc.rccsd.RCCSD if method == "CC2" else cc.CCSD)(mf).set(cc2=method == "CC2", async_io=False)
            solver.set(incore_complete=True, diis_space=12, max_cycle=150, conv_tol=self.conv_tol)
            solver.run(*self.guess(method, mf), conv_tol_normt=max(1e3 * self.conv_tol, 1e-8))
            self.amplitudes[method] = mf.mo_coeff, solver.t1, solver.t2
        return float(solver.e_tot) if solver.converged else None


def energies(results: Results, name: str, distances: np.ndarray, methods: list[str], conv_tol: float) -> dict:
    """By method, with NaN for a point that did not converge."""
    walk, table = Walk(name, conv_tol), {method: [] for method in methods}
    for distance in distances:
        for method in methods:
            table[method].append(results.get(f"{method} {distance:.4f} {conv_tol:g}", walk.energy, method, distance))
    return {method: np.array(values, dtype=float) for method, values in table.items()}


def constants_rows(name: str, with_fci: bool) -> list[list[str]]:
    printed = PAPER["constants"][name]
    methods, offsets = [method for method in printed if with_fci or method != "FCI"], np.arange(-4, 5)
    results, rows = Results(f"bochevarov2006_{name}"), []

    def grid(method: str) -> tuple[tuple[float, ...], float]:
        if method.startswith("TCEPA"):
            return tuple(float(printed[method].split()[1]) + PAPER_STEP * offsets), 1e-12
        return tuple(EQUILIBRIUM[name] * (1 + STEP * offsets)), 1e-10

    curves = {}
    for (distances, conv_tol), group in groupby(sorted(methods, key=grid), grid):
        computed = energies(results, name, np.array(distances), list(group), conv_tol)
        curves |= {method: (np.array(distances), curve) for method, curve in computed.items()}
    for method in methods:
        found, cells = spectroscopic_constants(*curves[method], MOLECULES[name][0]), []
        # Our copy of the paper lacks the last number of some rows.
        for key, text in zip(CONSTANTS, [*printed[method].split(), "?.???"], strict=False):
            value = getattr(found, key) * (1e4 if key == "centrifugal" else 1)
            cells.append(f"{value:.{len(text.partition('.')[2])}f} / {text}")
        rows.append([name, method, *cells])
    return rows if with_fci else [*rows, [name, "FCI", f"not run: {determinants(name):,} determinants"]]


def nonparallelity_row(name: str, with_fci: bool, sampled: bool) -> list[str]:
    printed = PAPER["nonparallelity"][name]
    start, stop, step = printed["range"]
    distances, against = np.arange(start, stop + step / 2, step), "FCI" if with_fci else "CCSD"
    methods = list(dict.fromkeys([*printed["errors"], against]))
    curves = energies(Results(f"bochevarov2006_{name}"), name, distances, methods, 1e-8)
    if sampled and not with_fci:
        points = np.linspace(0, len(distances) - 1, SAMPLES).round().astype(int)
        full = energies(Results(f"bochevarov2006_{name}"), name, distances[points], ["FCI"], 1e-7)["FCI"]
        against = f"FCI at {SAMPLES} points"
        curves[against] = curves["CCSD"] + CubicSpline(distances[points], full - curves["CCSD"][points])(distances)
    cells = []
    for method, theirs in printed["errors"].items():
        errors = curves[method] - curves[against]
        failed = f" ({np.isnan(errors).sum()} points failed)" * bool(np.isnan(errors).any())
        cells.append(f"{np.nanmax(errors) - np.nanmin(errors):.4f}{failed} / {theirs:.4f}")
    return [name, against, *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", default=["constants", "curves"])
    parser.add_argument("--fci", type=float, default=1e5, metavar="N")
    parser.add_argument("--sampled-fci", type=float, default=5e5, metavar="N")
    parser.add_argument("--only", type=lambda text: text.split(","), default=list(MOLECULES))
    arguments = parser.parse_args()
    chosen = {name: determinants(name) <= arguments.fci for name in arguments.only}
    print("Each cell is ours / the paper's.")
    if "constants" in arguments.tables:
        rows = (row for name in chosen if name in PAPER["constants"] for row in constants_rows(name, chosen[name]))
        print_table(["Molecule", "Method", "E(min)", "re", "we", "wexe", "Be", "alpha_e", "D x 10^4"], rows)
    if "curves" in arguments.tables:
        header = ["Molecule", "Ours is against", *PAPER["nonparallelity"]["H2"]["errors"]]
        sampled = {name: determinants(name) <= arguments.sampled_fci for name in chosen}
        print_table(header, (nonparallelity_row(name, chosen[name], sampled[name]) for name in chosen))


if __name__ == "__main__":
    main()
