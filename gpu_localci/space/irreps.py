"""Irreps of D2h and its subgroups, numbered as in PySCF so that a direct product is an exclusive or."""

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import xor

import numpy as np

from gpu_localci.space.csf import KEY_BITS, SPIN_FUNCTION_BITS, decode


def configuration_irreps(codes: np.ndarray, orbital_irreps: np.ndarray) -> np.ndarray:
    """The product of the open shells' irreps, for each base-3 code."""
    return np.bitwise_xor.reduce((decode(codes, len(orbital_irreps)) == 1) * orbital_irreps, axis=1)


def pair_irreps(irreps: np.ndarray, antisymmetric: int) -> np.ndarray:
    """The irrep of each element of a packed matrix."""
    a, b = np.tril_indices(len(irreps), -antisymmetric)
    return np.asarray(irreps[a] ^ irreps[b])


@dataclass(frozen=True, eq=False)
class Irreps:
    """The irreps of the correlated orbitals and of the state. Those of the virtuals must ascend."""

    inactive: np.ndarray
    active: np.ndarray
    virtual: np.ndarray
    state: int

    @classmethod
    def trivial(cls, inactive: int, active: int, virtual: int) -> "Irreps":
        return cls(np.zeros(inactive, np.int64), np.zeros(active, np.int64), np.zeros(virtual, np.int64), 0)

    @cached_property
    def order(self) -> int:
        """The number of irreps that products of these can reach."""
        return 1 << int(np.concatenate([self.inactive, self.active, self.virtual, [self.state]]).max()).bit_length()

    def of_keys(self, keys: np.ndarray) -> np.ndarray:
        """Of active CSFs, or of the active parts of remnants."""
        return configuration_irreps((keys & ((1 << KEY_BITS) - 1)) >> SPIN_FUNCTION_BITS, self.active)

    def of_holes(self, holes: tuple[int, ...]) -> int:
        return reduce(xor, (int(self.inactive[hole]) for hole in holes), 0)

    def reachable(self, holes: int, particles: int) -> np.ndarray:
        """The irreps of the active part that so many holes and particles can complete to the state's."""
        irreps = np.array([self.state])
        for factor in [self.inactive] * holes + [self.virtual] * particles:
            irreps = np.unique(np.bitwise_xor.outer(irreps, factor))
        return irreps

    @cached_property
    def _columns(self) -> dict[tuple[int, int], list[np.ndarray]]:
        labels = {(0, 0): np.zeros(1, np.int64), (1, 0): self.virtual}
        labels |= {(2, antisymmetric): pair_irreps(self.virtual, antisymmetric) for antisymmetric in (0, 1)}
        return {kind: [np.flatnonzero(each == irrep) for irrep in range(self.order)] for kind, each in labels.items()}

    def columns(self, particles: int, antisymmetric: int = 0) -> list[np.ndarray]:
        """For each irrep, the ascending values of the particles' joint (packed) index that have it."""
        return self._columns[particles, antisymmetric]
