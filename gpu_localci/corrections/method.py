"""What `R12` and `MRMP2` share with PySCF's objects."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, fields
from math import inf, isnan
from typing import Any, ClassVar, Self, TextIO, cast

from gpu_localci.backend.base import Backend
from gpu_localci.backend.select import select_backend
from gpu_localci.errors import InputError
from gpu_localci.options import Options
from gpu_localci.report import PROGRESS, Report

Frozen = int | str | Sequence[int] | None


def require(name: str, value: object, valid: bool, expected: str) -> None:
    if not valid:
        raise InputError(f"{name}={value!r} is not valid: give {expected}")


def within(value: Any, kind: type, low: float, high: float = inf) -> bool:
    """Whether `value` is a number of this kind and in this range."""
    return bool(isinstance(value, kind) and not isinstance(value, bool) and low <= float(cast(Any, value)) <= high)


@dataclass(eq=False, repr=False, kw_only=True)
class Method(ABC):
    """Every field is a keyword, and an attribute that may be changed before `run`. `MRCI` documents these."""

    RESULTS: ClassVar[tuple[str, ...]]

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

    def _start(self) -> tuple[Backend, Report]:
        backend, report = (
            select_backend(self.device),
            Report(self.stdout, PROGRESS if self.verbose is None else self.verbose),
        )
        report.annotate = backend.annotate
        report.line(f"Device: {backend.description}")
        return backend, report

    @abstractmethod
    def kernel(self) -> float:
        """Compute, and return `e_tot`."""

    def run(self, **settings: Any) -> Self:
        """Change the given settings, compute, and return this object."""
        known = {field.name for field in fields(self)}
        if unknown := sorted(set(settings) - known):
            name = type(self).__name__
            raise InputError(f"{name} has no setting {unknown[0]!r}: choose from {', '.join(sorted(known))}")
        vars(self).update(settings)
        self.kernel()
        return self

    def to_gpu(self) -> Self:
        """A copy that runs on the GPU."""
        return self._on("gpu")

    def to_cpu(self) -> Self:
        """A copy that runs on the CPU."""
        return self._on("cpu")

    def _on(self, device: str) -> Self:
        moved = copy(self)
        moved.device = device
        return moved

    def results(self) -> dict[str, Any]:
        """The results under their attribute names, ready for JSON. Those that do not exist are None."""
        values = {name: getattr(self, name) for name in self.RESULTS}
        return {name: None if isinstance(value, float) and isnan(value) else value for name, value in values.items()}
