"""Units of length and energy, as they are spelled in the headings of tables."""

import re
from typing import NamedTuple

from gpu_localci.spectroscopy import units


class Unit(NamedTuple):
    """The size in angstrom or hartree, its spellings, and short ones that mean a unit only in a unit's place."""

    size: float
    pattern: str
    short: str = "(?!)"


_ATOMIC, _PER_MOLE = r"a\.? ?u\.?|atomic units?", r"(?:[ _.*/-]*|[ _]per[ _])mole?(?:\^?-1)?"

LENGTHS = {
    "angstrom": Unit(1.0, "[a\u00e5]ngstr(?:o|\u00f6|oe|\ufffd)ms?|\u00e5", "a|aa|angs?\\.?|\ufffd"),
    "bohr": Unit(units.BOHR, "bohrs?", rf"a_?0|{_ATOMIC}"),
    "pm": Unit(0.01, "picomet(?:er|re)s?", "pm"),
    "nm": Unit(10.0, "nanomet(?:er|re)s?", "nm"),
}
ENERGIES = {
    "hartree": Unit(1.0, "hartrees?", rf"e_?h|ha|{_ATOMIC}"),
    "millihartree": Unit(1e-3, "m(?:illi)?hartrees?", "me_?h|mha?"),
    "ev": Unit(1 / units.ELECTRONVOLT, "ev|electron ?volts?"),
    "mev": Unit(1e-3 / units.ELECTRONVOLT, "mev"),
    "cm-1": Unit(1 / units.WAVENUMBER, r"cm ?(?:\^|\*\*)?[({]?-1[)}]?|1/cm|wavenumbers?", "cm_?1?|invcm"),
    "kcal/mol": Unit(1 / units.KILOCALORIE, f"kcal(?:{_PER_MOLE})?"),
    "kj/mol": Unit(1 / units.KILOJOULE, f"kj(?:{_PER_MOLE})?"),
    "rydberg": Unit(0.5, "rydbergs", "ryd?|rydberg"),
}


def unit_named(text: str, known: dict[str, Unit]) -> str | None:
    """The unit that all of `text` spells."""
    spelled = text.strip().lower()
    return next((name for name, unit in known.items() if re.fullmatch(f"{unit.pattern}|{unit.short}", spelled)), None)


def units_mentioned(text: str, known: dict[str, Unit]) -> list[str]:
    """The units that free text names beyond doubt."""
    return [name for name, unit in known.items() if re.search(rf"(?<![a-z])(?:{unit.pattern})(?![a-z])", text.lower())]


def split_heading(heading: str, known: dict[str, Unit]) -> tuple[str, str | None]:
    """The name and the unit in a heading such as "E (eV)", "R/bohr", "energy_hartree" or "V in cm-1"."""
    for start in (0, *(mark.end() for mark in re.finditer(r"[\s_/(\[,]+", heading[:200]))):
        tail = heading[start:].strip()
        if unit := unit_named(tail, known) or unit_named(tail[:-1] if tail.endswith((")", "]")) else "", known):
            return re.sub(r"(?:\sin)?[\s_/(\[,]*$", "", heading[:start]), unit
    mentioned = units_mentioned(heading, known)
    return heading, mentioned[0] if len(mentioned) == 1 else None
