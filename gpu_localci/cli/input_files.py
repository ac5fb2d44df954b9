"""The input of `run`: an XYZ geometry, or the orbitals of a Molden, PySCF checkpoint or FCIDUMP file."""

import os
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from dataclasses import dataclass
from io import StringIO
from typing import Any

import h5py
from pyscf import gto

from gpu_localci.cli import molecule_flags
from gpu_localci.errors import InputError
from gpu_localci.io.fcidump import read_fcidump
from gpu_localci.io.molden import read_molden
from gpu_localci.io.pyscf_checkpoint import read_checkpoint
from gpu_localci.io.text import stream_blocks
from gpu_localci.io.xyz import Geometry, read_xyz
from gpu_localci.reference.scf import resolve_integrals
from gpu_localci.report import Report
from gpu_localci.workflows.methods import METHODS

_SHARED = ("multiplicity", "cas", "active", "point_group")
READERS: dict[str, tuple[Callable[..., Any], tuple[str, ...]]] = {
    "molden": (read_molden, (*_SHARED, "charge", "ecp")),
    "checkpoint": (read_checkpoint, (*_SHARED, "charge")),
    "fcidump": (read_fcidump, (*_SHARED, "orbsym")),
}
"""Each format with orbitals, its reader, and the flags that are passed to it."""

_FOR_FILES = ("ecp", "orbsym", "point_group")
_FOR_GEOMETRIES = ("basis", "cart", "charge", "break_bond", "reference", "active_molden", "active_cubes")
_MOLDEN = re.compile(r"^\[ *(molden format|atoms|gto|mo) *\]", re.IGNORECASE | re.MULTILINE)
_FCIDUMP = re.compile(r"[&$] *fci\b|\bnorb *=.*\bnelec *=", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Source:
    """The molecule, its active electrons and orbitals, settings for the JSON, and lines for the log.

    `stored` is the reference that the file holds, and None if one is still to be computed.
    """

    mol: gto.Mole
    active_size: tuple[int, int]
    settings: dict[str, Any]
    description: str
    stored: Any = None

    def check_method(self, name: str) -> None:
        """Raise InputError for a method that needs an SCF of its own."""
        if self.stored is not None and (METHODS[name].single_reference or name == "reference"):
            raise InputError(f"{name} does not run on stored orbitals; give an XYZ file, or choose a CI method")


def add_flags(parser: ArgumentParser) -> None:
    """Add the group "stored orbitals"."""
    text = "They are used as they are; --cas or --active chooses among them, else the partly occupied ones are active."
    add = parser.add_argument_group("stored orbitals", text).add_argument
    add("--ecp", metavar="NAME", help="for a Molden file: the basis set whose core potentials it was made with")
    add("--point-group", metavar="NAME", help="label the orbitals in D2h or a subgroup, or auto")
    add("--orbsym", type=str.lower, choices=("molpro", "pyscf"), help="for FCIDUMP (default: what the integrals obey)")


def file_format(path: str) -> str:
    """A key of READERS, or "xyz", by the content. A pipe can be read only once, so it is taken for XYZ."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK) or path.lower().endswith(".xyz"):
        return "xyz"
    if h5py.is_hdf5(path):
        return "checkpoint"
    head = "\n".join(next(stream_blocks(path), (1, []))[1])
    if _MOLDEN.search(head):
        return "molden"
    if _FCIDUMP.search(head[:10_000]):
        return "fcidump"
    # A damaged file is best described by the reader that its name suggests.
    return next((kind for kind in ("molden", "fcidump") if f".{kind}" in f".{os.path.basename(path).lower()}"), "xyz")


def load(arguments: Namespace, report: Report) -> Source:
    """Read and check the input. For stored orbitals, `arguments` loses the flags that the reader has used up."""
    path, kind = arguments.geometry, file_format(arguments.geometry)
    settings = {"geometry": path, "format": kind}
    if kind == "xyz":
        geometry = read_xyz(path)
        _refuse(arguments, _FOR_FILES, "an XYZ geometry")
        mol = molecule_flags.molecule(arguments, geometry, report)
        settings |= molecule_flags.settings(arguments, geometry, mol)
        return Source(mol, molecule_flags.active_size(arguments, mol), settings, molecule_flags.describe(mol))

    read, flags = READERS[kind]
    _refuse(arguments, [flag for flag in _FOR_FILES + _FOR_GEOMETRIES if flag not in flags], f"a {kind} file")
    keywords, log = {flag: getattr(arguments, flag) for flag in flags}, StringIO()
    given = vars(arguments)
    if kind == "molden" and (given.get("symmetry") or given.get("wfnsym") or arguments.references == "irrep"):
        keywords["point_group"] = arguments.point_group or "auto"
    if kind == "fcidump":
        for flag in ("local", "integrals", "scf_integrals", "auxbasis"):
            if given[flag] not in (None, "off", "auto", "exact"):
                words = f"--{flag.replace('_', '-')} {given[flag]}"
                raise InputError(f"{words} needs atoms and a basis set, which FCIDUMP input lacks; leave it out")
        arguments.default_local, arguments.scf_integrals = "off", "exact"
    else:
        keywords["integrals"] = arguments.scf_integrals
    stored = read(path, **keywords, stdout=log)
    mol, arguments.active, stored.verbose, stored.stdout = stored.mol, None, report.verbose, report.stream
    if arguments.max_memory:
        share = molecule_flags.REFERENCE_SHARE[resolve_integrals(mol, arguments.scf_integrals)]
        mol.max_memory = stored.max_memory = share * arguments.max_memory
    size = (sum(stored.nelecas), stored.ncas) if hasattr(stored, "ncas") else (mol.spin, mol.spin)
    settings |= molecule_flags.settings(arguments, Geometry(tuple(mol.elements), mol.atom_coords(unit="angstrom")), mol)
    settings |= keywords | {
        "basis": getattr(mol, "basis_name", None),
        "ecp": dict.fromkeys(mol.ecp, arguments.ecp or getattr(mol, "basis_name", None) or "stored"),
        "charge": mol.charge if mol.natm else None,
        "multiplicity": mol.spin + 1,
        "reference": "stored",
        "cas": list(size) if hasattr(stored, "ncas") else None,
        "point_group": mol.groupname,
        "symmetry": mol.groupname != "C1",
    }
    molecule_flags.announce_fitting(arguments, mol, Report(log))
    return Source(mol, size, settings, log.getvalue().rstrip(), stored)


def _refuse(arguments: Namespace, flags: Any, what: str) -> None:
    for flag in flags:
        if not any(getattr(arguments, flag) is unset for unset in (None, False)) and getattr(arguments, flag) != []:
            raise InputError(f"--{flag.replace('_', '-')} does not apply to {what}; leave it out")
