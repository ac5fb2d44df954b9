"""The flags that say which geometries a scan visits."""

import math
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from functools import partial

from gpu_localci.cli import values
from gpu_localci.errors import InputError
from gpu_localci.io.text import parse_number
from gpu_localci.reference.bonds import Bond
from gpu_localci.workflows.geometry import Coordinate
from gpu_localci.workflows.path import MAX_POINTS


def add_flags(parser: ArgumentParser) -> None:
    """Add the group "path"."""
    group = parser.add_argument_group("path (default: the frames of GEOMETRY)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--bond", type=values.bond, metavar="BOND", help="stretch this bond, and make it active: 2-3, 2=3 or 2#3")
    add("--angle", type=partial(chain, 3), metavar="I-J-K", help="bend this angle")
    add("--torsion", type=partial(chain, 4), metavar="I-J-K-L", help="turn about the bond J-K")
    group.add_argument(
        "--values",
        type=grid,
        metavar="LIST",
        help="angstrom or degrees: numbers and ranges START:STOP:STEP, such as 1.3:2.5:0.1,3,5 (default: a full curve)",
    )
    group.add_argument("--relax", action="store_true", help="minimise the reference's energy at each value")
    # Before Python 3.14 argparse takes -180:180:15 for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")


def chain(length: int, text: str) -> Coordinate:
    """Atoms counted from 1, such as 1-2-3."""
    atoms = re.split(r"[-,=#]", text.strip())
    if len(atoms) != length or not all(re.fullmatch(r"\d{1,9}", atom, re.ASCII) and int(atom) for atom in atoms):
        example = "-".join("1234"[:length])
        raise ArgumentTypeError(f"{text!r} is not {length} atoms counted from 1: write them as {example}")
    return Coordinate(tuple(int(atom) - 1 for atom in atoms))


def grid(text: str) -> list[float]:
    """Numbers and ranges, separated by commas. A range includes STOP if a step lands on it; repeats count once."""
    points: list[float] = []
    for part in text.replace(",", " ").split() or [""]:
        fields = part.split(":")
        numbers = [number for number in map(parse_number, fields) if number is not None]
        if len(numbers) != len(fields) or len(numbers) not in (1, 3):
            raise ArgumentTypeError(f"{part!r} is neither a number nor a range: write 1.5, or 1.3:2.5:0.1")
        start, stop, step = numbers if len(numbers) == 3 else (numbers[0], numbers[0], 1.0)
        if not step or len(points) + abs((stop - start) / step) >= MAX_POINTS:
            raise ArgumentTypeError(f"{part!r} has over {MAX_POINTS:,} points: take a larger step")
        step = math.copysign(step, stop - start)
        points += [round(start + n * step, 10) + 0.0 for n in range(int((stop - start) / step + 1e-6) + 1)]
    return list(dict.fromkeys(points))


def coordinate(arguments: Namespace, frames: int) -> Coordinate | None:
    """What is scanned, or labels the frames. One geometry with one --break-bond is a scan of that bond."""
    bond: Bond | None = arguments.bond
    if arguments.angle or arguments.torsion:
        return arguments.angle or arguments.torsion
    if bond is None and frames == 1:
        if len(arguments.break_bond) != 1:
            raise InputError(
                f"{arguments.geometry} holds one geometry, so name what to scan with --bond, --angle or --torsion"
            )
        bond = arguments.break_bond[0]
    return None if bond is None else Coordinate((bond.first, bond.second))
