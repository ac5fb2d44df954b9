"""--properties: what `run` reports of the CI's one-particle densities."""

from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np
from pyscf.data.nist import AU2DEBYE

from gpu_localci import options
from gpu_localci.errors import InputError
from gpu_localci.mrci import MRCI
from gpu_localci.report import Report

FRACTIONAL = 0.02
"""The log shows the occupations that differ from 0 and 2 by more than this."""


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument_group("properties").add_argument(
        "--properties",
        action="store_true",
        help="each root's dipole moment and natural occupations, and oscillator strengths from the lowest",
    )


def check(arguments: Namespace, method: str) -> None:
    if arguments.properties and method not in options.METHODS:
        raise InputError(f"--properties needs a CI density, which {method} lacks; use {', '.join(options.METHODS)}")


def compute(ci: MRCI, report: Report) -> dict[str, Any]:
    """Ready for JSON, in atomic units. With several roots each entry is a list over them."""
    roots = range(np.size(ci.e_tot))
    dipoles = [ci.dipole(root).tolist() for root in roots]
    occupations = [ci.natural_orbitals(root)[0].tolist() for root in roots]
    strengths = ci.oscillator_strengths().tolist()
    for root, dipole, numbers in zip(roots, dipoles, occupations, strict=True):
        components = " ".join(f"{AU2DEBYE * value:z.4f}" for value in dipole)
        fractional = " ".join(f"{number:.4f}" for number in numbers if FRACTIONAL < number < 2 - FRACTIONAL)
        if len(roots) > 1:
            report.line(f"Root {root + 1}" + f", oscillator strength {strengths[root]:.5f}" * (root > 0))
        report.line(f"Dipole moment {AU2DEBYE * np.linalg.norm(dipole):.4f} debye ({components})")
        report.line(f"Natural occupations from {FRACTIONAL} to {2 - FRACTIONAL}: {fractional or 'none'}")
    if len(roots) == 1:
        return {"dipole": dipoles[0], "ci_natural_occupations": occupations[0]}
    return {"dipole": dipoles, "ci_natural_occupations": occupations, "oscillator_strengths": strengths}
