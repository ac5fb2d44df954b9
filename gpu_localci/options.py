"""The settings of an MRCI calculation, checked before any work is done."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from math import isfinite
from numbers import Integral, Real
from os import PathLike, fspath

import numpy as np

from gpu_localci.errors import InputError
from gpu_localci.integrals.grid_points import GRIDS
from gpu_localci.locality.schemes import PNO, PRESETS, Centroids, Spheres
from gpu_localci.solver.davidson import SMALLEST_SPACE

METHODS = ("ci", "acpf", "acpf2", "aqcc", "cepa0")
INTEGRALS = ("auto", "exact", "df", "cholesky", "pseudospectral")
DEVICES = ("auto", "cpu", "gpu", "numpy")
PRECISIONS = ("double", "mixed")
REFERENCE_KINDS = ("pp", "rci", "irrep")
MAX_ROOTS = 50

LocalScheme = Centroids | Spheres | PNO


def plain(value: object) -> object:
    """NumPy's scalars as Python's, any sequence as a list, and a path as text."""
    if isinstance(value, PathLike):
        return fspath(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple | range) else value


def is_count(value: object, smallest: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= smallest


def _is_positive(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and isfinite(value) and float(value) > 0


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `MRCI`, which documents them."""

    frozen: int | str | Sequence[int] | None = 0
    references: str | Sequence[str] | None = None
    interacting: bool = False
    method: str = "ci"
    local: LocalScheme | str | None = None
    integrals: str = "auto"
    auxbasis: str | None = None
    cholesky_threshold: float = 1e-6
    grid: str = "medium"
    nroots: int = 1
    wfnsym: str | int | None = None
    follow_roots: bool | None = None
    use_symmetry: bool = True
    device: str = "auto"
    precision: str = "double"
    max_memory: float | None = None
    max_device_memory: float | None = None
    conv_tol: float = 1e-9
    max_cycle: int = 100
    max_space: int = 8
    checkpoint: str | None = None
    scratch: str | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, plain(getattr(self, field.name)))
        choices = {"method": METHODS, "integrals": INTEGRALS, "device": DEVICES, "precision": PRECISIONS}
        for name, allowed in choices.items():
            self._require(name, getattr(self, name) in allowed, "one of " + ", ".join(map(repr, allowed)))
        frozen, references = self.frozen, self.references
        if isinstance(frozen, list):
            valid = all(is_count(index, 0) for index in frozen)
        else:
            valid = frozen is None or frozen == "auto" or is_count(frozen, 0)
        self._require("frozen", valid, "a count, a list of orbital indices from 0, or 'auto'")
        listed = isinstance(references, list) and len(references) > 0
        valid = listed or references is None or (isinstance(references, str) and references in REFERENCE_KINDS)
        self._require(
            "references", valid, "None, 'pp', 'rci', 'irrep' or a list of occupation strings such as ['20', '02']"
        )
        for name in ("interacting", "use_symmetry"):
            self._require(name, isinstance(getattr(self, name), bool), "True or False")
        self._require("follow_roots", isinstance(self.follow_roots, bool | None), "None, True or False")
        if self.follow_roots is False and self.method != "ci":
            raise InputError(f"{self.method} always follows the reference states: leave out follow_roots=False")
        valid = is_count(self.nroots, 1) and self.nroots <= MAX_ROOTS
        self._require("nroots", valid, f"a whole number from 1 to {MAX_ROOTS}")
        valid = isinstance(self.wfnsym, str | None) or is_count(self.wfnsym, 0)
        self._require("wfnsym", valid, "None or the name of an irrep, such as 'B1u'")
        self._require(
            "local",
            isinstance(self.local, LocalScheme | None) or (isinstance(self.local, str) and self.local in PRESETS),
            "None, 'loose', 'normal', 'tight', PNO(), Spheres() or Centroids(cutoff)",
        )
        # PySCF reads text with line breaks as a basis set definition, and evaluates parts of it.
        valid = self.auxbasis is None or (isinstance(self.auxbasis, str) and self.auxbasis.isprintable())
        self._require("auxbasis", valid, "None or the name of a fitting basis")
        if self.auxbasis is not None and self.integrals in ("exact", "cholesky"):
            raise InputError(f"auxbasis has no use with integrals={self.integrals!r}: drop it, or choose 'df'")
        valid = _is_positive(self.cholesky_threshold) and 1e-12 <= self.cholesky_threshold <= 1e-2
        self._require("cholesky_threshold", valid, "an energy from 1e-12 to 1e-2 hartree")
        self._require("grid", self.grid in tuple(GRIDS), "one of " + ", ".join(map(repr, GRIDS)))
        if self.grid != Options.grid and self.integrals != "pseudospectral":
            raise InputError(f"grid has no use with integrals={self.integrals!r}: drop it, or choose 'pseudospectral'")
        for name in ("max_memory", "max_device_memory"):
            self._require(name, getattr(self, name) is None or _is_positive(getattr(self, name)), "a size in MB")
        for name in ("checkpoint", "scratch"):
            self._require(name, isinstance(path := getattr(self, name), str | None) and path != "", "None or a path")
        self._require("conv_tol", _is_positive(self.conv_tol), "a positive energy in hartree")
        self._require("max_cycle", is_count(self.max_cycle, 1), "a positive whole number")
        self._require(
            "max_space", is_count(self.max_space, SMALLEST_SPACE), f"a whole number of at least {SMALLEST_SPACE}"
        )

    @property
    def scheme(self) -> LocalScheme | None:
        """`local`, with a preset's name resolved."""
        return PRESETS[self.local] if isinstance(self.local, str) else self.local

    def _require(self, name: str, valid: bool, expected: str) -> None:
        if not valid:
            raise InputError(f"{name}={getattr(self, name)!r} is not valid: give {expected}")
