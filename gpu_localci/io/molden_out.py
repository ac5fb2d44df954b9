"""Orbitals written as a Molden file."""

from collections.abc import Sequence
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyscf import gto
from pyscf.tools import molden

from gpu_localci.errors import InputError
from gpu_localci.io.output import write_atomically

MAX_ANGULAR_MOMENTUM = 4


def check_molden_basis(mol: gto.Mole) -> None:
    """Raise InputError if the format cannot hold this molecule's basis set. Call it before any heavy work."""
    if not mol.nbas:
        raise InputError("a Molden file needs atoms and a basis set, which FCIDUMP input lacks; leave it out")
    highest = max(mol.bas_angular(shell) for shell in range(mol.nbas))
    if highest > MAX_ANGULAR_MOMENTUM:
        raise InputError(
            f"the Molden format ends at g functions, but this basis set has l = {highest}; "
            "use a smaller basis set, or leave out the Molden file"
        )


def write_molden(
    path: str | Path,
    mol: gto.Mole,
    coefficients: ArrayLike,
    occupations: ArrayLike,
    energies: ArrayLike | None = None,
    *,
    labels: Sequence[str] | None = None,
) -> None:
    """Write spin-free orbitals, whole or not at all.

    Args:
        coefficients: Shape (AOs, orbitals), in PySCF's order and normalisation. Any subset of the orbitals will do.
        occupations: Electrons in each orbital.
        energies: In hartree; zero if not given.
        labels: The irrep, or any other one-word name, of each orbital.
    """
    check_molden_basis(mol)
    orbitals = _real("orbitals", coefficients)
    if orbitals.ndim != 2 or len(orbitals) != mol.nao:
        raise InputError(
            f"the orbitals have shape {orbitals.shape}, but the basis set has {mol.nao} functions; "
            "give one set for both spins, with an orbital in each column"
        )
    count = orbitals.shape[1]
    columns = {
        "labels": np.array(["A"] * count if labels is None else ["_".join(str(label).split()) for label in labels]),
        "energies": np.zeros(count) if energies is None else _real("energies", energies),
        "occupations": _real("occupations", occupations),
    }
    for name, values in columns.items():
        if values.shape != (count,):
            raise InputError(f"there are {count} orbitals but {values.size} {name}; give one for each")
    if mol.cart:
        # The format normalises every Cartesian component; PySCF does not.
        orbitals = orbitals * np.sqrt(mol.intor_symmetric("int1e_ovlp").diagonal())[:, None]

    text = StringIO()
    molden.header(mol, text, ignore_h=False)
    # PySCF's own [MO] section rounds occupations to five decimals, too few for natural orbitals.
    text.write("[MO]\n")
    for orbital, label, energy, occupation in zip(
        orbitals[molden.order_ao_index(mol)].T, *columns.values(), strict=True
    ):
        text.write(f" Sym= {label}\n Ene= {energy:.10f}\n Spin= Alpha\n Occup= {occupation:.10f}\n")
        text.writelines(f"{index:5d} {value:22.14e}\n" for index, value in enumerate(orbital.tolist(), 1))
    write_atomically(path, text.getvalue())


def write_natural_orbitals(path: str | Path, ci: Any, root: int = 0) -> None:
    """Write the natural orbitals of a converged `MRCI`'s root, from the most occupied down."""
    occupations, orbitals = ci.natural_orbitals(root)
    write_molden(path, ci.reference.mol, orbitals, occupations)


def _real(name: str, values: ArrayLike) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise InputError(f"a Molden file holds only real, finite {name}; check that the calculation converged")
    return array.astype(float)
