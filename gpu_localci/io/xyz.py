"""XYZ geometries, plain and extended, with one frame or several."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpu_localci.errors import InputError
from gpu_localci.io.atom_line import Columns, element, guess_columns, parse_atom, resembles_atom, split_fields
from gpu_localci.io.text import read_lines

_COUNT = re.compile(r"[\"']?\+?(\d{1,9})(?:\.0*)?[\"']?[\s,;]*(?:atoms?|[#!].*)?", re.ASCII | re.IGNORECASE)
_PROPERTIES = re.compile(r"\bproperties\s*=\s*\"?((?:\w+:[SRIL]:\d{1,3}:?)+)", re.ASCII | re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Geometry:
    """Element symbols, and coordinates of shape (atoms, 3) in angstrom."""

    symbols: tuple[str, ...]
    coordinates: np.ndarray


def read_xyz(path: str | Path) -> Geometry:
    """The one geometry in an XYZ file."""
    frames = parse_frames(read_lines(path), str(path))
    if len(frames) > 1:
        raise InputError(f"{path} holds {len(frames)} geometries; save the one you want in a file of its own")
    return frames[0]


def read_frames(path: str | Path) -> list[Geometry]:
    """Every geometry in an XYZ file, all of the same atoms."""
    frames = parse_frames(read_lines(path), str(path))
    for number, frame in enumerate(frames, 1):
        if frame.symbols != frames[0].symbols:
            raise InputError(f"{path}: frame {number} has other atoms than frame 1; list the same in the same order")
    return frames


def parse_frames(lines: list[str], name: str) -> list[Geometry]:
    """Every geometry in the stripped lines of the file called `name`.

    Text before and after the frames is skipped, but a line that resembles an atom never is.
    """
    rows = [split_fields(line) for line in lines]
    frames: list[Geometry] = []
    index = 0
    while index < len(lines):
        count = _COUNT.fullmatch(lines[index])
        if count and (not frames or any(map(resembles_atom, rows[index + 1 :]))):
            frame, index = _counted_frame(lines, rows, index, int(count[1]), name)
            frames.append(frame)
        elif resembles_atom(rows[index]):
            if frames:
                raise InputError(
                    f"{name}, line {index + 1}: an atom follows the end of the geometry; "
                    "remove it, or the text before it"
                )
            columns = _declared_columns(lines[index - 1], f"{name}, line {index}") if index else None
            atoms = _atom_lines(rows, index, columns)
            frames.append(_geometry(rows, atoms or [index], columns, name))
            index = max(atoms, default=index) + 1
        else:
            index += 1
    if not frames:
        raise InputError(f"{name} holds no atoms; an XYZ file has lines such as 'C 0.0 0.0 1.2'")
    return frames


def _counted_frame(lines: list[str], rows: list[list[str]], start: int, count: int, name: str) -> tuple[Geometry, int]:
    """The frame whose atom count stands at `start`, and the index of the line after it."""
    title = start + 1
    columns = _declared_columns(lines[title], f"{name}, line {title + 1}") if title < len(lines) else None
    first = title + 1
    # A title may follow blank lines, or take several.
    while first < len(rows) and not resembles_atom(rows[first], columns) and not _COUNT.fullmatch(lines[first]):
        first += 1
    atoms = _atom_lines(rows, first, columns)
    if len(atoms) == count - 1 and title < len(rows) and resembles_atom(rows[title], columns):
        atoms.insert(0, title)
    if atoms and len(atoms) == count:
        return _geometry(rows, atoms, columns, name), atoms[-1] + 1
    if len(atoms) < count:
        # A damaged line among the atoms is the likelier cause, and the more useful message.
        end = max(atoms, default=title) + 1
        others = [i for i in (*range(title + 1, first), end) if i < len(rows) and rows[i] and element(rows[i][0])]
        suspects = sorted({*atoms, *others})
        if suspects:
            _geometry(rows, suspects, columns, name)
    raise InputError(
        f"{name}, line {start + 1}: the atom count is {count}, but {len(atoms)} atoms follow; "
        "correct the count or the list"
    )


def _atom_lines(rows: list[list[str]], start: int, columns: Columns | None) -> list[int]:
    """Indices of the run of atoms from `start`, which blank lines and remarks do not interrupt."""
    atoms = []
    for index in range(start, len(rows)):
        if resembles_atom(rows[index], columns):
            atoms.append(index)
        elif rows[index] and not rows[index][0].startswith(("#", "!")):
            break
    return atoms


def _geometry(rows: list[list[str]], indices: list[int], columns: Columns | None, name: str) -> Geometry:
    columns = columns or guess_columns([rows[index] for index in indices])
    atoms = [parse_atom(rows[index], columns, f"{name}, line {index + 1}") for index in indices]
    return Geometry(tuple(symbol for symbol, _ in atoms), np.array([position for _, position in atoms]))


def _declared_columns(title: str, where: str) -> Columns | None:
    """The columns that an extended XYZ title declares, as in Properties=species:S:1:pos:R:3."""
    declared = _PROPERTIES.search(title)
    if not declared:
        return None
    starts, width = {}, 0
    for key, size in re.findall(r"(\w+):[sril]:(\d{1,3})", declared[1].lower()):
        starts[key] = width
        width += int(size)
    symbol = starts.get("species", starts.get("z"))
    if symbol is None or "pos" not in starts:
        raise InputError(f"{where}: Properties must name the columns 'species' (or 'Z') and 'pos'")
    return Columns(symbol, starts["pos"])
