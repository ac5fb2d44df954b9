"""A bond dissociation energy from one call."""

import os
from collections.abc import Sequence
from typing import Any, TextIO

from pyscf import gto

from gpu_localci.errors import InputError
from gpu_localci.reference.bonds import counted_from_zero, named_bonds
from gpu_localci.reference.recipe import Recipe
from gpu_localci.report import Report
from gpu_localci.workflows.bde_job import BondJob
from gpu_localci.workflows.bde_result import BondEnergy
from gpu_localci.workflows.bde_run import BondRun
from gpu_localci.workflows.bde_thermal import LEVEL, ThermalLevel


def bde(
    mol: gto.Mole,
    bond: Sequence[int],
    *,
    method: str = "ci",
    reference: str = "casscf",
    approach: str = "supermolecule",
    fragment_multiplicities: Sequence[int] | None = None,
    relax: bool = True,
    thermal: str | None = LEVEL,
    temperature: float = ThermalLevel.temperature,
    frequency_scale: float = ThermalLevel.frequency_scale,
    scf_integrals: str = "auto",
    checkpoint: str | os.PathLike[str] | None = None,
    verbose: int | None = None,
    stdout: TextIO | None = None,
    **keywords: Any,
) -> BondEnergy:
    """De, D0 and the enthalpy of breaking a bond.

    Args:
        mol: The intact molecule, which is not changed.
        bond: (atom, atom, pairs), with atoms counted from 0, or (atom, atom) for a single bond.
        method: As for `MRCI`, or "reference" for the CASSCF or GVB alone.
        reference: "casscf", "gvb-pp" or "gvb-rci".
        approach: "supermolecule" computes the fragments together, far apart. "fragments" computes each alone,
            which needs a size-extensive method such as "acpf".
        fragment_multiplicities: Of the fragment with the bond's first atom, and of the other. By default they
            are the high-spin states that the bond leads to. For others, the supermolecule approach subtracts
            each fragment's splitting between the two states.
        relax: Minimise the reference's energy for the molecule and for each fragment. False takes the geometry
            as it is, and pulls it apart rigidly.
        thermal: "METHOD/BASIS" for the zero-point and thermal energies, with "hf" or a functional; None for De alone.
        temperature: Of the enthalpy, in kelvin.
        frequency_scale: A factor for the harmonic frequencies.
        scf_integrals: Of the reference: "exact", "df", or "auto" to choose by size.
        checkpoint: A file for the finished stages. The same call resumes from it.
        verbose, stdout: As in PySCF; by default the molecule's.
        keywords: Of the method, such as `frozen` and `local` of `MRCI`.

    Raises:
        ConvergenceError: If any stage does not converge.
    """
    if not isinstance(mol, gto.Mole) or not mol.natm:
        raise InputError(f"bde needs a built PySCF molecule, not {type(mol).__name__}; pass gto.M(...) or mf.mol")
    report = Report(stdout or mol.stdout, mol.verbose if verbose is None else verbose)
    with counted_from_zero():
        job = BondJob(
            mol=mol,
            recipe=Recipe(kind=reference, bonds=named_bonds(mol, [bond]), integrals=scf_integrals),
            method=method,
            keywords=keywords,
            approach=approach,
            multiplicities=fragment_multiplicities,
            relax=relax,
            thermal=None if thermal is None else ThermalLevel(thermal, temperature, frequency_scale),
        )
        result = BondRun(job, report, checkpoint).result()
    report.line(f"\n{result.table()}")
    return result
