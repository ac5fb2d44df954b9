"""gpu-localci run: one energy from an XYZ file or from stored orbitals."""

from argparse import Namespace
from typing import Any

import numpy as np
from pyscf import gto

from gpu_localci.cli import (
    checkpoint_flag,
    ci_flags,
    correction_flags,
    dry_run_flag,
    export_flags,
    input_files,
    molecule_flags,
    output_flags,
    picture_flags,
    properties,
    state_flags,
)
from gpu_localci.errors import ConvergenceError, InputError
from gpu_localci.reference.casscf import active_density
from gpu_localci.reference.disposable import disposable
from gpu_localci.report import Report
from gpu_localci.version import __version__
from gpu_localci.workflows.methods import METHODS, check_methods, method_settings, recipe_keywords, run_method
from gpu_localci.workflows.pictures import plot_pairs


def add_parser(subparsers: Any) -> None:
    """Register the subcommand."""
    parser = subparsers.add_parser(
        "run",
        help="compute the energy of one geometry",
        description="The energy of one geometry: SCF, CASSCF if an active space is given, then the CI.",
        usage="%(prog)s GEOMETRY [options]",
        epilog="Exit status: 0 done, 2 bad input, 3 not converged, 4 does not fit in memory.",
    )
    parser.add_argument(
        "geometry", metavar="GEOMETRY", help="XYZ file, in angstrom; or a Molden, PySCF checkpoint or FCIDUMP file"
    )
    molecule_flags.add_flags(parser)
    input_files.add_flags(parser)
    ci_flags.add_flags(parser)
    state_flags.add_flags(parser)
    correction_flags.add_flags(parser)
    properties.add_flags(parser)
    picture_flags.add_flags(parser)
    export_flags.add_flags(parser)
    checkpoint_flag.add_flags(parser)
    dry_run_flag.add_flags(parser)
    output_flags.add_flags(parser)
    parser.set_defaults(handler=run)


def run(arguments: Namespace) -> int:
    """Check all input, then compute. Errors are raised for `main` to turn into an exit status."""
    stream = output_flags.log_stream(arguments)
    report = Report(stream, arguments.verbose)
    source = input_files.load(arguments, report)
    mol, settings = source.mol, source.settings
    ci_flags.check_against(arguments, mol, *source.active_size)
    method, keywords = _method(arguments, mol)
    source.check_method(method)
    properties.check(arguments, method)
    scf_only = METHODS[method].single_reference
    active = mol.spin if scf_only else source.active_size[1]
    pictures = picture_flags.check(arguments, mol, active=active, local=keywords.get("local") is not None)
    files = export_flags.check(arguments, mol, method) | correction_flags.check(arguments, source, method, keywords)
    output_flags.check_destination(
        arguments, arguments.geometry, pictures | files | checkpoint_flag.check(arguments, method)
    )
    dry_run_flag.check(arguments, source, method, keywords)
    if scf_only:
        settings |= {"reference": "hf", "cas": None}

    report.line(f"gpu-localci {__version__}: {arguments.geometry}")
    report.line(source.description)
    if arguments.dry_run:
        return dry_run_flag.plan(arguments, source, method, keywords, report)
    try:
        reference = disposable(source.stored or checkpoint_flag.reference(arguments, mol, report, scf_only=scf_only))
        # Before the CI, so that a poor active space can be seen without waiting for it.
        picture_flags.write_orbitals(arguments, reference)
        outcome = run_method(method, reference, keywords | checkpoint_flag.keywords(arguments), report)
        corrected = correction_flags.apply(arguments, mol, outcome, method, keywords, report)
    except ConvergenceError as error:
        message = str(error).replace("max_cycle", "--max-cycle")
        # Written so that an earlier run's file cannot pass for this one's result.
        failure = {"converged": False, "error": message, "timings": _seconds(report)}
        output_flags.write_json(arguments, settings | method_settings(method, keywords), failure)
        export_flags.write_failure(arguments, message)
        raise ConvergenceError(message) from None

    settings, results = settings | corrected.settings, dict(corrected.results)
    results["timings"] = _seconds(report) | results.get("timings", {})
    results["natural_occupations"] = _occupations(reference) if settings["cas"] else [1.0] * mol.spin
    if arguments.properties:
        results |= properties.compute(outcome.solver, report)
    if arguments.verbose == output_flags.QUIET and arguments.json != output_flags.STDOUT:
        for name in filter(results.__contains__, ("e_tot", "e_extrapolated")):
            print(name, "=", *(f"{energy:.8f}" for energy in np.ravel(results[name])), file=stream)
    output_flags.write_json(arguments, settings, results)
    export_flags.write(arguments, mol, outcome)
    if arguments.pair_map is not None:
        plot_pairs(outcome.solver, arguments.pair_map)
    return 0


def _method(arguments: Namespace, mol: gto.Mole) -> tuple[str, dict[str, Any]]:
    """The method's name and keywords, checked against the molecule and the reference."""
    keywords = ci_flags.keywords(arguments)
    name = keywords.pop("method", ci_flags.DEFAULT_METHOD)
    check_methods([name], keywords, spin=mol.spin)
    if METHODS[name].single_reference:
        unused = {"--cas": arguments.cas, "--reference": arguments.reference not in (None, "hf")}
        unused["--break-bond"] = "bonds" not in METHODS[name].keywords and arguments.break_bond
        if flag := next((flag for flag, given in unused.items() if given), None):
            raise InputError(f"{flag} has no effect on {name}, which runs on RHF or ROHF orbitals; leave it out")
    return name, recipe_keywords(molecule_flags.recipe(arguments)) | keywords


def _occupations(reference: Any) -> list[float] | None:
    """Stored orbitals come without a CI vector."""
    return None if reference.ci is None else np.diag(active_density(reference)).tolist()


def _seconds(report: Report) -> dict[str, float]:
    return {stage.lower(): seconds for stage, seconds in report.seconds.items()}
