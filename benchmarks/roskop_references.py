"""The state-specific CASSCF references of Roskop et al. 2013, in D2h. Their orbitals are kept in results/."""

from typing import Any, NamedTuple

import numpy as np
from common import RESULTS
from pyscf import gto, mcscf, mp, scf, symm
from scipy import linalg

SP = {"Ag": 2, "B1u": 2, "B2u": 2, "B3u": 2}
SPD = {**SP, "Ag": 4, "B1g": 1, "B2g": 1, "B3g": 1}
FLUORINE_SPACES = {"ACT-1": ({}, {**SP, "Ag": 3}), "ACT-2": ({"Ag": 1}, SPD), "ACT-3": ({}, {**SPD, "Ag": 5})}
"""Closed and active orbitals by irrep. The closed ones are frozen in the CI."""

C2_SPACE = {"Ag": 1, "B1u": 1}, {"Ag": 2, "B1u": 2, "B2u": 1, "B3u": 1, "B2g": 1, "B3g": 1}


class State(NamedTuple):
    irrep: str
    spin: int


C2_STATES = {"X": State("Ag", 0), "a": State("B3u", 2), "b": State("B1g", 2), "A": State("B3u", 0)}


def _natural_orbitals(mf: Any, closed: dict[str, int], active: dict[str, int]) -> np.ndarray:
    """MP2 natural orbitals as closed, active, virtual. Canonical virtuals of a diffuse basis are a poor start."""
    mol, overlap = mf.mol, mf.get_ovlp()
    density = overlap @ sum(mp.UMP2(mf.to_uhf()).run().make_rdm1(ao_repr=True)) @ overlap
    parts = []
    for irrep, functions in zip(mol.irrep_name, mol.symm_orb, strict=True):
        turn = linalg.eigh(-functions.T @ density @ functions, functions.T @ overlap @ functions)[1]
        parts.append(np.hsplit(functions @ turn, np.cumsum([closed.get(irrep, 0), active.get(irrep, 0)])))
    return np.hstack([part[kind] for kind in range(3) for part in parts])


def _reference(name: str, mol: gto.Mole, space: tuple[dict[str, int], dict[str, int]], irrep: str) -> Any:
    """A CASCI object, not run, with the CASSCF's orbitals."""
    closed, active = space
    shape = sum(active.values()), mol.nelectron - 2 * sum(closed.values())
    if not (path := RESULTS / f"{name}.npy").exists():
        mf = scf.RHF(mol).run()
        casscf = mcscf.CASSCF(mf, *shape).set(conv_tol=1e-9, max_cycle_macro=200)
        casscf.fcisolver.wfnsym = irrep
        # An atom's lowest state of an irrep has the lowest spin here, and the penalty doubles the cost.
        if mol.natm > 1:
            casscf.fix_spin_(ss=mol.spin * (mol.spin + 2) / 4)
        if not casscf.run(_natural_orbitals(mf, closed, active)).converged:
            raise RuntimeError(f"the CASSCF of {name} did not converge")
        RESULTS.mkdir(exist_ok=True)
        np.save(path, casscf.mo_coeff)
    casci = mcscf.CASCI(scf.RHF(mol), *shape)
    casci.mo_coeff, casci.fcisolver.wfnsym = np.load(path), irrep
    return casci


def fluorine(space: str, basis: str, charge: int) -> Any:
    """F (2P) or F- (1S). Freeze its `ncore` orbitals."""
    mol = gto.M(atom="F 0 0 0", basis=basis, charge=charge, spin=charge + 1, symmetry="D2h", verbose=0)
    irrep = symm.irrep_id2name("D2h", scf.RHF(mol).run().get_wfnsym())
    return _reference(f"F{charge} {space} {basis}", mol, FLUORINE_SPACES[space], irrep)


def dicarbon(state: str, basis: str, distance: float) -> Any:
    """C2 in CAS(8,8) at a distance in angstrom. Freeze two orbitals."""
    irrep, spin = C2_STATES[state]
    atoms = [("C", (0, 0, z * distance / 2)) for z in (-1, 1)]
    mol = gto.M(atom=atoms, basis=basis, spin=spin, symmetry="D2h", verbose=0)
    return _reference(f"C2 {irrep} {spin + 1} {basis} {distance:.4f}", mol, C2_SPACE, irrep)
