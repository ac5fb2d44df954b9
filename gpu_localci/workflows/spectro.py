"""The spectroscopy of a diatomic molecule by any method: find the minimum, scan the curve, and analyse it."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from math import log
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from pyscf import gto

from gpu_localci.errors import ConvergenceError, ConvergenceWarning, InputError
from gpu_localci.reference.bonds import BONDED
from gpu_localci.reference.molecule import MIN_DISTANCE, covalent_radii
from gpu_localci.report import Report
from gpu_localci.spectroscopy import Constants, Spectrum, analyze_curve, spectroscopic_constants
from gpu_localci.spectroscopy.isotopes import Atoms, check_substitution
from gpu_localci.spectroscopy.units import WAVENUMBER
from gpu_localci.workflows.curve import Curve
from gpu_localci.workflows.scan import scan

STEP = 1.025
"""The ratio of neighbouring distances near the minimum. Closer ones would magnify the noise of the energies."""

SEARCH_STEP, SEARCHES = 1.07, 6
"""The search reaches over four times the first distance, as ionic excited states need."""

WALL = np.linspace(-0.85, 0, 8)
TAIL = np.array([0.4, 0.6, 0.8, 1.05, 1.3, 1.6, 2.0, 2.4, 2.9, 3.5, 4.2, 5.0, 6.0, 7.5, 9.5])
"""The other points, as a (r - re) of a Morse curve: from well above the dissociation limit to where it is reached."""


class _Unbound(InputError):
    """A state without a minimum, which must not cost the results of the states before it."""


def spectro(
    mol: gto.Mole,
    *,
    states: Mapping[str, Mapping[str, Any]] | None = None,
    atoms: Atoms | None = None,
    near_minimum: bool = False,
    terms: int | None = None,
    verbose: int | None = None,
    stdout: TextIO | None = None,
    **keywords: Any,
) -> dict[str, Spectrum]:
    """The spectrum by each method, under its name, or under "<method> <state>" if `states` are given.

    Args:
        mol: A diatomic molecule, which is not changed. The search for the minimum starts at its bond length.
        states: By label, a "multiplicity", a "wfnsym" and any other keywords that differ between the states, as in
            {"X": {}, "a": {"multiplicity": 3, "wfnsym": "B3u"}}. `te` is measured from the first.
        atoms: The isotopes, such as ("2H", "F"); by default the most abundant.
        near_minimum: Compute only the points for the constants, and so no De and no levels.
        terms: The number of Gaussians in the fit; by default chosen from the curve.
        verbose, stdout: As in PySCF; by default the molecule's.
        keywords: Of `scan`, such as `method`, `bonds`, `cas` and `frozen`. A `checkpoint` is a folder.
    """
    if not isinstance(mol, gto.Mole) or mol.natm != 2:
        raise InputError("spectro needs a built PySCF molecule of two atoms; use scan for a bond of a larger one")
    check_substitution(mol.elements, atoms := mol.elements if atoms is None else atoms)
    report = Report(stdout or mol.stdout, mol.verbose if verbose is None else verbose)
    curves = compute_curves(mol, states, keywords, report, near_minimum=near_minimum)
    spectra = analyze_curves(curves, atoms, report, near_minimum=near_minimum, terms=terms)
    for name, spectrum in spectra.items():
        for note in spectrum.notes:
            report.warn(f"{name}: {note}")
    for curve in curves.values():
        if curve.errors:
            warnings.warn(curve.failure_summary(), ConvergenceWarning, stacklevel=2)
    return spectra


def compute_curves(
    mol: gto.Mole,
    states: Mapping[str, Mapping[str, Any]] | None,
    keywords: Mapping[str, Any],
    report: Report,
    *,
    near_minimum: bool,
) -> dict[str, Curve]:
    """By state; the only one is called "" if none are given. Each is one scan, so that a truncation is held."""
    states = {"": {}} if states is None else states
    if not isinstance(states, Mapping) or not states or not all(isinstance(own, Mapping) for own in states.values()):
        raise InputError("states must map labels to keywords, as in {'X': {}, 'a': {'multiplicity': 3}}")
    if (folder := keywords.get("checkpoint")) is not None:
        _make_folder(folder)
    molecules = {label: _in_state(mol, {**keywords, **own}) for label, own in states.items()}
    distance, typical = (
        float(np.linalg.norm(np.diff(mol.atom_coords(unit="angstrom"), axis=0))),
        covalent_radii(mol).sum(),
    )
    start = distance if distance < BONDED * typical else float(typical)
    curves: dict[str, Curve] = {}
    for label, (molecule, own) in molecules.items():
        along, name = partial(_scan, molecule, own, report), f" of state {label}" * bool(label)
        report.line(f"Looking for the minimum{name}")
        try:
            minima = _search(along, start)
        except _Unbound as error:
            if not curves:
                raise
            report.warn(f"state {label} is left out: {error}")
            continue
        steps = {round(log(each.re / start, STEP)) + offset for each in minima for offset in range(-4, 5)}
        distances = start * STEP ** np.array(sorted(steps))
        if not near_minimum:
            distances = _whole_curve(distances, minima[0])
        report.line(f"Computing the curve{name}")
        # The scan starts from the point nearest to the given geometry, which is where `active` is counted.
        curves[label] = along(np.union1d(distances, [start]) if own.get("active") is not None else distances)
    return curves


def analyze_curves(
    curves: Mapping[str, Curve], atoms: Atoms, report: Report, *, near_minimum: bool, terms: int | None
) -> dict[str, Spectrum]:
    """A curve that has no spectrum is left out with a warning, unless none has one."""
    origins: dict[str, float] = {}
    spectra, problems = {}, []
    for state, curve in curves.items():
        for label, energies in curve.energies.items():
            name, method = f"{label} {state}".strip(), label if label in curve.labels else label.rpartition(" root ")[0]
            try:
                found = analyze_curve(curve.values, energies, atoms, terms=terms, constants_only=near_minimum)
            except InputError as error:
                problems.append(f"{name}: {error}")
                continue
            spectra[name] = replace(found, te=(found.e_min - origins.setdefault(method, found.e_min)) * WAVENUMBER)
    if not spectra:
        raise (ConvergenceError if any(curve.errors for curve in curves.values()) else InputError)(problems[0])
    for problem in problems:
        report.warn(problem)
    return spectra


def _make_folder(folder: str | os.PathLike[str]) -> None:
    try:
        Path(folder).mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot keep checkpoints in {folder}: {error.strerror}; name a folder") from None


def _in_state(mol: gto.Mole, keywords: dict[str, Any]) -> tuple[gto.Mole, dict[str, Any]]:
    """The molecule with a state's spin and, if it has an irrep, with symmetry; and the keywords of its scans."""
    multiplicity, molecule = keywords.pop("multiplicity", mol.spin + 1), mol.copy()
    if multiplicity not in range(mol.nelectron % 2 + 1, mol.nelectron + 2, 2):
        raise InputError(f"multiplicity {multiplicity!r} is impossible with {mol.nelectron} electrons; choose another")
    molecule.spin = int(multiplicity) - 1
    molecule.symmetry = mol.symmetry or keywords.get("wfnsym") is not None
    return molecule.build(dump_input=False, parse_arg=False), keywords


def _scan(mol: gto.Mole, keywords: Mapping[str, Any], report: Report, distances: np.ndarray) -> Curve:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the curve holds its failures
        return scan(mol, (0, 1), distances.round(6), **keywords, verbose=report.verbose, stdout=report.stream)


def _search(along: Callable[[np.ndarray], Curve], start: float) -> list[Constants]:
    """Rough constants of each curve that has a minimum, from a coarse grid that grows downhill."""
    known: dict[str, dict[int, float]] = {}
    steps = list(range(-2, 3))
    for _ in range(SEARCHES):
        curve = along(start * SEARCH_STEP ** np.array(steps))
        found, wanted = [], set()
        for label, energies in curve.energies.items():
            points = known.setdefault(label, {})
            points |= {step: energy for step, energy in zip(steps, energies, strict=True) if np.isfinite(energy)}
            try:
                distances = start * SEARCH_STEP ** np.array(list(points))
                found.append(spectroscopic_constants(distances, list(points.values()), (1.0, 1.0)))
            except InputError:
                if points:
                    shorter = points[min(points)] < points[max(points)]
                    wanted |= {min(points) - n if shorter else max(points) + n for n in range(1, 5)}
        steps = sorted({0, *(step for step in wanted if start * SEARCH_STEP**step > 1.2 * MIN_DISTANCE)})
        if steps == [0]:
            break
    if found:
        return found
    if curve.errors:
        raise ConvergenceError(f"no minimum was found, because {curve.failure_summary()}")
    low, high = (start * SEARCH_STEP ** end(end(points) for points in known.values()) for end in (min, max))
    raise _Unbound(
        f"there is no minimum between {low:.2f} and {high:.2f} angstrom: start nearer to it, or check that the state "
        "is bound"
    )


def _whole_curve(near: np.ndarray, rough: Constants) -> np.ndarray:
    # Pekeris's relation gives the range of the Morse curve that has these constants.
    steepness = np.clip(1 + rough.alpha_e * rough.we / (6 * rough.be**2), 1.5, 6.0)
    wide = rough.re * (1 + np.concatenate([WALL, TAIL]) / steepness)
    outside = (wide < near[0] / STEP) | (wide > near[-1] * STEP)
    return np.union1d(near, wide[outside & (wide > 1.2 * MIN_DISTANCE)].round(4))
