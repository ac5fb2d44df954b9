"""Running OpenMolcas's MRCI on PySCF orbitals, as a peer for timing."""

import os
import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto


def driver() -> list[str] | None:
    """The command that starts OpenMolcas, or None if it is not installed."""
    script = shutil.which("pymolcas")
    if script is None:
        return None
    # Debian's script needs the system's Python packages, whichever environment is active.
    return ["/usr/bin/python3", script] if script == "/usr/bin/pymolcas" else [script]


def _gateway(mol: gto.Mole) -> str:
    """Each atom with PySCF's own contraction written out, so that the orbitals carry over."""
    lines = ["&GATEWAY"]
    for atom in range(mol.natm):
        symbol = mol.atom_symbol(atom)
        shells = mol._basis[symbol]
        highest = max(shell[0] for shell in shells)
        lines += ["Basis set", f"{symbol}.own{atom}.... / inline", f"{mol.atom_charge(atom)}. {highest}"]
        for momentum in range(highest + 1):
            blocks = [np.array(shell[1:]) for shell in shells if shell[0] == momentum]
            exponents = np.unique(np.concatenate([block[:, 0] for block in blocks]))[::-1]
            matrix = np.hstack([(exponents[:, None] == block[:, 0]) @ block[:, 1:] for block in blocks])
            lines += [f"{len(matrix)} {matrix.shape[1]}", *map(str, exponents)]
            lines += [" ".join(map(str, row)) for row in matrix]
        lines += [
            f"{symbol}{atom + 1} " + " ".join(f"{x:.12f}" for x in mol.atom_coord(atom)),
            "End of basis",
        ]
    return "\n".join(lines)


def _orbital_file(mol: gto.Mole, orbitals: np.ndarray) -> str:
    """OpenMolcas orders an atom's functions by angular momentum, component, then contraction."""
    keys = [
        (mol.bas_atom(shell), mol.bas_angular(shell), component)
        for shell in range(mol.nbas)
        for _ in range(mol.bas_nctr(shell))
        for component in range(2 * mol.bas_angular(shell) + 1)
    ]
    count = len(keys)
    lines = [
        "#INPORB 2.2",
        "#INFO",
        "* from PySCF",
        f"{0:8d}{1:8d}{0:8d}",
        f"{count:8d}",
        f"{count:8d}",
        "#ORB",
    ]
    for number, orbital in enumerate(orbitals[sorted(range(count), key=keys.__getitem__)].T, 1):
        lines.append(f"* ORBITAL{1:5d}{number:5d}")
        lines += ["".join(f" {x:21.14E}" for x in orbital[n : n + 5]) for n in range(0, count, 5)]
    return "\n".join(lines) + "\n"


def run_mrci(casci: Any, frozen: int) -> dict[str, float]:
    """The energy, and the seconds for the integral transformation, coupling coefficients and CI."""
    mol = casci.mol
    correlated = f"""&MOTRA
LumOrb
Frozen = {frozen}
&GUGA
Electrons = {mol.nelectron - 2 * frozen}
Spin = {mol.spin + 1}
Inactive = {casci.ncore - frozen}
Active = {casci.ncas}
CiAll = 1
NonInteract
&MRCI
SDCI
"""
    return _timed(_gateway(mol) + "\n&SEWARD\nNoCholesky\n", correlated, _orbital_file(mol, casci.mo_coeff))


def run_dicarbon(basis: str, distance: float) -> dict[str, float]:
    """The same for C2's X state in D2h, on OpenMolcas's own CAS(8,8) orbitals, with references of its irrep."""
    core, valence = "1 0 0 0 1 0 0 0", "2 1 1 0 2 1 1 0"
    preparation = f"""&GATEWAY
Coord
2

C 0 0 {distance / 2}
C 0 0 {-distance / 2}
Basis = {basis}
Group = X Y Z
&SEWARD
NoCholesky
&RASSCF
Nactel = 8 0 0
Inactive = {core}
Ras2 = {valence}
>>> COPY $Project.RasOrb INPORB
"""
    correlated = f"""&MOTRA
LumOrb
Frozen = {core}
&GUGA
Electrons = 8
Spin = 1
Inactive = 0 0 0 0 0 0 0 0
Active = {valence}
CiAll = 1
NonInteract
&MRCI
SDCI
"""
    return _timed(preparation, correlated)


def _timed(preparation: str, correlated: str, orbitals: str | None = None) -> dict[str, float]:
    """Run two inputs in one work folder, and time the second."""
    command = driver()
    with tempfile.TemporaryDirectory() as folder:
        settings = {
            "MOLCAS_WORKDIR": folder,
            "MOLCAS_PROJECT": "peer",
            "MOLCAS_MEM": "8000",
            "MOLCAS_KEEP_WORKDIR": "YES",
        }
        environment = {"MOLCAS": "/usr/share/openmolcas"} | dict(os.environ) | settings

        def run(text: str) -> str:
            Path(folder, "job.input").write_text(text)
            done = subprocess.run(
                [*(command or ()), "job.input"], cwd=folder, env=environment, capture_output=True, text=True
            )
            if done.returncode:
                raise RuntimeError(f"OpenMolcas failed:\n{done.stdout[-3000:]}{done.stderr}")
            return done.stdout

        run(preparation)
        if orbitals is not None:
            Path(folder, "peer", "INPORB").write_text(orbitals)
        start = time.perf_counter()
        output = run(correlated)
        seconds = time.perf_counter() - start
    return {"seconds": seconds, "e_tot": float(re.findall(r"CI ENERGY:\s+(\S+)", output)[-1])}
