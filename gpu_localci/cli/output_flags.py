"""The flags for the log and the JSON result, shared by the subcommands."""

import json
import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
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


def check_destination(arguments: Namespace, source: str, others: Mapping[str, Any] | None = None) -> None:
    """Raise InputError if a file could not be written, or would replace the input file `source` or another output.

    The files are the JSON and `others`, by flag, where None is no file.
    """
    files = {"--json": None if arguments.json == STDOUT else arguments.json, **(others or {})}
    taken: dict[str, str] = {}
    for flag, path in files.items():
        if path is None:
            continue
        if path == STDOUT:
            raise InputError(f"{flag} needs a file name; only --json takes -")
        check_writable(path)
        if os.path.isfile(path) and os.path.samefile(path, source):
            raise InputError(f"{flag} would overwrite the input {source}; choose another path")
        if (first := taken.setdefault(os.path.realpath(path), flag)) != flag:
            raise InputError(f"{first} and {flag} both name {path}; give each a file of its own")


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
