"""A potential energy curve from one call."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TextIO

from numpy.typing import ArrayLike
from pyscf import gto

from gpu_localci.errors import ConvergenceWarning, InputError
from gpu_localci.reference.bonds import Bond, counted_from_zero, named_bonds
from gpu_localci.report import Report
from gpu_localci.workflows.curve import Curve
from gpu_localci.workflows.geometry import Coordinate, geometry_of
from gpu_localci.workflows.methods import NO_ACTIVE_SPACE, choose_recipe
from gpu_localci.workflows.path import choose_path
from gpu_localci.workflows.scan_job import ScanJob


def scan(
    mol: gto.Mole,
    coordinate: Sequence[int] | None = None,
    values: ArrayLike | None = None,
    *,
    frames: ArrayLike | str | os.PathLike[str] | None = None,
    relax: bool = False,
    method: str | Sequence[str] | Mapping[str, Mapping[str, Any]] = "ci",
    bonds: Sequence[Sequence[int]] | None = None,
    cas: tuple[int, int] | None = None,
    reference: str = "casscf",
    scf_integrals: str = "auto",
    hold: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[[Curve], None] | None = None,
    verbose: int | None = None,
    stdout: TextIO | None = None,
    **keywords: Any,
) -> Curve:
    """The energy along a bond length, an angle or a torsion, or through given geometries.

    Orbitals are carried from point to point. A point that fails has NaN for its energy, with a
    `ConvergenceWarning` at the end, and the others go on.

    Args:
        mol: The molecule, which is not changed.
        coordinate: Two, three or four atoms, counted from 0. With `frames` it only labels them.
        values: In angstrom or degrees, in any order. By default a bond is broken, an angle changes by up to
            30 degrees, and a torsion goes full circle.
        frames: A (points, atoms, 3) array in angstrom, or an XYZ file with several geometries.
        relax: Minimise the reference's energy over all other coordinates at each point.
        method: A name, several, or a mapping from labels to keywords of their own, such as
            {"acpf": {}, "full": {"method": "acpf", "local": None}}.
        bonds: The (atom, atom, pairs) that are active. By default one pair of a scanned bond.
        cas: The active electrons and orbitals, in place of `bonds`.
        reference: "casscf", "gvb-pp", "gvb-rci", or "hf" for no active space but the open shells.
        scf_integrals: Of the reference: "exact", "df", or "auto" to choose by size.
        hold: Give a local method the same pairs, domains and numbers of PNOs at every point.
        checkpoint: A file for the finished work, or a folder for one named after the settings. The same call
            resumes from it.
        callback: Is given the curve so far after each new energy.
        verbose, stdout: As in PySCF; by default the molecule's. From 4 the calculations' own logs are printed.
        keywords: Of the methods, such as `frozen` and `local` of `MRCI`. Each method gets those that it takes.
    """
    if not isinstance(mol, gto.Mole) or not mol.natm:
        raise InputError(f"scan needs a built PySCF molecule, not {type(mol).__name__}; pass gto.M(...) or mf.mol")
    report = Report(stdout or mol.stdout, mol.verbose if verbose is None else verbose)
    scanned = None if coordinate is None else Coordinate(coordinate)  # type: ignore[arg-type]
    with counted_from_zero():
        if bonds is None and cas is None and scanned and scanned.kind == "bond" and reference != NO_ACTIVE_SPACE:
            scanned.check_atoms(geometry_of(mol))
            named: tuple[Bond, ...] = (Bond(*scanned.atoms),)
        else:
            named = named_bonds(mol, [] if bonds is None else bonds)
        recipe = choose_recipe(reference, named, cas, scf_integrals)
        path = choose_path(mol, scanned, values, frames, recipe.bonds, relax=relax)
        job = ScanJob(mol, path, recipe, method, keywords | {"hold": hold})
        curve = job.run(report, checkpoint, callback)
    if curve.errors:
        warnings.warn(curve.failure_summary(), ConvergenceWarning, stacklevel=2)
    return curve
