"""The local schemes that users choose between, and their parameters."""

from copy import copy
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Real
from typing import Self

import numpy as np

from gpu_localci.errors import InputError
from gpu_localci.locality.choices import Choices
from gpu_localci.locality.localize import check_method


class _Scheme:
    """A scheme's fields are its parameters. `choices` is none of them: it belongs to one geometry of a path."""

    choices: Choices | None = None

    def choosing(self, choices: Choices) -> Self:
        """A copy that makes its discrete choices through `choices`."""
        scheme = copy(self)
        object.__setattr__(scheme, "choices", choices)
        return scheme


@dataclass(frozen=True)
class Centroids(_Scheme):
    """Weak pairs by the distance between orbital centroids (Reynolds 1996). All virtuals are kept.

    An active orbital on two atoms is measured by the segment between them, because the centroid of a broken
    bond lies in empty space. The distance to the active space is that to its nearest orbital.

    Attributes:
        cutoff: Pairs further apart than this, in angstrom, are dropped.
        localization: "boys" or "pipek-mezey", for the inactive orbitals.
        population_threshold: An active orbital sits on the fewest atoms whose Mulliken populations pass this.
        estimate: Add a second-order estimate of the energy that is left out.
    """

    cutoff: float
    _: KW_ONLY
    localization: str = "boys"
    population_threshold: float = 0.8
    estimate: bool = False

    def __post_init__(self) -> None:
        _validate(self)


@dataclass(frozen=True, kw_only=True)
class Spheres(_Scheme):
    """Weak pairs and virtual domains from overlapping spheres, with the defaults of Walter 2003.

    An orbital's main atoms are those of largest Mulliken population, taken until their sum passes a
    *population threshold*. Its sphere is centred on their population-weighted mean. The radius is a *scale*
    times their largest distance, or a *default radius* for a single atom. An active orbital with two main
    atoms gets a capsule around the segment between them instead. Radii are in bohr, and may be infinite.

    A pair is dropped if its holes' `pair_` shapes do not overlap. It is correlated in the projected atomic
    orbitals (PAOs) whose `pao_` spheres overlap the `domain_` shape of either hole.

    Attributes:
        pair_population_threshold, pair_scale, pair_default_radius, pair_capsule_radius:
            The holes' shapes for finding weak pairs.
        domain_population_threshold, domain_scale, domain_default_radius, domain_capsule_radius:
            The holes' shapes for finding domains.
        pao_population_threshold, pao_scale, pao_default_radius:
            The PAOs' spheres. `pao_scale` is the alpha of Walter 2003, Table I.
        truncate_virtuals: False keeps all virtuals, which leaves weak pairs alone.
        whole_shells: One sphere per shell of PAOs. The paper's one sphere per PAO splits shells, so that its
            energies depend on the molecule's orientation.
        overlap_threshold: Combinations of a domain's normalised PAOs with a smaller overlap eigenvalue are
            removed as linearly dependent. At least 1e-12 and below 1; smaller values keep more.
        localization: "boys" or "pipek-mezey", for the inactive orbitals.
        estimate: Add a second-order estimate of the energy that is left out.
    """

    pair_population_threshold: float = 0.8
    pair_scale: float = 1.2
    pair_default_radius: float = 0.8
    pair_capsule_radius: float = 2.0
    domain_population_threshold: float = 0.8
    domain_scale: float = 0.8
    domain_default_radius: float = 0.8
    domain_capsule_radius: float = 0.5
    pao_population_threshold: float = 0.8
    pao_scale: float = 0.4
    pao_default_radius: float = 0.4
    truncate_virtuals: bool = True
    whole_shells: bool = False
    overlap_threshold: float = 1e-6
    localization: str = "boys"
    estimate: bool = False

    def __post_init__(self) -> None:
        _validate(self)
        # Below 1e-12, rounding errors in the null space would pass for virtual orbitals.
        if not 1e-12 <= self.overlap_threshold < 1:
            raise InputError(f"Spheres: overlap_threshold must be from 1e-12 to below 1, not {self.overlap_threshold}.")


@dataclass(frozen=True, kw_only=True)
class PNO(_Scheme):
    """Pair natural orbitals inside PAO domains, with pairs screened by energy. The defaults are "normal".

    A threshold of zero turns its truncation off.

    Attributes:
        occupation_threshold: A pair keeps the natural orbitals of its first-order density above this.
        pair_threshold: Pairs with a smaller second-order energy, in hartree, are left out of the CI.
        domain_threshold: The share of an orbital that may lie outside the atoms of its PAO domain.
        localization: "boys" or "pipek-mezey", for the inactive orbitals.
        estimate: Add a second-order estimate of the energy that is left out.
    """

    occupation_threshold: float = 1e-7
    pair_threshold: float = 3e-5
    domain_threshold: float = 1e-3
    localization: str = "boys"
    estimate: bool = True

    def __post_init__(self) -> None:
        _validate(self)
        for name in ("occupation_threshold", "pair_threshold", "domain_threshold"):
            if (value := getattr(self, name)) >= 1:
                raise InputError(f"PNO: {name} must be below 1, not {value}.")
        if 0 < self.occupation_threshold < 1e-11:
            raise InputError("PNO: an occupation_threshold below 1e-11 is lost in rounding; 0 keeps every PNO.")


def _validate(scheme: Centroids | Spheres | PNO) -> None:
    """Check each field against its annotation, and store NumPy scalars as plain Python values."""
    check_method(scheme.localization)
    for field in fields(scheme):
        value, name = getattr(scheme, field.name), f"{type(scheme).__name__}: {field.name}"
        if field.type is bool:
            if not isinstance(value, bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {value!r}.")
            object.__setattr__(scheme, field.name, bool(value))
        elif field.type is float:
            if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
                raise InputError(f"{name} must be a number that is zero or positive, not {value!r}.")
            object.__setattr__(scheme, field.name, float(value))


PRESETS = {
    "loose": PNO(occupation_threshold=1e-6, pair_threshold=2e-4, domain_threshold=3e-3),
    "normal": PNO(),
    "tight": PNO(occupation_threshold=1e-8, pair_threshold=3e-6, domain_threshold=2e-4),
}
