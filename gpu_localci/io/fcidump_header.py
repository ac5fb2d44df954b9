"""The Fortran namelist at the top of an FCIDUMP file."""

import re
from dataclasses import dataclass

from gpu_localci.errors import InputError
from gpu_localci.io.atom_line import quote

START = re.compile(r"[&$]\s*fci\b|\bnorb\s*=", re.IGNORECASE)
_END = re.compile(r"[&$]\s*end\b|/|^[&$]$", re.IGNORECASE)
_INTEGRAL = re.compile(r"[+-]?\d*(\.\d*|,\d\d+)([ed][+-]?\d+)?([\s,;]+\d+){4}", re.IGNORECASE)
_KEY = re.compile(r"\b([a-z]\w*)\s*=", re.IGNORECASE)
_ITEM = re.compile(r"(?:(\d{1,4})\*)?([+-]?\d{1,9})", re.ASCII)


@dataclass(frozen=True)
class Header:
    """The settings as they are written. `length` is the number of lines before the integrals."""

    orbitals: int
    electrons: int
    spin: int
    labels: list[int]
    state_label: int
    group: str | None
    length: int


def parse_header(lines: list[str], name: str) -> Header:
    """The header among the first lines of the file called `name`."""
    values, length = _namelist(lines, name)

    def integers(key: str, count: int, default: int | None = None) -> list[int]:
        if key not in values:
            if default is None:
                raise InputError(f"{name}: the header lacks {key}; it should read &FCI NORB=..., NELEC=..., MS2=...")
            return [default] * count
        number, fields = values[key]
        items = [_ITEM.fullmatch(field) for field in fields]
        found = [int(item[2]) for item in items if item for _ in range(int(item[1] or 1))]
        if not all(items) or len(found) != count:
            raise InputError(
                f"{name}, line {number}: {key} should be {count} whole number{'s' * (count > 1)}, "
                f"found {quote(' '.join(fields))}"
            )
        return found

    for key in values.keys() & {"UHF", "IUHF", "TREL"}:
        if "".join(values[key][1]).strip(".").upper()[:1] in ("T", "1"):
            raise InputError(
                f"{name}, line {values[key][0]}: {key} is set, but integrals over spin orbitals are not supported; "
                "write the file from RHF, ROHF or CASSCF orbitals"
            )
    (orbitals,), (electrons,) = integers("NORB", 1), integers("NELEC", 1)
    if not (0 < orbitals < 10_000 and 0 < electrons <= 2 * orbitals):
        raise InputError(f"{name}, line {values['NORB'][0]}: NELEC={electrons} does not fit NORB={orbitals}")
    (spin,), (state,) = integers("MS2", 1, electrons % 2), integers("ISYM", 1, 1)
    group = "".join(values["PNTGRP"][1]).strip("'\"") if "PNTGRP" in values else None
    return Header(orbitals, electrons, abs(spin), integers("ORBSYM", orbitals, 1), state, group, length)


def _namelist(lines: list[str], name: str) -> tuple[dict[str, tuple[int, list[str]]], int]:
    """The line number and fields of each key, and the number of lines that the header takes."""
    first = next((i for i, line in enumerate(lines) if START.search(line) and line[0] not in "#!"), None)
    if first is None:
        raise InputError(f"{name} has no FCIDUMP header; the file should begin &FCI NORB=..., NELEC=..., MS2=...")
    values: dict[str, tuple[int, list[str]]] = {}
    fields: list[str] = []
    for index in range(first, len(lines)):
        if _INTEGRAL.fullmatch(lines[index]):
            return values, index
        text, *ended = _END.split(re.split("[#!]", lines[index])[0], maxsplit=1)
        for position, part in enumerate(_KEY.split(text)):
            if position % 2:
                values[part.upper()] = index + 1, (fields := [])
            else:
                fields += re.sub("[,;]", " ", part).split()
        if ended:
            return values, index + 1
    return values, len(lines)
