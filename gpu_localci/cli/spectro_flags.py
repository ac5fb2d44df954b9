"""The flags of gpu-localci spectro."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

from gpu_localci.cli import ci_flags, molecule_flags, values
from gpu_localci.errors import InputError
from gpu_localci.io.text import parse_number
from gpu_localci.io.unit_names import ENERGIES, LENGTHS


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("spectrum").add_argument
    add("--atoms", type=atom_pair, metavar="A,B", help="symbols, isotopes such as 13C or D, or masses in dalton")
    add(
        "--isotopes",
        type=atom_pair,
        action="append",
        default=[],
        metavar="A,B",
        help="a further isotopologue on the same curve; may be repeated",
    )
    add(
        "--terms", type=values.positive_integer, metavar="N", help="Gaussians in the fit (default: by cross-validation)"
    )
    add("--plot", metavar="PATH", help="draw the curves and levels: .png, .svg or .pdf")
    add("--csv", metavar="PATH", help="write the points, in angstrom and hartree")
    _add_table_flags(parser)
    _add_computing_flags(parser)


def _add_table_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("a curve that is read").add_argument
    add("--length-unit", metavar="UNIT", help=f"{', '.join(LENGTHS)} (default: the heading's, else angstrom)")
    add("--energy-unit", metavar="UNIT", help=f"{', '.join(ENERGIES)} (default: the heading's, else hartree)")
    add("--columns", type=lambda text: text.split(","), metavar="LIST", help="headings or numbers (default: all)")
    add("--asymptote", type=energy, metavar="HARTREE", help="of the separated atoms (default: the last point, if flat)")


def _add_computing_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("a curve that is computed").add_argument
    add(
        "--state",
        type=state,
        action="append",
        metavar="M[:IRREP]",
        help="a multiplicity, and an irrep such as B3u; may be repeated, and Te is measured from the first",
    )
    add("--near-minimum", action="store_true", help="only the constants, without De and levels")
    add("--checkpoint", metavar="FOLDER", help="keep finished points here, and resume from them")
    molecule_flags.add_flags(parser)
    ci_flags.add_flags(parser, local="off", several=True)


def check_unused(arguments: Namespace, *, is_table: bool) -> None:
    """Raise InputError for a flag that belongs to the other kind of input."""
    other = ArgumentParser()
    (_add_computing_flags if is_table else _add_table_flags)(other)
    for name, default in vars(other.parse_args([])).items():
        if getattr(arguments, name) != default:
            kind = "read from a table" if is_table else "computed"
            raise InputError(f"--{name.replace('_', '-')} has no effect on a curve that is {kind}; leave it out")
    if not is_table and arguments.state and arguments.multiplicity is not None:
        raise InputError("--state gives the multiplicity; leave out --multiplicity")


def atom_pair(text: str) -> list[str | float]:
    """A,B."""
    atoms = text.replace(",", " ").split()
    if len(atoms) != 2:
        raise ArgumentTypeError(f"{text!r} is not two atoms: write H,F or 13C,16O")
    return [parse_number(atom) or atom for atom in atoms]


def energy(text: str) -> float:
    if (value := parse_number(text.strip())) is None:
        raise ArgumentTypeError(f"{text!r} is not a number")
    return value


def state(text: str) -> tuple[str, dict[str, Any]]:
    """The label and keywords of MULTIPLICITY or MULTIPLICITY:IRREP."""
    match = re.fullmatch(r"([1-9]\d?)(?::([A-Za-z]\w{0,5}))?", text.strip(), re.ASCII)
    if not match:
        raise ArgumentTypeError(
            f"{text!r} is not a state: write a multiplicity, such as 3, or add an irrep, as in 3:B3u"
        )
    return match[0], {"multiplicity": int(match[1])} | ({"wfnsym": match[2]} if match[2] else {})
