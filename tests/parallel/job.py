"""Run by test_mpi.py under mpiexec, and imported by it for the serial energies."""

import json
import sys

from pyscf import gto, mcscf, scf

import gpu_localci as gl
from gpu_localci.backend.cpu_executor import CpuBackend
from gpu_localci.hamiltonian import Hamiltonian

CHAIN = "; ".join(f"H 0 {2.1 * n} {z}" for n in range(5) for z in (0, 0.8 + 0.02 * n))
WATER = "O 0 0 0; H 0 0.9 0.6; H 0 -0.9 0.6"
CASES = {
    "exact": (WATER, {}),
    "irreps, two roots": (WATER, {"wfnsym": "A1", "nroots": 2, "integrals": "df"}),
    "grid": (WATER, {"integrals": "pseudospectral", "grid": "coarse"}),
    "spheres": (CHAIN, {"local": gl.Spheres(), "precision": "mixed"}),
    "pno": (CHAIN, {"local": "normal", "method": "acpf"}),
}


def reference(atoms):
    mol = gto.M(atom=atoms, basis="6-31g" if atoms == WATER else "6-31g**", symmetry=atoms == WATER, verbose=0)
    return (
        mcscf.CASCI(scf.RHF(mol).run(conv_tol=1e-12), 4, 4) if atoms == WATER else mcscf.CASCI(scf.RHF(mol).run(), 2, 2)
    )


def results():
    found = {}
    for name, (atoms, keywords) in CASES.items():
        keywords = keywords | {"frozen": int(atoms == WATER), "use_symmetry": "wfnsym" in keywords}
        found[name] = gl.MRCI(reference(atoms), conv_tol=1e-11, **keywords).run().results()
    found["mrmp2"] = gl.MRMP2(reference(WATER), frozen=1).run().results()
    mol = gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="6-31g", verbose=0)
    methods = {"ci": {"conv_tol": 1e-11}, "acpf": {"local": "normal", "conv_tol": 1e-11}, "mp2": {}}
    found["scan"] = {"e_tot": gl.scan(mol, (0, 1), [1.5, 1.7, 2.0, 2.4], method=methods).results()["energies"]}
    return found


def fail(_):
    raise gl.InsufficientMemoryError("this rank is full")


if __name__ == "__main__":
    from mpi4py import MPI

    if sys.argv[1:] == ["fail"] and MPI.COMM_WORLD.rank == 1:
        Hamiltonian.load = fail
    # Ranks with different room would by themselves cut the work into different batches.
    CpuBackend.batch_size = 3000 * (1 + MPI.COMM_WORLD.rank)
    gl.use_mpi()
    print(json.dumps(results()))
