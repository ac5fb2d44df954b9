"""Writing a density exchange file."""

from collections.abc import Iterator, Sequence
from itertools import chain
from math import isnan, sqrt
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from gpu_localci.corrections.density_set import Density, DensitySet
from gpu_localci.corrections.method import Frozen
from gpu_localci.corrections.r12_options import check_state
from gpu_localci.corrections.sources import densities_of, with_geminals
from gpu_localci.corrections.sparse_density import sparse_density
from gpu_localci.errors import InputError
from gpu_localci.io.density.molecule import molecule_lines
from gpu_localci.io.density.sections import SIGNATURE, VERSION
from gpu_localci.io.output import check_writable, write_atomically
from gpu_localci.options import Options
from gpu_localci.report import PROGRESS, Report

LARGEST_THRESHOLD = 1e-8
"""Dropping larger elements could spoil the traces by which a reader checks the file."""


def _ranges(orbitals: np.ndarray) -> str:
    """Ascending indices from 0 as, say, "1-3 7"."""
    runs = np.split(orbitals + 1, np.flatnonzero(np.diff(orbitals) != 1) + 1)
    return " ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs if len(run))


def _state_lines(state: DensitySet) -> Iterator[str]:
    yield f"{SIGNATURE} {VERSION}\n\n[state]\ncharge {state.mol.atom_charges().sum() - state.mol.nelectron}"
    # A CAS solver's state need not have the molecule's spin.
    known = state.reference.anchors is None
    yield f"multiplicity {round(sqrt(1 + 4 * state.reference.spin_square())) if known else state.mol.spin + 1}"
    if not isnan(state.energy):
        yield f"energy {state.energy:.12f}"
    yield f"unit angstrom\nfunctions {'cartesian' if state.mol.cart else 'spherical'}"
    yield f"geminals {_ranges(state.geminals)}\n"


def _density_lines(name: str, density: Density, anchors: np.ndarray | None, threshold: float) -> Iterator[str]:
    yield f"\n[{name}]"
    for word, orbitals in (("closed", density.closed), ("open", density.open)):
        if len(orbitals):
            yield f"{word} {_ranges(orbitals)}"
    if anchors is not None:
        yield "elements geminal"
    numbers, two = density.open + 1, sparse_density(density, anchors, threshold)
    yield "# p, q, <p+ q>"
    for p, q in np.argwhere(np.abs(np.tril(density.one)) > threshold):
        yield f"{numbers[p]:4d} {numbers[q]:4d} {density.one[p, q]:20.13e}"
    yield "# p, q, r, s, <p+ r+ s q>"
    columns = [numbers[index].tolist() for index in two.indices()]
    yield from map("{:4d} {:4d} {:4d} {:4d} {:20.13e}".format, *columns, two.values.tolist())


def write_density(
    wavefunction: Any,
    path: str | Path,
    *,
    frozen: Frozen = 0,
    geminals: str | Sequence[int] | None = None,
    density: str = "auto",
    root: int = 0,
    complete: bool = False,
    threshold: float = 1e-12,
) -> None:
    """Write the geometry, basis set, orbitals and densities of anything that `R12` takes, as plain text.

    Args:
        frozen, geminals, density, root: As for `R12`.
        complete: Write all of a correlated density, and not only the elements with two or more geminal orbitals,
            which are those that [2]_R12 needs. A reference's density is always complete.
        threshold: Smaller density elements are left out.
    """
    Options(frozen=frozen)
    check_state(geminals, density, root)
    if not isinstance(threshold, Real) or not 0 <= threshold <= LARGEST_THRESHOLD:
        raise InputError(f"threshold={threshold!r} is not valid: give a number from 0 to {LARGEST_THRESHOLD}")
    check_writable(path)
    report = Report(getattr(wavefunction, "stdout", None), getattr(wavefunction, "verbose", PROGRESS))
    state = with_geminals(densities_of(wavefunction, frozen, root, density, report), geminals)
    separate, incomplete = state.reference is not state.density, state.density.anchors is not None
    if complete and incomplete:
        raise InputError("this density has only its geminal elements, so it cannot be written complete: leave that out")
    anchors = state.geminals if incomplete or (separate and not complete) else None
    lines = chain(
        _state_lines(state),
        molecule_lines(state.mol, state.mo_coeff),
        _density_lines("density", state.density, anchors, threshold),
        _density_lines("reference density", state.reference, None, threshold) if separate else (),
        ["\n[end]\n"],
    )
    write_atomically(path, "\n".join(lines))
