"""Everything that a potential curve says about a state: constants, dissociation energy and vibrational levels."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpu_localci.errors import InputError
from gpu_localci.spectroscopy.constants import Constants, spectroscopic_constants
from gpu_localci.spectroscopy.dvr import determined_levels
from gpu_localci.spectroscopy.gaussians import FEWEST_TERMS, SPARE_POINTS, GaussianFit, fit_gaussians
from gpu_localci.spectroscopy.isotopes import Atoms, check_substitution, isotopes, reduced_mass
from gpu_localci.spectroscopy.points import sorted_points, well
from gpu_localci.spectroscopy.units import WAVENUMBER

TAIL, FLAT = 0.8, 0.01
"""A curve has dissociated if, from TAIL times its last distance on, it changes by less than FLAT times its depth."""

FAR = 8.0
"""So has one whose last point lies beyond this many bond lengths."""

GAP = 1.5
"""The fit stops before a point this many times as far out as the last, since it would be guessing in between."""

UNCERTAIN = {"we": 0.002, "wexe": 0.05}
POOR_FIT = 10.0
"""Relative uncertainties, and the error of the fit in cm-1, above which there is a note."""

USUAL_FORCE_CONSTANTS = 1e2, 1e8
"""Of mu we^2 in dalton cm-2, with room on both sides of He2 and N2. Others point to wrong units."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Spectrum(Constants):
    """The `Constants` of one state of one isotopologue, and more. What the curve does not determine is None.

    Attributes:
        atoms, reduced_mass: The isotopes, such as ("1H", "19F"), and their reduced mass in dalton.
        de, te: The dissociation energy from the minimum, and the minimum above that of the first state, in cm-1.
        levels: G(v) for v = 0, 1, ..., in cm-1 above the minimum.
        fit: The function on which the levels were computed.
        distances, energies: The points, in angstrom and hartree.
        notes: Why something is missing or doubtful, and what to do about it.
    """

    atoms: tuple[str, str]
    reduced_mass: float
    de: float | None
    te: float = 0.0
    levels: np.ndarray
    fit: GaussianFit | None
    distances: np.ndarray
    energies: np.ndarray
    notes: tuple[str, ...]

    @property
    def zpe(self) -> float | None:
        """The zero-point energy G(0), in cm-1."""
        return float(self.levels[0]) if len(self.levels) else None

    @property
    def d0(self) -> float | None:
        """The dissociation energy from the lowest level, in cm-1."""
        return None if self.de is None or self.zpe is None else self.de - self.zpe

    def with_isotopes(self, atoms: Atoms) -> "Spectrum":
        """The same curve with other masses."""
        if not any(label[-1].isdigit() for label in self.atoms):
            check_substitution(self.atoms, atoms)
        constants = spectroscopic_constants(self.distances, self.energies, atoms)
        return replace(self, **vars(constants), **_by_mass(self.fit, atoms))

    def results(self) -> dict[str, Any]:
        """The attributes, ready for JSON."""
        names = [field.name for field in fields(self)] + ["zpe", "zpe_dunham", "d0"]
        values = {name: getattr(self, name) for name in names}
        if self.fit is not None:
            values["fit"] = {name: np.asarray(value).tolist() for name, value in asdict(self.fit).items()}
        return {
            name: np.asarray(value).tolist() if isinstance(value, np.ndarray | tuple) else value
            for name, value in values.items()
        }


def analyze_curve(
    distances: ArrayLike,
    energies: ArrayLike,
    atoms: Atoms,
    *,
    asymptote: float | None = None,
    terms: int | None = None,
    constants_only: bool = False,
) -> Spectrum:
    """The spectrum of one potential curve.

    Args:
        distances, energies: In angstrom and hartree, in any order. Points whose energy is NaN are left out.
        atoms: Two symbols, isotopes such as "13C" or "D", or masses in dalton.
        asymptote: The energy of the separated atoms, in hartree. By default the last point's, if the curve is flat.
        terms: The number of Gaussians in the fit, as for `fit_gaussians`.
        constants_only: Do not try for De and levels.
    """
    r, e = sorted_points(distances, energies)
    constants, lowest = spectroscopic_constants(r, e, atoms), well(r, e)
    notes = _doubts(constants, atoms)
    if constants_only:
        nothing = _by_mass(None, atoms)
        return Spectrum(**vars(constants), **nothing, de=None, fit=None, distances=r, energies=e, notes=tuple(notes))
    depth = e[-1] - constants.e_min
    drift = np.abs(e[-1] - np.append(e[r > TAIL * r[-1]], np.interp(TAIL * r[-1], r, e))).max()
    is_flat = depth > 0 and r[-1] > GAP * constants.re and (drift < FLAT * depth or r[-1] > FAR * constants.re)
    de = None
    if asymptote is not None:
        if not isfinite(asymptote) or asymptote <= constants.e_min:
            raise InputError(f"the asymptote {asymptote} is not above the minimum, {constants.e_min:.6f} Eh: check it")
        de = float((asymptote - constants.e_min) * WAVENUMBER)
    elif is_flat:
        de = float(depth * WAVENUMBER)
    elif e[-1] < e[lowest:].max():
        notes.append(f"no De: the curve falls again beyond {r[lowest + e[lowest:].argmax()]:.2f} angstrom")
    else:
        notes.append(f"no De: the curve still rises at {r[-1]:.2f} angstrom; extend it, or give the asymptote")

    gaps = lowest + np.flatnonzero(r[lowest + 1 :] > GAP * r[lowest:-1])
    last = gaps[0] if gaps.size else len(r) - 1
    if not is_flat:
        last = lowest + e[lowest : last + 1].argmax()
    # A method that breaks down may also turn over on the inner wall.
    first = e[:lowest].argmax()
    fit = None
    if terms is not None or (last > lowest and last - first + 1 >= FEWEST_TERMS + SPARE_POINTS):
        fit = fit_gaussians(r[first : last + 1], e[first : last + 1], terms=terms)
        if fit.rms_error > POOR_FIT:
            notes.append(f"the fit misses the points by {fit.rms_error:.0f} cm-1: check them for jumps, or add more")
    by_mass = _by_mass(fit, atoms)
    if not len(by_mass["levels"]):
        notes.append("no levels: the points do not cover the lowest one; extend the curve on both sides")
    return Spectrum(**vars(constants), **by_mass, de=de, fit=fit, distances=r, energies=e, notes=tuple(notes))


def analyze_states(
    curves: Mapping[str, tuple[ArrayLike, ArrayLike]], atoms: Atoms, **keywords: Any
) -> dict[str, Spectrum]:
    """`analyze_curve` for the (distances, energies) of each named state, with `te` measured from the first."""
    isotopes(atoms)
    spectra = {}
    for name, (distances, energies) in curves.items():
        try:
            spectra[name] = analyze_curve(distances, energies, atoms, **keywords)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    minima = [spectrum.e_min for spectrum in spectra.values()]
    return {name: replace(state, te=(state.e_min - minima[0]) * WAVENUMBER) for name, state in spectra.items()}


def _by_mass(fit: GaussianFit | None, atoms: Atoms) -> dict[str, Any]:
    levels = np.zeros(0)
    if fit is not None and 0 < fit(np.linspace(fit.r_min, fit.r_max, 201)).argmin() < 200:
        levels = determined_levels(fit, atoms)
    labels = tuple(atom.label for atom in isotopes(atoms))
    return {"atoms": labels, "reduced_mass": reduced_mass(atoms), "levels": levels}


def _doubts(constants: Constants, atoms: Atoms) -> list[str]:
    notes = [
        f"{name} is uncertain by {constants.uncertainty[name]:.2g} cm-1: near the minimum, give nine points "
        "about 2.5% of re apart, with energies to 1e-8 Eh"
        for name, allowed in UNCERTAIN.items()
        if constants.uncertainty[name] > allowed * abs(getattr(constants, name))
    ]
    low, high = USUAL_FORCE_CONSTANTS
    if not (low < reduced_mass(atoms) * constants.we**2 < high and 0.5 < constants.re < 10):
        notes.append(f"re = {constants.re:.3g} angstrom with we = {constants.we:.3g} cm-1 is unusual: check the units")
    return notes
