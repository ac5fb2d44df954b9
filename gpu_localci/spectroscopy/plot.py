"""A picture of potential curves with their fits and vibrational levels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpu_localci.spectroscopy.spectrum import Spectrum
from gpu_localci.spectroscopy.units import WAVENUMBER

HEADROOM = 1.2
"""The axis ends this far above the highest outer end, so that the repulsive wall does not flatten the wells."""


def plot_spectra(spectra: Mapping[str, Spectrum], *, shared_zero: bool = True) -> Any:
    """A Matplotlib figure, which needs no display; its `savefig` writes a file.

    Energies are measured from the lowest minimum if `shared_zero`, as suits states, and else each from its own.
    """
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.8), layout="constrained")
    axes, top, right = figure.subplots(), 0.0, 0.0
    for name, state in spectra.items():
        zero = min(other.e_min for other in spectra.values()) if shared_zero else state.e_min
        heights = (state.energies - zero) * WAVENUMBER
        label = f"{name}: $r_e$ = {state.re:.4f} \u00c5, $\\omega_e$ = {state.we:.1f} cm$^{{-1}}$"
        label = label.replace(name, name.replace("$", r"\$").lstrip("_"), 1)
        style = ".-" if state.fit is None else "."
        colour = axes.plot(state.distances, heights, style, label=label)[0].get_color()
        end = state.distances[-1] if state.fit is None or state.de is None else state.fit.r_max
        top, right = max(top, heights[state.distances > state.re].max()), max(right, end)
        if state.de is not None:
            top = max(top, limit := (state.e_min - zero) * WAVENUMBER + state.de)
            axes.axhline(limit, color=colour, linestyle=":", linewidth=0.8)
        if state.fit is not None:
            grid = np.linspace(state.fit.r_min, state.fit.r_max, 1000)
            curve = (state.fit(grid) - zero) * WAVENUMBER
            axes.plot(grid, curve, color=colour, linewidth=1)
            for level in state.levels + curve.min():
                axes.hlines(level, *grid[curve <= level][[0, -1]], color=colour, linewidth=0.4)
    atoms = " ".join(next(iter(spectra.values())).atoms)
    left = min(state.distances[0] for state in spectra.values())
    axes.set(xlabel="Distance / \u00c5", ylabel="Energy / cm$^{-1}$", title=atoms, ylim=(-0.03 * top, HEADROOM * top))
    axes.set_xlim(left - 0.03 * (right - left), right + 0.03 * (right - left))
    axes.legend(fontsize="small")
    return figure
