"""Molecules and stored references that several test files use. See data/README.md for their origin."""

import json
from pathlib import Path

import numpy as np
from pyscf import gto, mcscf, scf

DATA = Path(__file__).parent / "data"
OPENMOLCAS = {case["name"]: case for case in json.loads((DATA / "mrci_openmolcas.json").read_text())}
WATER = "O 0 0 0; H 0 1.186034 0.918326; H 0 -0.759062 0.587729"


def molecule(atoms, basis, **keywords):
    """`atoms` is PySCF's geometry text, or the name of a file in data/geometries."""
    atoms = str(DATA / "geometries" / atoms) if atoms.endswith(".xyz") else atoms
    return gto.M(atom=atoms, basis=basis, verbose=0, **keywords)


def hartree_fock(atoms, basis, **keywords):
    return scf.RHF(molecule(atoms, basis, **keywords)).run(conv_tol=1e-11)


def stored_casci(name):
    """A CASCI object, not run, that holds the orbitals of an OpenMolcas case."""
    case = OPENMOLCAS[name]
    mol = molecule(case.get("atom") or case["geometry"], case["basis"], charge=case["charge"], spin=case["spin"])
    casci = mcscf.CASCI(scf.RHF(mol), case["ncas"], case["nelecas"])
    casci.mo_coeff = np.load(DATA / case["orbitals"])
    return casci
