"""The flags for the log and the JSON result, shared by the subcommands."""

import json
import os
import sys
from argparse import ArgumentParser, Namespace
from typing import Any, TextIO

from gpu_localci.errors import InputError
from gpu_localci.io.output import check_writable, write_atomically
from gpu_localci.version import __version__

SCHEMA_VERSION = 1
STDOUT = "-"
QUIET, NORMAL, VERBOSE = 2, 3, 4  # PySCF's levels


def add_flags(parser: ArgumentParser) -> None:
    """Add the group "output"."""
    group = parser.add_argument_group("output")
    group.add_argument(
        "--json",
        metavar="PATH",
        help="write settings and results; - prints them alone, with the log on stderr",
    )
    level = group.add_mutually_exclusive_group()
    level.add_argument(
        "--quiet",
        dest="verbose",
        action="store_const",
        const=QUIET,
        help="only warnings and the final energy",
    )
    level.add_argument(
        "--verbose",
        dest="verbose",
        action="store_const",
        const=VERBOSE,
        help="also every SCF and CASSCF step",
    )
    parser.set_defaults(verbose=NORMAL)


def log_stream(arguments: Namespace) -> TextIO:
    """Where text for people goes."""
    return sys.stderr if arguments.json == STDOUT else sys.stdout


def check_destination(arguments: Namespace, source: str) -> None:
    """Raise InputError if the JSON could not be written, or would replace the input file `source`."""
    if arguments.json in (None, STDOUT):
        return
    check_writable(arguments.json)
    if os.path.isfile(arguments.json) and os.path.samefile(arguments.json, source):
        raise InputError(f"--json would overwrite the input {source}; choose another path")


def write_json(arguments: Namespace, settings: dict[str, Any], results: dict[str, Any]) -> None:
    """Write the result document, if one was asked for."""
    if arguments.json is None:
        return
    document = {"schema_version": SCHEMA_VERSION, "version": __version__, "settings": settings, **results}
    text = json.dumps(document, indent=2, allow_nan=False) + "\n"
    if arguments.json == STDOUT:
        sys.stdout.write(text)
    else:
        write_atomically(arguments.json, text)
