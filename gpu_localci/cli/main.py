"""The entry point: subcommands, and the exit status for each kind of failure."""

import argparse
import os
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from gpu_localci.cli import bde, doctor, r12, run, scan, spectro
from gpu_localci.cli.launcher import join_ranks
from gpu_localci.errors import ConvergenceError, DeviceError, InputError, InsufficientMemoryError
from gpu_localci.ranks import INTERRUPTED
from gpu_localci.version import __version__

PROGRAM = "gpu-localci"

SUBCOMMANDS = (run, scan, bde, spectro, r12, doctor)
"""Modules whose `add_parser(subparsers)` sets the default `handler(arguments) -> exit status`."""

BAD_INPUT, NOT_CONVERGED, OUT_OF_MEMORY = 2, 3, 4
BROKEN_PIPE = 141  # as a shell reports SIGPIPE


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its prefix.
        super().__init__(allow_abbrev=False, **options)
        self.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def build_parser() -> argparse.ArgumentParser:
    """The parser of the whole command."""
    parser = _Parser(prog=PROGRAM, description="Local multireference configuration interaction.")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for module in SUBCOMMANDS:
        module.add_parser(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    try:
        arguments = build_parser().parse_args(argv)
        if arguments.command != "doctor":
            join_ranks(list(sys.argv[1:] if argv is None else argv))
        status = arguments.handler(arguments)
        sys.stdout.flush()
        return status
    except SystemExit as request:  # --help, --version, and a rank that has served
        return int(request.code or 0)
    except (InputError, DeviceError) as error:
        return _fail(BAD_INPUT, f"error: {error}")
    except ConvergenceError as error:
        return _fail(NOT_CONVERGED, f"not converged: {error}")
    except InsufficientMemoryError as error:
        return _fail(OUT_OF_MEMORY, f"out of memory: {error}")
    except MemoryError as error:
        cause = str(error) or "an allocation failed"
        return _fail(OUT_OF_MEMORY, f"out of memory: {cause}; set --max-memory to what is really free")
    except KeyboardInterrupt:
        return _fail(INTERRUPTED, "interrupted")
    except BrokenPipeError:
        # Python flushes stdout once more on exit, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE


def _fail(status: int, message: str) -> int:
    print(f"{PROGRAM}: {' '.join(message.split())}", file=sys.stderr)
    return status
