"""The keywords of `R12`, checked before any work is done."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from gpu_localci.corrections.basis_defaults import Choice
from gpu_localci.corrections.geminal import MAX_GAUSSIANS
from gpu_localci.corrections.method import Method, require, within
from gpu_localci.corrections.singles import HAMILTONIANS
from gpu_localci.corrections.sources import DENSITIES
from gpu_localci.errors import InputError

GAMMA_RANGE = 0.2, 10.0
"""In 1/bohr: from far below the valence exponents to above those for core correlation."""


def check_gamma(gamma: object) -> None:
    low, high = GAMMA_RANGE
    require("gamma", gamma, gamma is None or within(gamma, Real, low, high), f"{low} to {high} per bohr, or None")


def check_set(name: str, value: object) -> None:
    names = list(value.values()) if isinstance(value, Mapping) else [value]
    valid = value is None or all(isinstance(each, str) for each in names)
    require(name, value, valid, "the name of a basis set, a dict of names by element, or None")


def check_state(geminals: object, density: object, root: object) -> None:
    """The keywords that choose what to correct."""
    if isinstance(geminals, list | tuple | range | np.ndarray):
        valid = np.ndim(geminals) == 1 and all(within(index, Integral, 0) for index in geminals)
    else:
        valid = geminals in (None, "active")
    require("geminals", geminals, valid, "None, 'active' or a list of orbital indices from 0")
    require("density", density, density in DENSITIES, "one of " + ", ".join(map(repr, DENSITIES)))
    require("root", root, within(root, Integral, 0), "a whole number from 0")


@dataclass(eq=False, repr=False, kw_only=True)
class R12Options(Method):
    """Those that can only be given by name. `R12` documents them."""

    geminals: str | Sequence[int] | None = None
    gaussians: int | None = None
    singles: str | None = HAMILTONIANS[0]
    density: str = DENSITIES[0]
    root: int = 0
    integrals: str = "df"
    auxbasis: Choice = None
    jkbasis: Choice = None

    def _check_keywords(self) -> None:
        check_state(self.geminals, self.density, self.root)
        valid = self.gaussians is None or within(self.gaussians, Integral, 1, MAX_GAUSSIANS)
        require("gaussians", self.gaussians, valid, f"1 to {MAX_GAUSSIANS}, or None for the exact Slater geminal")
        require("singles", self.singles, self.singles in (*HAMILTONIANS, None), "'dyall', 'fock' or None")
        require("integrals", self.integrals, self.integrals in ("df", "exact"), "'df' or 'exact'")
        for name in ("auxbasis", "jkbasis"):
            check_set(name, getattr(self, name))
            if self.integrals == "exact" and getattr(self, name) is not None:
                raise InputError(f"{name} has no use with integrals='exact': drop it, or choose 'df'")
