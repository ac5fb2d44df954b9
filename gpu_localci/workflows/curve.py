"""What a scan returns: energies along a path, and measures of their quality."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpu_localci.errors import InputError
from gpu_localci.locality.pair_map import PairMap
from gpu_localci.workflows import curve_output
from gpu_localci.workflows.geometry import Coordinate

STEP_WINDOW = 6
"""Points that determine a quartic and a step."""


@dataclass(frozen=True, eq=False)
class Curve:
    """Arrays run over the points in the order given, and hold NaN where there is no result. Energies in hartree.

    Attributes:
        coordinate: What was scanned; None for frames without one.
        values: The coordinate in angstrom or degrees, or else the frames' numbers from 1.
        symbols, geometries: The elements, and their (points, atoms, 3) coordinates in angstrom.
        points: For each point, ready for JSON: "value", "coordinates", "natural_occupations", and by label in
            "methods" the method's results, or "converged": False and an "error".
        errors: The exception of each (label, point) that failed.
        pair_maps: By label, a local method's pairs at the point that was computed first.
        reference: Gives a point's PySCF reference object from its index, without computing it again.
        settings, timings: Ready for JSON. The seconds are those of this call, without resumed work.
        checkpoint: The file that holds the finished work, if any.
    """

    coordinate: Coordinate | None
    values: np.ndarray
    symbols: tuple[str, ...] = field(repr=False)
    geometries: np.ndarray = field(repr=False)
    points: list[dict[str, Any]] = field(repr=False)
    errors: dict[tuple[str, int], Exception]
    pair_maps: dict[str, PairMap] = field(repr=False)
    reference: Callable[[int], Any] = field(repr=False)
    settings: dict[str, Any] = field(repr=False)
    timings: dict[str, float] = field(repr=False)
    checkpoint: Path | None

    @property
    def labels(self) -> list[str]:
        return list(self.points[0]["methods"])

    @property
    def converged(self) -> bool:
        """Whether every method has an energy at every point."""
        return all(point["converged"] for point in self.points)

    @property
    def energies(self) -> dict[str, np.ndarray]:
        """By label. With several roots the label has the lowest, and "<label> root 2" and so on the others."""
        energies = {}
        for label in self.labels:
            for root, column in enumerate(self._by_root(label, "e_tot")):
                energies[f"{label} root {root + 1}" if root else label] = column
        return energies

    @property
    def e_tot(self) -> np.ndarray:
        """The first method's energies."""
        return self.energies[self.labels[0]]

    @property
    def e_ref(self) -> np.ndarray:
        """The energies of the first method's reference."""
        return self._by_root(self.labels[0], "e_ref")[0]

    def _by_root(self, label: str, name: str) -> np.ndarray:
        if label not in self.labels:
            raise InputError(f"the scan has no method {label!r}; choose from {', '.join(self.labels)}")
        rows = [np.array(point["methods"][label].get(name), dtype=float, ndmin=1) for point in self.points]
        return np.array(np.broadcast_arrays(*rows)).T

    def non_parallelity(self, against: str) -> dict[str, float]:
        """For every other method, max - min of E - E(against), over the points where both have an energy."""
        standard, errors = self._by_root(against, "e_tot")[0], {}
        for label in self.labels:
            differences = self._by_root(label, "e_tot")[0] - standard
            known = differences[np.isfinite(differences)]
            errors[label] = float(np.ptp(known)) if len(known) > 1 else np.nan
        return {label: error for label, error in errors.items() if label != against}

    def steps(self, label: str | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The midpoints of the intervals, and `step_heights` of a method's correlation energy.

        The reference energy is not truncated, so it has no steps, while its curvature would hide small ones.
        """
        energies = self._by_root(label or self.labels[0], "e_corr")[0]
        values, first = np.unique(self.values[np.isfinite(energies)], return_index=True)
        return (values[2:-3] + values[3:-2]) / 2, step_heights(values, energies[np.isfinite(energies)][first])

    def failure_summary(self) -> str:
        """The points that failed, with the first one's cause."""
        indices = sorted({index for _, index in self.errors})
        label, first = next(iter(self.errors))
        places = ", ".join(f"{self.values[index]:g}" for index in indices[:8]) + ", ..." * (len(indices) > 8)
        cause = self.points[first]["methods"][label]["error"]
        return f"{len(indices)} of {len(self.values)} points failed, at {places}: {cause}"

    def results(self, against: str | None = None) -> dict[str, Any]:
        """The results under their attribute names, ready for JSON."""
        energies = {label: _listed(column) for label, column in self.energies.items()}
        results = {"converged": self.converged, "values": self.values.tolist(), "e_tot": _listed(self.e_tot)}
        results |= {"e_ref": _listed(self.e_ref), "energies": energies, "points": self.points, "timings": self.timings}
        if against is not None:
            errors = self.non_parallelity(against)
            results["non_parallelity"] = dict(zip(errors, _listed(np.array(list(errors.values()))), strict=True))
        return results

    def table(self, against: str | None = None) -> str:
        """The energies as text, with the non-parallelity errors against one method."""
        return curve_output.table(self, against)

    def write_csv(self, path: str | Path) -> None:
        """One row for each point: the coordinate, and each method's energy in hartree."""
        curve_output.write_csv(self, path)

    def write_xyz(self, path: str | Path) -> None:
        """The geometries, as frames."""
        curve_output.write_xyz(self, path)

    def plot(self, path: str | Path, against: str | None = None) -> None:
        """Draw the curves, and below them their differences from one. The suffix gives the format."""
        curve_output.plot(self, path, against)


def step_heights(values: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """The jump J in each interval but the outer two at either end, for ascending `values`.

    E = quartic + J * (a unit step in the interval) is put through the three points on each side. On an even grid
    J is a sixth of the fifth difference. A smooth curve gives h^5 E^(5) / 6, which vanishes with the spacing h.
    """
    if len(values) < STEP_WINDOW:
        return np.zeros(0)
    x, y = (sliding_window_view(array, STEP_WINDOW) for array in (values, energies))
    weights = 1 / (x[:, :, None] - x[:, None] + np.eye(STEP_WINDOW)).prod(axis=2)
    return (weights * (y - y[:, :1])).sum(axis=1) / weights[:, STEP_WINDOW // 2 :].sum(axis=1)


def _listed(array: np.ndarray) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in array.tolist()]
