"""The lines of a density exchange file, by section."""

import re
from array import array
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpu_localci.errors import InputError
from gpu_localci.io.atom_line import quote, split_fields
from gpu_localci.io.text import parse_count, parse_number, stream_blocks

SIGNATURE, VERSION = "gpu-localci density", 1

SETTINGS = {
    "state": ("charge", "multiplicity", "energy", "unit", "functions", "geminals"),
    "atoms": (),
    "basis": (),
    "orbitals": (),
    "density": ("closed", "open", "elements"),
    "reference density": ("closed", "open"),
}
"""The sections, and the words that start a setting in each."""

INDEX_COUNTS = {"orbitals": (2,), "density": (2, 4), "reference density": (2, 4)}
"""The sections that list matrix elements, and how many indices these may have."""

_index = lru_cache(maxsize=4096)(parse_count)


class Line(NamedTuple):
    where: str
    fields: list[str]

    def error(self, expected: str) -> InputError:
        return InputError(f"{self.where}: expected {expected}, but found {quote(' '.join(self.fields))}")


class Table:
    """Matrix elements, kept compactly since there may be millions."""

    def __init__(self, rank: int) -> None:
        self.rank, self._indices, self._values, self._lines = rank, array("q"), array("d"), array("q")

    def add(self, fields: list[str], number: int) -> bool:
        indices, value = [_index(text) or 0 for text in fields[:-1]], parse_number(fields[-1])
        if value is None or 0 in indices:
            return False
        self._indices.extend(indices)
        self._values.append(value)
        self._lines.append(number)
        return True

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Indices from 0 with shape (rank, elements), values, and line numbers."""
        return np.array(self._indices).reshape(-1, self.rank).T - 1, np.array(self._values), np.array(self._lines)


@dataclass
class Section:
    path: str
    name: str
    settings: dict[str, Line] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.tables = {rank: Table(rank) for rank in INDEX_COUNTS.get(self.name, ())}

    def add(self, fields: list[str], number: int) -> None:
        if (table := self.tables.get(len(fields) - 1)) and table.add(fields, number):
            return
        line, word = Line(f"{self.path}, line {number}", fields), fields[0].lower()
        if word in self.settings:
            raise InputError(f"{line.where}: {word} is given twice in [{self.name}]; remove one")
        if word in SETTINGS[self.name]:
            self.settings[word] = line
        elif self.tables:
            raise line.error(f"{' or '.join(map(str, self.tables))} indices, counted from 1, and a number")
        elif SETTINGS[self.name]:
            raise line.error(f"one of {', '.join(SETTINGS[self.name])}")
        else:
            self.lines.append(line)

    def required(self, word: str) -> Line:
        if word not in self.settings:
            raise InputError(f"{self.path}: [{self.name}] has no line {word!r}; add it")
        return self.settings[word]

    def choice(self, word: str, choices: tuple[str, ...]) -> str:
        line = self.required(word)
        if (chosen := " ".join(line.fields[1:]).lower()) not in choices:
            raise line.error(f"{word} {' or '.join(choices)}")
        return chosen

    def number(self, word: str, *, whole: bool = False) -> float:
        line = self.required(word)
        value = parse_number(line.fields[1]) if len(line.fields) == 2 else None
        if value is None or (whole and not (value.is_integer() and abs(value) < 1e6)):
            raise line.error(f"{word} and a {'whole ' * whole}number")
        return value

    def orbitals(self, word: str, limit: int) -> np.ndarray:
        """A list such as "1-3 7" as ascending indices from 0. The line may be left out if the list is empty."""
        line, chosen = self.settings.get(word, Line("", [])), set[int]()
        for text in " ".join(line.fields[1:]).replace(",", " ").split():
            ends = [parse_count(end) or 0 for end in text.split("-")]
            if len(ends) > 2 or not 1 <= ends[0] <= ends[-1] <= limit:
                raise line.error(f"orbitals from 1 to {limit}, written as in 1-3 7")
            chosen.update(range(ends[0] - 1, ends[-1]))
        return np.array(sorted(chosen), dtype=int)


def _check_signature(fields: list[str], where: str) -> None:
    if " ".join(fields[:-1]).lower() != SIGNATURE or not (version := parse_count(fields[-1])):
        raise Line(where, fields).error(f"'{SIGNATURE} {VERSION}', which starts a density exchange file")
    if version > VERSION:
        raise InputError(f"{where}: the file has format version {version}, not {VERSION}; update gpu_localci")


def read_sections(path: str | Path) -> dict[str, Section]:
    """Every section but the optional [reference density] is present."""
    sections: dict[str, Section] = {}
    started, name = False, ""
    for first, lines in stream_blocks(path):
        for number, line in enumerate(lines, first):
            text = line.partition("#")[0]
            if not (fields := split_fields(text) if re.search("[,;\"']", text) else text.split()):
                continue
            if name in sections and not fields[0].startswith("["):
                sections[name].add(fields, number)
                continue
            where = f"{path}, line {number}"
            if not started:
                _check_signature(fields, where)
                started = True
                continue
            if name == "end":
                raise Line(where, fields).error("nothing after [end], since a file holds one state")
            heading = re.fullmatch(r"\[ ?(.*?) ?\]", " ".join(fields).lower())
            if (name := heading[1] if heading else "") in sections:
                raise InputError(f"{where}: [{name}] is given twice; join the two")
            if name not in (*SETTINGS, "end"):
                raise Line(where, fields).error("one of the sections " + ", ".join(f"[{each}]" for each in SETTINGS))
            if name != "end":
                sections[name] = Section(str(path), name)
    if name != "end":
        raise InputError(f"{path} has no line [end], so it is empty or was cut short; write it again")
    if missing := [each for each in SETTINGS if each not in sections and each != "reference density"]:
        raise InputError(f"{path} has no section [{missing[0]}]; add it")
    return sections
