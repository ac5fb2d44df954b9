"""gpu-localci bde: the energy of breaking one bond."""

import re
from argparse import ArgumentTypeError, BooleanOptionalAction, Namespace
from typing import Any

from gpu_localci.cli import ci_flags, molecule_flags, output_flags, values
from gpu_localci.errors import ConvergenceError, InputError
from gpu_localci.io.xyz import read_xyz
from gpu_localci.report import Report
from gpu_localci.version import __version__
from gpu_localci.workflows.bde_job import APPROACHES, BondJob
from gpu_localci.workflows.bde_run import BondRun
from gpu_localci.workflows.bde_thermal import LEVEL, ThermalLevel

OFF = "off"


def add_parser(subparsers: Any) -> None:
    """Register the subcommand."""
    parser = subparsers.add_parser(
        "bde",
        help="compute a bond dissociation energy",
        description="De, D0 and the enthalpy of breaking the bond named by --break-bond.",
        usage="%(prog)s GEOMETRY --break-bond BOND [options]",
        epilog="Exit status: 0 done, 2 bad input, 3 not converged, 4 does not fit in memory.",
    )
    parser.add_argument("geometry", metavar="GEOMETRY", help="XYZ file of the intact molecule, in angstrom")
    add = parser.add_argument_group("bond energy").add_argument
    add(
        "--bond",
        type=values.bond,
        action="append",
        dest="break_bond",
        default=[],
        metavar="BOND",
        help="as --break-bond",
    )
    add(
        "--approach",
        type=str.lower,
        choices=APPROACHES,
        default=APPROACHES[0],
        help="the fragments together and far apart, or each alone, which needs --method acpf (default: %(default)s)",
    )
    add(
        "--fragment-multiplicities",
        type=_multiplicities,
        metavar="M1,M2",
        help="of the fragments with the bond's first and second atom (default: the high spins that the bond leads to)",
    )
    add("--relax", action=BooleanOptionalAction, default=True, help="relax the molecule and fragments (default: on)")
    add(
        "--thermal",
        type=str.lower,
        default=LEVEL,
        metavar="METHOD/BASIS",
        help=f"level of the frequencies, hf or a functional; {OFF} for De alone (default: %(default)s)",
    )
    add("--temperature", type=values.positive_number, metavar="KELVIN", help="of the enthalpy (default: 298.15)")
    add("--frequency-scale", type=values.positive_number, metavar="FACTOR", help="for the frequencies (default: 1)")
    add("--checkpoint", metavar="PATH", help="keep finished stages in this file, and resume from it")
    molecule_flags.add_flags(parser)
    ci_flags.add_flags(parser)
    output_flags.add_flags(parser)
    parser.set_defaults(handler=bde)


def bde(arguments: Namespace) -> int:
    """Check all input, then compute."""
    stream = output_flags.log_stream(arguments)
    report = Report(stream, arguments.verbose)
    job, settings = _prepare(arguments, report)
    run = BondRun(job, report, arguments.checkpoint)
    report.line(f"gpu-localci {__version__}: {arguments.geometry}, bond {job.bond}")
    report.line(molecule_flags.describe(job.mol))
    molecule_flags.announce_fitting(arguments, job.mol, report)
    try:
        result = run.result()
    except ConvergenceError as error:
        message = str(error).replace("max_cycle", "--max-cycle")
        # Written so that an earlier run's file cannot pass for this one's result.
        output_flags.write_json(arguments, settings | job.settings(), {"converged": False, "error": message})
        raise ConvergenceError(message) from None
    report.line()
    if arguments.verbose > output_flags.QUIET or arguments.json != output_flags.STDOUT:
        print(result.table(), file=stream)
    output_flags.write_json(arguments, settings | result.settings, result.results())
    return 0


def _prepare(arguments: Namespace, report: Report) -> tuple[BondJob, dict[str, Any]]:
    if len(arguments.break_bond) != 1 or arguments.cas:
        raise InputError("bde breaks one bond; name it with one --break-bond, such as 2-3, 2=3 or 2#3, and no --cas")
    given = {name: value for name in ("temperature", "frequency_scale") if (value := getattr(arguments, name))}
    if arguments.thermal == OFF and given:
        raise InputError(f"--{next(iter(given)).replace('_', '-')} has no effect with --thermal {OFF}; leave it out")
    geometry = read_xyz(arguments.geometry)
    output_flags.check_destination(arguments, arguments.geometry, {"--checkpoint": arguments.checkpoint})
    mol = molecule_flags.molecule(arguments, geometry, report)
    ci_flags.check_against(arguments, mol, *molecule_flags.active_size(arguments, mol))
    keywords = ci_flags.keywords(arguments)
    job = BondJob(
        mol=mol,
        recipe=molecule_flags.recipe(arguments),
        method=keywords.pop("method", ci_flags.DEFAULT_METHOD),
        keywords=keywords,
        approach=arguments.approach,
        multiplicities=arguments.fragment_multiplicities,
        relax=arguments.relax,
        thermal=None if arguments.thermal == OFF else ThermalLevel(arguments.thermal, **given),
    )
    return job, {"geometry": arguments.geometry} | molecule_flags.settings(arguments, geometry, mol)


def _multiplicities(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"([1-9]\d?)\s*,\s*([1-9]\d?)", text.strip(), re.ASCII)):
        raise ArgumentTypeError(f"{text!r} is not two multiplicities: write them as 2,2")
    return int(match[1]), int(match[2])
