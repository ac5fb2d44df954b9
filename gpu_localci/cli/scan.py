"""gpu-localci scan: a potential energy curve."""

import os
from argparse import BooleanOptionalAction, Namespace
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import Any

from gpu_localci.cli import ci_flags, molecule_flags, output_flags, path_flags, picture_flags, state_flags
from gpu_localci.errors import ConvergenceError, InputError, InsufficientMemoryError
from gpu_localci.io.figure import figure_format
from gpu_localci.io.xyz import read_frames
from gpu_localci.report import Report
from gpu_localci.version import __version__
from gpu_localci.workflows.curve import Curve
from gpu_localci.workflows.methods import NO_ACTIVE_SPACE
from gpu_localci.workflows.path import choose_path
from gpu_localci.workflows.pictures import plot_pairs
from gpu_localci.workflows.scan_job import ScanJob

REFRESH_SECONDS = 2.0
"""While a scan runs, its CSV and JSON files are written anew at most this often."""


def add_parser(subparsers: Any) -> None:
    """Register the subcommand."""
    parser = subparsers.add_parser(
        "scan",
        help="compute a potential energy curve",
        description="The energy along a bond length, an angle or a torsion, or through the frames of an XYZ file.",
        usage="%(prog)s GEOMETRY [--bond BOND | --angle I-J-K | --torsion I-J-K-L] [options]",
        epilog="Exit status: 0 done, 2 bad input, 3 a point did not converge, 4 a point does not fit in memory.",
    )
    parser.add_argument("geometry", metavar="GEOMETRY", help="XYZ file with one geometry or several, in angstrom")
    path_flags.add_flags(parser)
    molecule_flags.add_flags(parser)
    ci_flags.add_flags(parser, several=True)
    state_flags.add_flags(parser)
    add = parser.add_argument_group("curve").add_argument
    add(
        "--hold",
        action=BooleanOptionalAction,
        default=True,
        help="keep the same pairs, domains and numbers of PNOs at every point (default: on)",
    )
    add("--against", type=str.lower, metavar="METHOD", help="report non-parallelity errors against one of --method")
    add("--csv", metavar="PATH", help="write the energies")
    add("--plot", metavar="PATH", help="draw them: .png, .svg or .pdf")
    add("--xyz", metavar="PATH", help="write the geometries")
    add(
        "--checkpoint",
        metavar="PATH",
        help="keep finished points here, and resume from them (default: a file in this folder, removed at the end)",
    )
    picture_flags.add_flags(parser)
    output_flags.add_flags(parser)
    parser.set_defaults(handler=scan)


def scan(arguments: Namespace) -> int:
    """Check all input, then compute. Every file is written before a failed point sets the exit status."""
    stream = output_flags.log_stream(arguments)
    report = Report(stream, arguments.verbose)
    job, settings = _prepare(arguments, report)
    coordinate = f" along the {job.path.coordinate}" if job.path.coordinate else ""
    report.line(f"gpu-localci {__version__}: {arguments.geometry}, {len(job.path.values)} points{coordinate}")
    report.line(molecule_flags.describe(job.mol))
    molecule_flags.announce_fitting(arguments, job.mol, report)
    checkpoint = arguments.checkpoint
    if checkpoint is None and os.access(".", os.W_OK):
        checkpoint = Path()
    elif checkpoint is None:
        report.warn("this folder is read-only, so an interruption would lose the work; name a file with --checkpoint")

    curve = job.run(report, checkpoint, _refresher(arguments, settings))
    report.line()
    if arguments.verbose > output_flags.QUIET or arguments.json != output_flags.STDOUT:
        print(curve.table(arguments.against), file=stream)
    _write_numbers(arguments, settings, curve)
    _write_pictures(arguments, curve)
    if curve.errors:
        memory = all(isinstance(error, MemoryError) for error in curve.errors.values())
        summary = curve.failure_summary().replace("max_cycle", "--max-cycle")
        resume = "; the command repeats only what failed" * (curve.checkpoint is not None)
        raise (InsufficientMemoryError if memory else ConvergenceError)(summary + resume)
    if arguments.checkpoint is None and curve.checkpoint is not None:
        curve.checkpoint.unlink(missing_ok=True)
    return 0


def _prepare(arguments: Namespace, report: Report) -> tuple[ScanJob, dict[str, Any]]:
    frames = read_frames(arguments.geometry)
    coordinate = path_flags.coordinate(arguments, len(frames))
    if arguments.bond is not None:
        assert coordinate is not None
        coordinate.check_atoms(frames[0])
        if not (arguments.break_bond or arguments.cas or arguments.reference == NO_ACTIVE_SPACE):
            arguments.break_bond = [arguments.bond]
    mol, recipe = molecule_flags.molecule(arguments, frames[0], report), molecule_flags.recipe(arguments)
    given = [frame.coordinates for frame in frames] if len(frames) > 1 else None
    path = choose_path(mol, coordinate, arguments.values, given, recipe.bonds, relax=arguments.relax)
    ci_flags.check_against(arguments, mol, *recipe.active_size(mol))
    keywords = ci_flags.keywords(arguments) | {"hold": arguments.hold}
    job = ScanJob(
        molecule_flags.states(arguments).molecule(mol),
        path,
        recipe,
        keywords.pop("method", ci_flags.DEFAULT_METHOD),
        keywords,
    )
    if arguments.against not in (None, *(series.label for series in job.series)):
        raise InputError(f"--against {arguments.against} is not among the methods; add it to --method")
    if arguments.plot is not None:
        figure_format(arguments.plot)
    local = any(series.scheme is not None for series in job.series)
    files = picture_flags.check(arguments, mol, active=job.recipe.active_size(mol)[1], local=local)
    files |= {"--csv": arguments.csv, "--plot": arguments.plot, "--xyz": arguments.xyz}
    if arguments.checkpoint is not None and not os.path.isdir(arguments.checkpoint):
        files["--checkpoint"] = arguments.checkpoint
    output_flags.check_destination(arguments, arguments.geometry, files)
    return job, {"geometry": arguments.geometry, "against": arguments.against} | molecule_flags.settings(
        arguments, frames[0], mol
    )


def _refresher(arguments: Namespace, settings: dict[str, Any]) -> Callable[[Curve], None]:
    last = -REFRESH_SECONDS

    def refresh(curve: Curve) -> None:
        nonlocal last
        if monotonic() - last >= REFRESH_SECONDS:
            _write_numbers(arguments, settings, curve, final=False)
            last = monotonic()

    return refresh


def _write_numbers(arguments: Namespace, settings: dict[str, Any], curve: Curve, *, final: bool = True) -> None:
    def due(path: str | None) -> bool:
        # What goes to a pipe cannot be replaced later.
        replaceable = path != output_flags.STDOUT and (os.path.isfile(str(path)) or not os.path.exists(str(path)))
        return path is not None and (final or replaceable)

    if due(arguments.csv):
        curve.write_csv(arguments.csv)
    if due(arguments.xyz):
        curve.write_xyz(arguments.xyz)
    if due(arguments.json):
        output_flags.write_json(arguments, settings | curve.settings, curve.results(arguments.against))


def _write_pictures(arguments: Namespace, curve: Curve) -> None:
    if arguments.plot is not None:
        curve.plot(arguments.plot, arguments.against)
    if arguments.pair_map is not None and curve.pair_maps:
        plot_pairs(curve, arguments.pair_map)
    if arguments.active_molden is not None or arguments.active_cubes is not None:
        for index, point in enumerate(curve.points):
            if point["natural_occupations"] is not None:
                picture_flags.write_orbitals(arguments, curve.reference(index), f"-{index + 1:03d}")
