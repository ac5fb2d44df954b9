"""Spectra as text."""

from collections.abc import Sequence
from itertools import zip_longest

from gpu_localci.spectroscopy.spectrum import Spectrum
from gpu_localci.spectroscopy.units import ELECTRONVOLT, KILOCALORIE, WAVENUMBER

_ROWS = (
    ("E(min) / Eh", "e_min", 1, ".8f"),
    ("re / angstrom", "re", 1, ".5f"),
    ("we / cm-1", "we", 1, ".2f"),
    ("wexe / cm-1", "wexe", 1, ".3f"),
    ("Be / cm-1", "be", 1, ".5f"),
    ("alpha_e / cm-1", "alpha_e", 1, ".4e"),
    ("centrifugal / cm-1", "centrifugal", 1, ".4e"),
    ("Te / cm-1", "te", 1, ".1f"),
    ("De / cm-1", "de", 1, ".1f"),
    ("De / eV", "de", ELECTRONVOLT / WAVENUMBER, ".4f"),
    ("De / (kcal/mol)", "de", KILOCALORIE / WAVENUMBER, ".2f"),
    ("D0 / cm-1", "d0", 1, ".1f"),
    ("zero-point energy / cm-1", "zpe", 1, ".2f"),
    ("  from the constants", "zpe_dunham", 1, ".2f"),
)


def spectra_table(spectra: Sequence[tuple[str, Spectrum]], *, levels: bool = True) -> str:
    """One column for each named spectrum. A row in which none has a value is left out."""
    states = [spectrum for _, spectrum in spectra]
    rows = [["", *(name for name, _ in spectra)], ["isotopes", *(" ".join(state.atoms) for state in states)]]
    for title, name, scale, form in _ROWS:
        values = [getattr(state, name) for state in states]
        if any(values):
            rows.append([title, *("-" if value is None else format(scale * value, form) for value in values)])
    if levels and any(state.fit for state in states):
        fits = [state.fit for state in states]
        rows.append(["Gaussians in the fit", *(str(len(fit.coefficients)) if fit else "-" for fit in fits)])
        rows.append(["its rms error / cm-1", *(f"{fit.rms_error:.2f}" if fit else "-" for fit in fits)])
        for v, row in enumerate(zip_longest(*(state.levels for state in states))):
            rows.append([f"G({v}) / cm-1", *("-" if level is None else f"{level:.2f}" for level in row)])
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join("  ".join([title.ljust(first), *map(str.rjust, cells, widths)]) for title, *cells in rows)
