"""gpu-localci spectro: the spectroscopic constants and vibrational levels of a diatomic molecule."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.data import radii

from gpu_localci.cli import ci_flags, molecule_flags, output_flags, spectro_flags
from gpu_localci.errors import ConvergenceError, InputError
from gpu_localci.io.curve import read_curve, write_curves
from gpu_localci.io.figure import figure_format, write_figure
from gpu_localci.io.xyz import Geometry, read_xyz
from gpu_localci.report import Report
from gpu_localci.spectroscopy import Spectrum, analyze_states, plot_spectra
from gpu_localci.spectroscopy.isotopes import check_substitution, isotopes
from gpu_localci.spectroscopy.table import spectra_table
from gpu_localci.spectroscopy.units import BOHR
from gpu_localci.version import __version__
from gpu_localci.workflows.curve import Curve
from gpu_localci.workflows.spectro import analyze_curves, compute_curves

UNITS = {
    **dict.fromkeys(("re", "distances"), "angstrom"),
    **dict.fromkeys(("e_min", "energies"), "hartree"),
    **dict.fromkeys(("we", "wexe", "be", "alpha_e", "centrifugal", "te", "de", "d0"), "cm-1"),
    **dict.fromkeys(("zpe", "zpe_dunham", "levels"), "cm-1"),
    "reduced_mass": "dalton",
}


def add_parser(subparsers: Any) -> None:
    """Register the subcommand."""
    parser = subparsers.add_parser(
        "spectro",
        help="compute the spectroscopic constants of a diatomic molecule",
        description="Constants, De, Te and vibrational levels, from a curve that is computed or read from a table.",
        usage="%(prog)s [MOLECULE.xyz | CURVE.csv] [--atoms A,B] [options]",
        epilog="Exit status: 0 done, 2 bad input, 3 a point did not converge, 4 does not fit in memory.",
    )
    parser.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help="a geometry, ending in .xyz, or a table of distances and energies (default: the molecule of --atoms)",
    )
    spectro_flags.add_flags(parser)
    output_flags.add_flags(parser)
    parser.set_defaults(handler=spectro)


def spectro(arguments: Namespace) -> int:
    """Check all input, then compute. Every file is written before a failed point sets the exit status."""
    stream = output_flags.log_stream(arguments)
    report = Report(stream, arguments.verbose)
    is_table = arguments.file is not None and Path(arguments.file).suffix.lower() != ".xyz"
    spectro_flags.check_unused(arguments, is_table=is_table)
    if arguments.atoms is None and (is_table or arguments.file is None):
        raise InputError("the atoms are not known; name them, as in --atoms H,F, or give a geometry ending in .xyz")
    if arguments.plot is not None:
        figure_format(arguments.plot)
    spectra, settings, curves = (_read if is_table else _compute)(arguments, report)

    others = {name: [each.with_isotopes(pair) for pair in arguments.isotopes] for name, each in spectra.items()}
    report.line()
    if arguments.verbose > output_flags.QUIET or arguments.json != output_flags.STDOUT:
        columns = [(name, each) for name, first in spectra.items() for each in (first, *others[name])]
        print(spectra_table(columns, levels=arguments.verbose > output_flags.QUIET), file=stream)
    for name, spectrum in spectra.items():
        for note in spectrum.notes:
            report.warn(f"{name}: {note}")

    failures = [curve.failure_summary().replace("max_cycle", "--max-cycle") for curve in curves if curve.errors]
    results = {
        name: each.results() | {"isotopologues": [other.results() for other in others[name]]}
        for name, each in spectra.items()
    }
    settings |= {"atoms": arguments.atoms, "isotopes": arguments.isotopes, "terms": arguments.terms}
    first = next(iter(spectra.values())).results()
    output_flags.write_json(
        arguments, settings, {"converged": not failures, "units": UNITS, **first, "spectra": results}
    )
    if arguments.csv is not None:
        write_curves(arguments.csv, {name: (each.distances, each.energies) for name, each in spectra.items()})
    if arguments.plot is not None:
        one_method = all(len(curve.labels) == 1 for curve in curves)
        write_figure(arguments.plot, plot_spectra(spectra, shared_zero=one_method))
    if failures:
        raise ConvergenceError(failures[0])
    return 0


def _check_outputs(arguments: Namespace, elements: Any) -> None:
    for pair in (arguments.atoms or elements, *arguments.isotopes):
        check_substitution(elements, pair)
    output_flags.check_destination(arguments, arguments.file or ".", {"--csv": arguments.csv, "--plot": arguments.plot})


def _read(arguments: Namespace, report: Report) -> tuple[dict[str, Spectrum], dict[str, Any], list[Curve]]:
    table = read_curve(
        arguments.file, length_unit=arguments.length_unit, energy_unit=arguments.energy_unit, columns=arguments.columns
    )
    _check_outputs(arguments, arguments.atoms)
    units = " and ".join(dict.fromkeys(table.energy_units.values()))
    report.line(
        f"gpu-localci {__version__}: {arguments.file}, {len(table.distances)} rows in {table.length_unit} and {units}"
    )
    curves = {name: (table.distances, energies) for name, energies in table.energies.items()}
    spectra = analyze_states(curves, arguments.atoms, asymptote=arguments.asymptote, terms=arguments.terms)
    settings = {"curve": arguments.file, "length_unit": table.length_unit, "energy_units": table.energy_units}
    return spectra, settings | {"asymptote": arguments.asymptote}, []


def _geometry(arguments: Namespace) -> Geometry:
    if arguments.file is not None:
        geometry = read_xyz(arguments.file)
        if len(geometry.symbols) != 2:
            raise InputError(f"{arguments.file} has {len(geometry.symbols)} atoms, but spectro needs two; use scan")
        return geometry
    symbols = tuple(atom.element for atom in isotopes(arguments.atoms) if atom.element)
    if len(symbols) < 2:
        raise InputError("a mass does not name an element; give --atoms as symbols or isotopes, or add a geometry")
    length = BOHR * radii.COVALENT.take([gto.charge(symbol) for symbol in symbols], mode="clip").sum()
    return Geometry(symbols, np.array([[0, 0, 0], [0, 0, round(length, 2)]]))


def _compute(arguments: Namespace, report: Report) -> tuple[dict[str, Spectrum], dict[str, Any], list[Curve]]:
    geometry = _geometry(arguments)
    _check_outputs(arguments, geometry.symbols)
    mol = molecule_flags.molecule(arguments, geometry, report)
    keywords = molecule_flags.reference_keywords(arguments) | ci_flags.keywords(arguments)
    states = dict(arguments.state) if arguments.state else None
    report.line(f"gpu-localci {__version__}: {' '.join(geometry.symbols)}")
    report.line(molecule_flags.describe(mol))
    settings = {"geometry": arguments.file} | molecule_flags.settings(arguments, geometry, mol)
    near = arguments.near_minimum
    try:
        curves = compute_curves(mol, states, keywords | {"checkpoint": arguments.checkpoint}, report, near_minimum=near)
        atoms = arguments.atoms or geometry.symbols
        spectra = analyze_curves(curves, atoms, report, near_minimum=near, terms=arguments.terms)
    except ConvergenceError as error:
        # Written so that an earlier run's file cannot pass for this one's result.
        output_flags.write_json(arguments, settings, {"converged": False, "error": str(error)})
        raise
    settings |= next(iter(curves.values())).settings | {"near_minimum": near}
    settings["states"] = states and {label: curve.settings for label, curve in curves.items()}
    return spectra, settings, list(curves.values())
