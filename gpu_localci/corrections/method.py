"""The keywords that `R12` and `MRMP2` share, and their checks."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from math import inf
from typing import Any, TextIO, cast

from gpu_localci.errors import InputError
from gpu_localci.options import Options
from gpu_localci.report import PROGRESS
from gpu_localci.runnable import Runnable

Frozen = int | str | Sequence[int] | None


def require(name: str, value: object, valid: bool, expected: str) -> None:
    if not valid:
        raise InputError(f"{name}={value!r} is not valid: give {expected}")


def within(value: Any, kind: type, low: float, high: float = inf) -> bool:
    """Whether `value` is a number of this kind and in this range."""
    return bool(isinstance(value, kind) and not isinstance(value, bool) and low <= float(cast(Any, value)) <= high)


@dataclass(eq=False, repr=False, kw_only=True)
class Method(Runnable):
    """Every field is a keyword, and an attribute that may be changed before `run`. `MRCI` documents these."""

    device: str = Options.device
    max_memory: float | None = None
    max_device_memory: float | None = None
    verbose: int | None = None
    stdout: TextIO | None = None

    def _inherit_log(self, source: Any) -> None:
        self.verbose = getattr(source, "verbose", PROGRESS) if self.verbose is None else self.verbose
        self.stdout = self.stdout or getattr(source, "stdout", None)

    def _machine(self) -> dict[str, Any]:
        return {"device": self.device, "max_memory": self.max_memory, "max_device_memory": self.max_device_memory}

    def _setting_names(self) -> set[str]:
        return {field.name for field in fields(self)}
