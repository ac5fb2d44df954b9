"""A result in MolSSI's QCSchema, validated by QCElemental."""

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto

from gpu_localci.errors import InputError
from gpu_localci.io.output import write_atomically
from gpu_localci.reference.orbitals import read_reference
from gpu_localci.version import __version__

DEFAULT_VERSION = 1 if sys.version_info < (3, 14) else 2
"""Most programs read version 1, but QCElemental cannot validate it from Python 3.14 on."""


def to_qcschema(ci: Any, root: int = 0, *, version: int = DEFAULT_VERSION) -> dict[str, Any]:
    """A converged `MRCI` as an AtomicResult, ready for JSON. `return_result` is the energy of `root`.

    `keywords` holds the settings, and `extras` every result and the root's dipole moment, in atomic units.
    """
    check_molecule(ci.reference.mol)
    results = {"dipole": ci.dipole(root).tolist(), "root": int(root)} | ci.results()
    reference = read_reference(ci.reference, 0)
    settings = {"cas": [reference.electrons, reference.active.shape[1]]} | ci.settings()
    return atomic_result(reference.mol, reference.spin + 1, settings, results, root, version)


def write_qcschema(path: str | Path, ci: Any, root: int = 0, *, version: int = DEFAULT_VERSION) -> None:
    """Write `to_qcschema(ci, root)` as JSON, whole or not at all."""
    write_document(path, to_qcschema(ci, root, version=version))


def write_document(path: str | Path, document: Mapping[str, Any]) -> None:
    """Write an AtomicResult or a FailedOperation."""
    write_atomically(path, json.dumps(document, indent=2, allow_nan=False) + "\n")


def check_molecule(mol: gto.Mole) -> None:
    """Raise InputError if the schema cannot describe the molecule. Call it before any heavy work."""
    if not mol.natm:
        raise InputError("a QCSchema result needs atoms, which FCIDUMP input lacks; leave it out")


def atomic_result(
    mol: gto.Mole,
    multiplicity: int,
    settings: Mapping[str, Any],
    results: Mapping[str, Any],
    root: int = 0,
    version: int = DEFAULT_VERSION,
) -> dict[str, Any]:
    """The AtomicResult for any method's settings and results, both ready for JSON."""
    models, energy = _models(version), float(np.ravel(results["e_tot"])[root])
    labels = [mol.atom_pure_symbol(atom) for atom in range(mol.natm)]
    molecule = models.Molecule(
        symbols=[label.split("-")[-1] for label in labels],
        real=[bool(charge) for charge in mol.atom_charges()],
        geometry=mol.atom_coords(),
        molecular_charge=mol.charge,
        molecular_multiplicity=multiplicity,
        fix_com=True,
        fix_orientation=True,
    )
    basis = getattr(mol, "basis_name", None) or (mol.basis if isinstance(mol.basis, str) else "custom")
    specification = {
        "driver": "energy",
        "model": {"method": settings["method"], "basis": basis},
        "keywords": {"cart": bool(mol.cart), **settings},
    }
    inputs = specification if version == 1 else {"input_data": {"molecule": molecule, "specification": specification}}
    result = models.AtomicResult(
        **inputs,
        molecule=molecule,
        properties={
            "calcinfo_natom": mol.natm,
            "calcinfo_nbasis": int(mol.nao),
            "calcinfo_nalpha": (mol.nelectron + multiplicity - 1) // 2,
            "calcinfo_nbeta": (mol.nelectron - multiplicity + 1) // 2,
            "nuclear_repulsion_energy": float(mol.energy_nuc()),
            "return_energy": energy,
        },
        return_result=energy,
        extras=dict(results),
        success=True,
        provenance={"creator": "gpu_localci", "version": __version__, "routine": "gpu_localci"},
    )
    return dict(json.loads(result.serialize("json")))


def failed_operation(message: str, version: int = DEFAULT_VERSION) -> dict[str, Any]:
    """The schema's record of a calculation that did not converge."""
    error = {"error_type": "convergence_error", "error_message": message}
    return dict(json.loads(_models(version).FailedOperation(success=False, error=error).serialize("json")))


def _models(version: int) -> Any:
    from qcelemental.models import v1, v2

    if version not in (1, 2) or version < DEFAULT_VERSION:
        raise InputError(f"QCSchema version {version!r} cannot be written; use {DEFAULT_VERSION}")
    return v1 if version == 1 else v2
