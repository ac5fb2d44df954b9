"""A Hamiltonian that is divided over MPI ranks. The solver runs on rank 0, which sends each vector to the others."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from gpu_localci import ranks
from gpu_localci.backend.operations import Array
from gpu_localci.backend.select import select_backend
from gpu_localci.errors import DeviceError
from gpu_localci.hamiltonian import Batches, Demand, Hamiltonian, Problem, Task
from gpu_localci.integrals.site_costs import site_owners
from gpu_localci.options import Options
from gpu_localci.problem import CorrelatedOrbitals, layout_of
from gpu_localci.reference.portable import PortableMolecule
from gpu_localci.report import Report
from gpu_localci.restart.stages import Arrays, pair_arrays, stored_pairs
from gpu_localci.sigma.couplings import Couplings
from gpu_localci.sigma.share import Share
from gpu_localci.sources import DIRECT, EXACT, Sources
from gpu_localci.space.layout import ActiveSpace

_held: dict[str, Any] = {}
"""On a serving rank: its "hamiltonian", and its part of the last "product"."""


def _define(
    mol: PortableMolecule,
    stored: np.ndarray | None,
    options: Options,
    active: ActiveSpace,
    orbitals: CorrelatedOrbitals,
    pairs: Arrays,
) -> Batches:
    """All bases come from rank 0: a rank's own would differ from them in signs and rotations."""
    _held.clear()
    backend = select_backend(options.device)
    local, sources = (
        stored_pairs(pairs, orbitals.internals, backend),
        Sources(mol.restored(), stored, options, backend, Report(verbose=0)),
    )
    layout = layout_of(active, orbitals, local.truncation, interacting=options.interacting)
    _held["hamiltonian"] = Hamiltonian(Problem(Couplings(active), orbitals, local, layout), sources)
    return _held["hamiltonian"].batches()


def _arrange(task: Task, share: Share, batches: Batches) -> tuple[Demand, int]:
    return _held["hamiltonian"].arrange_share(task, {0: 3}, share, batches)


def _load() -> None:
    _held["hamiltonian"].load()


def _apply(vector: np.ndarray, single: bool) -> None:
    backend = _held["hamiltonian"].sources.backend
    out = backend.xp.empty(len(vector))
    _held["hamiltonian"].apply(backend.to_device(vector), out, single=single)
    _held["product"] = backend.to_host(out)


def _hand_in() -> None:
    ranks.add_up(_held.pop("product"))


def _release() -> None:
    _held.clear()


def _everywhere(own: Callable[[], Any], function: Callable[..., Any], *arguments: Any) -> list[Any]:
    return ranks.call(own, function, [arguments] * (ranks.count() - 1))


class DistributedHamiltonian(Hamiltonian):
    """Rank 0's share, whose methods also run those of the others. They hold one Hamiltonian at a time."""

    _waiting = 0.0

    def arrange(self, task: Task, vectors: Mapping[int, int]) -> list[Demand]:
        (couplings, orbitals, local, _), sources, count = self.problem, self.sources, ranks.count()
        exact, near, owners = task.kind in (EXACT, DIRECT), local.truncation.neighbourhoods, None
        if near is not None and not exact:
            owners = site_owners(sources.three_index, local.truncation, near, count)
        options = replace(sources.options, local=None, device=sources.backend.name)
        given = PortableMolecule(sources.mol), sources.stored if exact else None, options, couplings.active, orbitals
        wishes = _everywhere(self.batches, _define, *given, pair_arrays(local, sources.backend))
        batches = Batches(*map(min, zip(*wishes, strict=True)))
        own = partial(self.arrange_share, task, vectors, Share(0, count, owners), batches)
        shares = ranks.call(own, _arrange, [(task, Share(rank, count, owners), batches) for rank in range(1, count)])
        if len({checksum for _, checksum in shares}) > 1:
            raise DeviceError("the ranks divide the work differently: use the same processors and libraries on all")
        return [demand for demand, _ in shares]

    def load(self) -> None:
        _everywhere(super().load, _load)

    def apply(self, vector: Array, out: Array, *, single: bool = False) -> None:
        backend, own = self.sources.backend, super().apply

        def work() -> float:
            own(vector, out, single=single)
            backend.synchronize()
            return perf_counter()

        done = _everywhere(work, _apply, backend.to_host(vector), single)[0]
        total = backend.to_host(out)
        _everywhere(partial(ranks.add_up, total), _hand_in)
        out[:] = backend.to_device(total)
        self._waiting += perf_counter() - done

    def seconds(self) -> dict[str, float]:
        return super().seconds() | {"other ranks": self._waiting}

    def release(self) -> None:
        _everywhere(lambda: None, _release)
