"""A curve as a table, a CSV file, XYZ frames and a plot."""

import csv
from io import StringIO
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpu_localci.io.figure import new_figure, write_figure
from gpu_localci.io.output import write_atomically
from gpu_localci.spectroscopy.units import KILOCALORIE

if TYPE_CHECKING:
    from gpu_localci.workflows.curve import Curve


def _axis(curve: "Curve") -> str:
    return f"{curve.coordinate} / {curve.coordinate.unit}" if curve.coordinate else "frame"


def _relative(energies: np.ndarray) -> np.ndarray:
    """In kcal/mol above the lowest."""
    return KILOCALORIE * (energies - np.fmin.reduce(energies))


def _column(heading: str, numbers: np.ndarray, form: str) -> list[str]:
    cells = [heading, *(format(number, form) if np.isfinite(number) else "-" for number in numbers)]
    return [cell.rjust(max(map(len, cells))) for cell in cells]


def table(curve: "Curve", against: str | None) -> str:
    columns = [_column(_axis(curve), curve.values, ".4f" if curve.coordinate else ".0f")]
    for label, energies in curve.energies.items():
        columns += [_column(f"{label} / Eh", energies, ".8f"), _column("kcal/mol", _relative(energies), ".3f")]
    lines = ["  ".join(row) for row in zip(*columns, strict=True)]
    for label, error in curve.non_parallelity(against).items() if against is not None else ():
        count = int(np.isfinite(curve.energies[label] - curve.energies[against or label]).sum())
        size = f"{KILOCALORIE * error:.3f} kcal/mol" if count > 1 else "unknown"
        partial = f" (only {count} of the {len(curve.values)} points have both)" * (count < len(curve.values))
        lines.append(f"Non-parallelity error of {label} against {against}: {size}{partial}")
    return "\n".join(lines)


def write_csv(curve: "Curve", path: str | Path) -> None:
    text, energies = StringIO(), curve.energies
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([_axis(curve), *(f"{label} / hartree" for label in energies)])
    for value, *row in zip(curve.values, *energies.values(), strict=True):
        writer.writerow([f"{value:.10g}", *(f"{energy:.10f}" if np.isfinite(energy) else "" for energy in row)])
    write_atomically(path, text.getvalue())


def write_xyz(curve: "Curve", path: str | Path) -> None:
    lines = []
    for value, energy, frame in zip(curve.values, curve.e_tot, curve.geometries, strict=True):
        if np.isfinite(frame).all():
            result = f", {curve.labels[0]} / hartree = {energy:.10f}" * bool(np.isfinite(energy))
            lines += [str(len(frame)), f"{_axis(curve)} = {value:.10g}{result}"]
            for symbol, position in zip(curve.symbols, frame, strict=True):
                lines.append(f"{symbol:<2}" + "".join(f" {x:15.10f}" for x in position))
    write_atomically(path, "\n".join(lines) + "\n")


def plot(curve: "Curve", path: str | Path, against: str | None) -> None:
    compared = curve.non_parallelity(against) if against is not None else {}
    figure, energies = new_figure(6.0, 6.0 if compared else 4.2), curve.energies
    panels = figure.subplots(1 + bool(compared), squeeze=False, sharex=True)[:, 0]
    order = curve.values.argsort(kind="stable")
    for number, (name, column) in enumerate(energies.items()):
        style = {"marker": "osD^v<>"[number % 7], "markersize": 4, "color": f"C{number}", "label": name}
        # The roots of one method share its zero.
        lowest = energies[name if name in curve.labels else name.rpartition(" root ")[0]]
        panels[0].plot(curve.values[order], KILOCALORIE * (column - np.fmin.reduce(lowest))[order], **style)
        if against is not None and name in compared:
            panels[1].plot(curve.values[order], KILOCALORIE * (column - energies[against])[order], **style)
    panels[0].set_ylabel("relative energy / (kcal/mol)")
    panels[0].legend()
    if compared:
        panels[1].set_ylabel(f"E - E({against}) / (kcal/mol)")
    panels[-1].set_xlabel(_axis(curve))
    write_figure(path, figure)
