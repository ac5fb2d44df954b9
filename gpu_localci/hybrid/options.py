"""The settings of a hybrid calculation, checked before any work is done."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from gpu_localci.errors import InputError
from gpu_localci.options import Options, is_count, plain
from gpu_localci.reference.bonds import Bond

BASES = ("mp2", "tcepa")
INTEGRALS = ("auto", "exact", "df", "cholesky")

_AS_IN_MRCI = "frozen integrals auxbasis cholesky_threshold device max_memory max_device_memory conv_tol max_cycle"


@dataclass(frozen=True, kw_only=True)
class HybridOptions:
    """The keywords of `Hybrid`, which documents them."""

    base: str = "mp2"
    level: int = 2
    active: Sequence[int] | None = None
    bonds: Sequence[Any] | None = None
    frozen: int | str | Sequence[int] | None = Options.frozen
    integrals: str = Options.integrals
    auxbasis: str | None = None
    cholesky_threshold: float = Options.cholesky_threshold
    device: str = Options.device
    max_memory: float | None = None
    max_device_memory: float | None = None
    conv_tol: float = Options.conv_tol
    max_cycle: int = Options.max_cycle

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, plain(getattr(self, field.name)))
        self._require("base", self.base in BASES, "'mp2' or 'tcepa'")
        self._require("level", is_count(self.level, 0) and self.level <= 2, "0, 1 or 2")
        self._require("integrals", self.integrals in INTEGRALS, "one of " + ", ".join(map(repr, INTEGRALS)))
        Options(**{name: getattr(self, name) for name in _AS_IN_MRCI.split()})
        if self.active is not None:
            valid = _are_counts(self.active) and len(set(self.active)) == len(self.active)
            self._require("active", valid, "a list of different orbital indices, counted from 0")
        if self.bonds is not None:
            self._require("bonds", isinstance(self.bonds, list), "a list such as [(0, 1)]")
            listed = [[b.first, b.second, b.pairs] if isinstance(b, Bond) else b for b in self.bonds]
            valid = all(_are_counts(bond) and len(bond) in (2, 3) for bond in listed)
            self._require("bonds", valid, "a list of (atom, atom) or (atom, atom, pairs), atoms counted from 0")
            object.__setattr__(self, "bonds", [[*bond, 1][:3] for bond in listed])
        if self.active and self.bonds:
            raise InputError("active and bonds both choose the active orbitals: give only one of them")

    @property
    def title(self) -> str:
        """The method's name in the paper."""
        return self.base.upper() + ("", "-CCSD(I)", "-CCSD(II)")[self.level]

    def _require(self, name: str, valid: bool, expected: str) -> None:
        if not valid:
            raise InputError(f"{name}={getattr(self, name)!r} is not valid: give {expected}")


def _are_counts(values: object) -> bool:
    return isinstance(values, list) and all(is_count(value, 0) for value in values)
