"""The flag --dry-run of `run`, and the check of the size that every run starts with."""

from argparse import ArgumentParser, Namespace
from typing import Any

from pyscf.data import elements

from gpu_localci.backend.select import select_backend
from gpu_localci.calculation import Calculation
from gpu_localci.cli import checkpoint_flag, molecule_flags, output_flags
from gpu_localci.cli.input_files import Source
from gpu_localci.dry_run import needs_orbitals, reference_bytes, sketch_reference
from gpu_localci.errors import InputError
from gpu_localci.memory import MB, Limits, describe, peak_memory, resident_memory
from gpu_localci.mrci import MRCI
from gpu_localci.options import METHODS, Options
from gpu_localci.reference.disposable import disposable
from gpu_localci.report import Report
from gpu_localci.scratch import scratch_folder
from gpu_localci.size import Size, require_room
from gpu_localci.summary import sizes
from gpu_localci.workflows.methods import method_settings, taken_by


def add_flags(parser: ArgumentParser) -> None:
    """Add the group "planning"."""
    parser.add_argument_group("planning").add_argument(
        "--dry-run", action="store_true", help="print the CSFs, the pairs and the memory needed, and stop"
    )


def check(arguments: Namespace, source: Source, method: str, keywords: dict[str, Any]) -> None:
    """Refuse, before the SCF, a CI that cannot fit."""
    scratch_folder(arguments.scratch)
    if arguments.dry_run and arguments.extrapolate:
        raise InputError("--dry-run plans one basis set; name the largest of --extrapolate with --basis instead")
    if method not in METHODS:
        if arguments.dry_run:
            raise InputError(f"--dry-run plans {', '.join(METHODS)}, but not {method}; leave it out")
        return
    options, mol, (electrons, active) = Options(**taken_by(method, keywords)), source.mol, source.active_size
    if source.stored is None:
        closed = (mol.nelectron - electrons) // 2
        frozen = elements.chemcore(mol) if arguments.frozen == "auto" else arguments.frozen
        size = Size(max(closed - frozen, 0), active, mol.nao - closed - active, electrons, mol.spin)
        limits = Limits.of(options.max_memory, options.max_device_memory, select_backend(options.device))
        paired, symmetric = molecule_flags.recipe(arguments).paired, bool(molecule_flags.states(arguments).symmetry)
        require_room(size, options, limits, paired=paired, symmetric=symmetric)


def plan(arguments: Namespace, source: Source, method: str, keywords: dict[str, Any], report: Report) -> int:
    """Do no more than what the sizes depend on, and print them."""
    taken, mol, recipe = taken_by(method, keywords), source.mol, molecule_flags.recipe(arguments)
    options, before = Options(method=method, **taken), 0.0
    if source.stored is None:
        before = resident_memory() + reference_bytes(mol, recipe)
        report.line(f"The reference needs about {describe(before)} of memory")
    if source.stored is None and not needs_orbitals(options, symmetric=bool(molecule_flags.states(arguments).symmetry)):
        # What a sketch's states would be warned of does not hold for the real ones.
        quiet = Report(report.stream, 0)
        calculation = Calculation(
            sketch_reference(mol, recipe, options), options, select_backend(options.device), quiet
        )
        quiet.verbose = report.verbose
        results = sizes(calculation, report)
    else:
        if source.stored is None:
            report.line("The size depends on the orbitals, so they are computed; --checkpoint keeps them for the run")
        reference = disposable(source.stored or checkpoint_flag.reference(arguments, mol, report, scf_only=False))
        taken |= checkpoint_flag.keywords(arguments)
        results = MRCI(reference, method=method, **taken, verbose=report.verbose, stdout=report.stream).dry_run()
        before = peak_memory()
    if arguments.r12:
        report.warn("the estimate leaves out the basis-set corrections, which size their batches by the limit")
    memory = results["memory"]
    memory["peak"] = max(memory["peak"], round(before / MB))
    if arguments.verbose > output_flags.QUIET or arguments.json != output_flags.STDOUT:
        pairs = results["pairs"]["strong"]
        print(
            f"Dry run: {results['ncsf']:,} CSFs, {pairs} pairs, about {describe(memory['peak'] * MB)} of memory",
            file=report.stream,
        )
    output_flags.write_json(arguments, source.settings | method_settings(method, keywords), {"dry_run": True} | results)
    return 0
