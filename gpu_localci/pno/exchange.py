"""Exchange integrals (ip|jq) of nearby pairs, fitted locally, one pair of clusters at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from gpu_localci.backend.operations import Array
from gpu_localci.integrals.three_index import ThreeIndex, whitened
from gpu_localci.locality.domains import canonical_domain
from gpu_localci.locality.paos import project_atomic_orbitals
from gpu_localci.locality.projection import Projector
from gpu_localci.pno.first_order import Excitation, MeanField, Pair
from gpu_localci.pno.maps import Cluster, Maps, rounded_up

PAO_DEPENDENCE = 1e-7


@dataclass(frozen=True, eq=False)
class _Half:
    """(Q|i mu) for a cluster's orbitals i, as [Q, i, mu], with Q among `functions` and mu on its support."""

    functions: np.ndarray
    values: Array
    orbitals: Array


class PairIntegrals:
    """`orbitals` is the host (AO, internal then virtual) matrix; its active orbitals are those of `field`."""

    def __init__(
        self, source: ThreeIndex, orbitals: np.ndarray, virtual_energies: np.ndarray, field: MeanField, maps: Maps
    ) -> None:
        self._source, self._field, self._maps, self._backend = source, field, maps, source.backend
        self._internals = len(field.hole_weights)
        self._inactive = self._internals - len(field.particle_weights)
        self._projector = Projector(source.mol, orbitals, source.backend)
        paos = project_atomic_orbitals(source.mol, orbitals[:, self._internals :], whole_shells=True)
        self._paos, self._pao_atoms = source.backend.to_device(paos.coefficients), paos.atoms
        self._energies = source.backend.to_device(virtual_energies)

    def _orbitals_of(self, hole: int) -> range:
        return range(hole, hole + 1 if hole < self._inactive else self._internals)

    def _half(self, cluster: Cluster, fitting_atoms: np.ndarray) -> _Half:
        backend, orbitals = self._backend, self._projector.onto(cluster.support)
        own = orbitals[:, backend.to_device(np.concatenate([self._orbitals_of(hole) for hole in cluster.holes]))]
        values = self._source.half_transformed(own, cluster.support, fitting_atoms).transpose(0, 2, 1)
        return _Half(self._source.functions(fitting_atoms), backend.xp.ascontiguousarray(values), orbitals)

    def _fitting_atoms(self, first: Cluster, second: Cluster) -> np.ndarray:
        return rounded_up(self._source.mol, first.support | second.support)

    def cluster_pairs(self, wanted: np.ndarray) -> list[tuple[Cluster, Cluster]]:
        """The pairs of clusters that hold a pair of the Boolean (holes, holes) matrix."""
        active = [cluster for cluster in self._maps.clusters if cluster.holes[0] == self._inactive]
        others = [cluster for cluster in self._maps.clusters if cluster not in active]
        pairs = [(cluster, cluster) for cluster in active]
        pairs += [(first, second) for n, first in enumerate(others) for second in active + others[n::-1]]
        return [(first, second) for first, second in pairs if wanted[np.ix_(first.holes, second.holes)].any()]

    def pairs(self, wanted: np.ndarray) -> Iterator[tuple[Pair, Array]]:
        """Each wanted pair, and for inactive holes i >= j the matrix (ik|jl) over all inactive k and l.

        A hole's pair with the active space comes first, then its own pair, then its others.
        """
        todo = self.cluster_pairs(wanted)
        reach: dict[Cluster, np.ndarray] = {}
        for members in todo:
            for cluster in members:
                reach[cluster] = reach.get(cluster, cluster.support) | self._fitting_atoms(*members)
        last_use = {cluster: n for n, members in enumerate(todo) for cluster in members}
        halves: dict[Cluster, _Half] = {}
        for n, members in enumerate(todo):
            halves |= {cluster: self._half(cluster, reach[cluster]) for cluster in set(members) - set(halves)}
            yield from self._pairs_of(members, halves, wanted)
            halves = {cluster: half for cluster, half in halves.items() if last_use[cluster] > n}

    def _pairs_of(
        self, members: tuple[Cluster, Cluster], halves: dict[Cluster, _Half], wanted: np.ndarray
    ) -> Iterator[tuple[Pair, Array]]:
        backend, field, (first, second) = self._backend, self._field, members
        xp, inactive, internals = backend.xp, self._inactive, self._internals
        chosen = np.flatnonzero((first.domain | second.domain)[self._pao_atoms])
        energies, domain = canonical_domain(
            self._paos[:, backend.to_device(chosen)], self._energies, PAO_DEPENDENCE, backend
        )
        energies = xp.concatenate([energies, backend.to_device(field.particle_energies)])
        atoms = self._fitting_atoms(first, second)
        functions, whitening = self._source.functions(atoms), self._source.whitening(atoms)

        factors: dict[int, Array] = {}
        for cluster in dict.fromkeys(members):
            half = halves[cluster]
            active = half.orbitals[:, inactive:internals] * backend.to_device(np.sqrt(field.particle_weights))
            columns = xp.concatenate(
                [half.orbitals[:, internals:] @ domain, active, half.orbitals[:, :inactive]], axis=1
            )
            values = half.values[backend.to_device(np.searchsorted(half.functions, functions))]
            values = whitened(whitening, values.reshape(len(functions), -1)).reshape(-1, *values.shape[1:])
            own = [orbital for hole in cluster.holes.tolist() for orbital in self._orbitals_of(hole)]
            factors |= {orbital: values[:, n] @ columns for n, orbital in enumerate(own)}

        size = len(energies)
        holes = {(max(pair), min(pair)) for pair in product(first.holes.tolist(), second.holes.tolist())}
        for i, j in sorted(holes, key=lambda pair: (pair[0] != pair[1], pair)):
            if not wanted[i, j]:
                continue
            excitations = [
                Excitation(
                    (factors[t][:, :size].T @ factors[u][:, :size]) * min(field.hole_weights[[t, u]]) ** 0.5,
                    float(field.hole_energies[t] + field.hole_energies[u]),
                    1 if t == u else 2,
                )
                for t, u in product(self._orbitals_of(i), self._orbitals_of(j))
                if t >= u
            ]
            pair = Pair((i, j), domain, energies, excitations, i == inactive, backend)
            yield pair, None if pair.has_active_hole else factors[i][:, size:].T @ factors[j][:, size:]
