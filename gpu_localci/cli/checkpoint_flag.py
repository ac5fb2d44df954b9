"""The flag --checkpoint of `run`, and the SCF or CASSCF that it keeps besides the CI's own stages."""

import os
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from typing import Any

from pyscf import gto

from gpu_localci.cli import molecule_flags
from gpu_localci.errors import InputError
from gpu_localci.options import METHODS
from gpu_localci.reference.arrays import to_arrays
from gpu_localci.reference.state_casscf import restore_for
from gpu_localci.report import Report
from gpu_localci.restart.checkpoint import check_settings, keep, open_records


def add_flags(parser: ArgumentParser) -> None:
    """Add the group "restarts"."""
    parser.add_argument_group("restarts").add_argument(
        "--checkpoint", metavar="PATH", help="keep the finished work in this file; the same command then resumes"
    )


def check(arguments: Namespace, method: str) -> dict[str, str]:
    """The file by its flag, if there is one. Raises InputError for a method that cannot resume."""
    if arguments.checkpoint is None:
        return {}
    if method not in METHODS:
        raise InputError(f"{method} cannot be resumed, so --checkpoint has no effect; leave it out")
    return {} if os.path.isdir(arguments.checkpoint) else {"--checkpoint": arguments.checkpoint}


def keywords(arguments: Namespace) -> dict[str, str]:
    """For the method."""
    return {} if arguments.checkpoint is None else {"checkpoint": arguments.checkpoint}


def reference(arguments: Namespace, mol: gto.Mole, report: Report, *, scf_only: bool) -> Any:
    """`molecule_flags.reference` from the checkpoint, or else computed and put there."""
    if arguments.checkpoint is None:
        return molecule_flags.reference(arguments, mol, report, scf_only=scf_only)
    recipe, states = molecule_flags.recipe(arguments), molecule_flags.states(arguments)
    records = open_records(arguments.checkpoint, mol)
    settings = asdict(states) | {
        "reference": recipe.kind,
        "break_bond": [str(bond) for bond in recipe.bonds],
        "cas": recipe.cas,
        "scf_integrals": recipe.integrals,
        "multiplicity": mol.spin + 1,
    }
    if "reference" in records:
        check_settings(records, records["reference"].notes, settings)
        report.line(f"The reference orbitals come from {records.path}")
        return restore_for(states, recipe, mol, records["reference"].arrays)
    result = molecule_flags.reference(arguments, mol, report)
    # A file that a Python call wrote stays as it is until the CI has checked it.
    if not records:
        keep(records, "reference", settings, to_arrays(result), report)
    return result
