"""The curves that one scan computes: a method with its keywords each."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gpu_localci.errors import InputError
from gpu_localci.locality.schemes import PRESETS
from gpu_localci.options import LocalScheme
from gpu_localci.workflows.methods import METHODS, check_methods, method_settings, taken_by

RESOURCES = ("device", "max_memory", "max_device_memory", "max_cycle", "max_space", "scratch")
"""Keywords that change no converged energy, and so may differ when a scan is resumed."""


@dataclass(frozen=True, eq=False)
class Series:
    """`keywords` are those that the method takes. `hold` asks for the same truncation at every point."""

    label: str
    method: str
    keywords: dict[str, Any]
    hold: bool

    @cached_property
    def scheme(self) -> LocalScheme | None:
        local = self.keywords.get("local")
        return PRESETS[local] if isinstance(local, str) else local

    @property
    def held(self) -> bool:
        """Whether the whole path must be surveyed before the first energy."""
        return self.hold and self.scheme is not None

    @property
    def single_reference(self) -> bool:
        return METHODS[self.method].single_reference

    def settings(self) -> dict[str, Any]:
        """Ready for JSON."""
        return method_settings(self.method, self.keywords) | ({"hold": self.hold} if self.scheme else {})

    def identity(self) -> dict[str, Any]:
        """The settings that define the energies. Defaults are left out, so that a later version may add keywords."""
        usual = method_settings(self.method, {}) | {"method": None}
        return {
            name: value for name, value in self.settings().items() if name not in RESOURCES and value != usual.get(name)
        }


def make_series(method: Any, keywords: Mapping[str, Any], implied: Mapping[str, Any], *, spin: int) -> list[Series]:
    """From the argument `method` of `scan`, the keywords that all share, and those that the reference implies."""
    shared = dict(keywords)
    if not isinstance(method, Mapping):
        names = list(method) if isinstance(method, list | tuple) else [method]
        check_methods(names, {})
        method = {name: {} for name in names}
    if not all(isinstance(label, str) and isinstance(own, Mapping) for label, own in method.items()):
        raise InputError("method must map labels to keywords, as in {'full': {'method': 'ci', 'local': None}}")
    hold, series = shared.pop("hold"), []
    for label, given in method.items():
        own = dict(given)
        name, holding = own.pop("method", label), bool(own.pop("hold", hold))
        check_methods([name], own, spin=spin)
        series.append(Series(label, name, taken_by(name, {**implied, **shared, **own}), holding))
        check_methods([name], series[-1].keywords)
    check_methods(list(dict.fromkeys(each.method for each in series)), shared)
    return series
