"""What our methods share with PySCF's objects: settings as attributes, `run`, and a choice of device."""

from abc import ABC, abstractmethod
from copy import copy
from math import isnan
from typing import Any, ClassVar, Self, TextIO

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.select import select_backend
from gpu_localci.errors import InputError
from gpu_localci.report import PROGRESS, Report


def _for_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _for_json(each) for name, each in value.items()}
    if isinstance(value, np.ndarray):
        return [_for_json(each) for each in value.tolist()]
    return None if isinstance(value, float) and isnan(value) else value


class Runnable(ABC):
    """`RESULTS` names the attributes that `kernel` sets."""

    RESULTS: ClassVar[tuple[str, ...]]

    device: str
    verbose: int | None
    stdout: TextIO | None

    @abstractmethod
    def _setting_names(self) -> set[str]: ...

    @abstractmethod
    def kernel(self) -> Any:
        """Compute, and return `e_tot`."""

    def _start(self) -> tuple[Backend, Report]:
        backend = select_backend(self.device)
        report = Report(self.stdout, PROGRESS if self.verbose is None else self.verbose)
        report.annotate = backend.annotate
        report.line(f"Device: {backend.description}")
        return backend, report

    def run(self, **settings: Any) -> Self:
        """Change the given settings, compute, and return this object."""
        known = self._setting_names() | {"verbose", "stdout"}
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
        return {name: _for_json(getattr(self, name)) for name in self.RESULTS}
