"""Plots, drawn without a display and written whole or not at all."""

from io import BytesIO
from pathlib import Path
from typing import Any

from gpu_localci.errors import InputError
from gpu_localci.io.output import write_atomically

FORMATS = ("png", "svg", "pdf")


def figure_format(path: str | Path) -> str:
    """The format that a file's suffix names."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise InputError(f"cannot tell the picture format of {path}; end its name in .{', .'.join(FORMATS)}")
    return suffix


def new_figure(width: float, height: float) -> Any:
    """A Matplotlib figure of this size in inches. It is unknown to pyplot, whose state belongs to the user."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def write_figure(path: str | Path, figure: Any) -> None:
    image = BytesIO()
    figure.savefig(image, format=figure_format(path), dpi=130)
    write_atomically(path, image.getvalue())
