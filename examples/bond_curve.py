"""Break the bond of lithium hydride with local MR-ACPF and with CCSD, and compare both with full CI.

To divide the points over ranks: mpiexec -n 2 python bond_curve.py --mpi
"""

import sys

from pyscf import gto

import gpu_localci as gl

if "--mpi" in sys.argv:
    gl.use_mpi()

mol = gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="6-31g", verbose=0)
curve = gl.scan(mol, (0, 1), [1.3, 1.6, 2.2, 3.0, 4.0], method=["acpf", "ccsd", "fci"], local="normal")
print(curve.table(against="fci"))
