"""gpu-localci run: one energy from an XYZ file."""

import warnings
from argparse import Namespace
from typing import Any

import numpy as np

from gpu_localci.cli import ci_flags, molecule_flags, output_flags
from gpu_localci.errors import ConvergenceError, ConvergenceWarning
from gpu_localci.io.xyz import read_xyz
from gpu_localci.mrci import MRCI
from gpu_localci.reference.casscf import active_density
from gpu_localci.report import Report
from gpu_localci.version import __version__


def add_parser(subparsers: Any) -> None:
    """Register the subcommand."""
    parser = subparsers.add_parser(
        "run",
        help="compute the energy of one geometry",
        description="The energy of one geometry: SCF, CASSCF if an active space is given, then the CI.",
        usage="%(prog)s GEOMETRY [options]",
        epilog="Exit status: 0 done, 2 bad input, 3 not converged, 4 does not fit in memory.",
    )
    parser.add_argument("geometry", metavar="GEOMETRY", help="XYZ file, in angstrom")
    molecule_flags.add_flags(parser)
    ci_flags.add_flags(parser)
    output_flags.add_flags(parser)
    parser.set_defaults(handler=run)


def run(arguments: Namespace) -> int:
    """Check all input, then compute. Errors are raised for `main` to turn into an exit status."""
    stream = output_flags.log_stream(arguments)
    report = Report(stream, arguments.verbose)
    geometry = read_xyz(arguments.geometry)
    output_flags.check_destination(arguments, arguments.geometry)
    mol = molecule_flags.molecule(arguments, geometry, report)
    ci_flags.check_against(arguments, mol, *molecule_flags.active_size(arguments, mol))
    keywords = ci_flags.keywords(arguments)
    settings = {"geometry": arguments.geometry} | molecule_flags.settings(arguments, geometry, mol)

    report.line(f"gpu-localci {__version__}: {arguments.geometry}")
    report.line(molecule_flags.describe(mol))
    ci = None
    try:
        reference = molecule_flags.reference(arguments, mol, report)
        ci = MRCI(reference, **keywords, verbose=arguments.verbose, stdout=stream)
        _converge(ci)
    except ConvergenceError as error:
        # Written so that an earlier run's file cannot pass for this one's result.
        failure = {"converged": False, "error": str(error), "timings": _seconds(report)}
        output_flags.write_json(arguments, settings | (ci.settings() if ci else {}), failure)
        raise

    if arguments.verbose == output_flags.QUIET and arguments.json != output_flags.STDOUT:
        print(f"e_tot = {ci.e_tot:.8f}", file=stream)
    results = ci.results()
    results["timings"] = _seconds(report) | results["timings"]
    results["natural_occupations"] = (
        np.diag(active_density(reference)).tolist() if settings["cas"] else [1.0] * mol.spin
    )
    output_flags.write_json(arguments, settings | ci.settings(), results)
    return 0


def _converge(ci: MRCI) -> None:
    """Run the CI. In Python a failure to converge is a warning, as in PySCF; here it ends the command."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", ConvergenceWarning)
        try:
            ci.run()
        except ConvergenceWarning as warning:
            raise ConvergenceError(str(warning).replace("max_cycle", "--max-cycle")) from None


def _seconds(report: Report) -> dict[str, float]:
    return {stage.lower(): seconds for stage, seconds in report.seconds.items()}
