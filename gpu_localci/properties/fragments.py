"""The densities that go with the Hamiltonian's terms: E = sum W . D with D = X_L X_R^T, so D unfolds as W was folded.

The results are tensors T over classes of orbitals, inactive "i", active "t" and virtual "a", such that the energy
is sum T[p, q] f[p, q] + sum T[p, q, r, s] (pq|rs), plus its adjoint. The ladder term is not among them.
"""

from functools import reduce
from itertools import product
from math import prod

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import unpack_symmetric
from gpu_localci.backend.operations import Array, packed_size
from gpu_localci.sigma.blocked.plan import Blocking
from gpu_localci.sigma.blocked.sector import BlockedSector, Panel
from gpu_localci.sigma.couplings import Couplings
from gpu_localci.sigma.sectors import Side
from gpu_localci.sigma.terms import TERMS, Fragment, Term, integral_weights
from gpu_localci.sigma.weights import Axis
from gpu_localci.space.layout import TRIPLET, Family, Layout

CLASS_OF = {"h": "i", "-": "t", "+": "t", "p": "a"}


def _matrix(work: Array, sector: BlockedSector, panel: Panel, side: Side) -> Array:
    rows = len(sector.rows[side][panel.irrep].places)
    values = work[panel.offsets[side] : panel.offsets[side] + rows * panel.columns]
    return values.reshape(rows, panel.columns) if sector.from_left else values.reshape(panel.columns, rows).T


def _products(
    blocking: Blocking, omitted: set[tuple[Term, Family]], vector: Array, backend: Backend
) -> dict[tuple[Axis, Axis, int], Array]:
    """D for each pair of axes and each irrep. A term that is its own adjoint counts half."""
    squares = blocking.squares
    sums: dict[tuple[Axis, Axis, int], Array] = {}
    plans = [(sector, list(sector.batches())) for sector in blocking.sectors(ladder_fock=True, omitted=omitted)]
    work = backend.xp.empty(squares.scratch + max((sector.scratch_size for sector, _ in plans), default=0))
    work[: len(vector)] = vector
    backend.run(squares.operations()[0], work, work)
    for sector, batches in plans:
        for batch in batches:
            backend.run(sector.mixing(batch, backend, back=False), work, work)
            for panel, (_, left, right) in product(batch, sector.connections):
                x, y = _matrix(work, sector, panel, left), _matrix(work, sector, panel, right)
                if len(x) and len(y):
                    name = sector.axes[left], sector.axes[right], panel.irrep
                    sums[name] = sums.get(name, 0.0) + (0.5 * (x @ y.T) if left is right else x @ y.T)
    return sums


class _Unfolding:
    """A fragment's axis with all holes, as one axis per run of operators in the order (active, holes, particles)."""

    def __init__(self, fragment: Fragment, layout: Layout) -> None:
        counts = {"i": layout.inactive, "t": layout.active.orbitals, "a": layout.dimensions[0]}
        self._runs = [
            (counts[CLASS_OF[letter]], count, int(spin == TRIPLET)) for letter, count, spin in fragment.runs()
        ]
        self._order = sorted(range(len(self._runs)), key=lambda n: "tia".index(CLASS_OF[fragment.runs()[n][0]]))
        self._lengths = [packed_size(size, anti) if count == 2 else size for size, count, anti in self._runs]
        self._sizes = {
            name: prod(n for n, run in zip(self._lengths, fragment.runs(), strict=True) if CLASS_OF[run[0]] == name)
            for name in "tia"
        }
        self.size = prod(self._lengths)

    def places(self, axis: Axis, places: np.ndarray) -> np.ndarray:
        """From places in an axis with only some holes."""
        anti = axis.fragment.antisymmetric("h")
        holes = np.array([reduce(lambda i, j: packed_size(i, anti) + j, e.holes or (0,)) for e in axis.entries])
        active, entry, virtual = np.unravel_index(places, (self._sizes["t"], len(holes), self._sizes["a"]))
        return np.ravel_multi_index((active, holes[entry], virtual), tuple(self._sizes.values()))

    def unfold(self, tensor: Array, backend: Backend) -> Array:
        """Replace the leading axis by trailing ones, one for each operator."""
        runs, rest = len(self._runs), tensor.shape[1:]
        tensor = tensor.reshape((*(self._lengths[n] for n in self._order), *rest))
        tensor = tensor.transpose([*(self._order.index(n) for n in range(runs)), *range(runs, tensor.ndim)])
        for size, count, antisymmetric in self._runs:
            tensor = tensor.transpose([*range(1, tensor.ndim), 0])
            if count == 2:
                tensor = unpack_symmetric(backend, tensor, size, antisymmetric)
        return tensor


def fragment_densities(
    layout: Layout, couplings: Couplings, vector: Array, backend: Backend, *, one_particle: bool = False
) -> dict[str, Array]:
    """T by the classes of its indices, such as "ia" or "aiat", for a vector with untruncated virtuals.

    With `one_particle`, only those with two indices are made.
    """
    blocking = Blocking(layout, couplings, backend)
    omitted = set(
        product([term for term in TERMS if one_particle and len(term.left + term.right) > 2], layout.families)
    )
    by_fragments: dict[tuple[Fragment, Fragment], list[tuple[Axis, Axis, int, Array]]] = {}
    for (left, right, irrep), values in _products(blocking, omitted, vector, backend).items():
        by_fragments.setdefault((left.fragment, right.fragment), []).append((left, right, irrep, values))
    tensors: dict[str, Array] = {}
    for fragments, parts in by_fragments.items():
        unfoldings = [_Unfolding(fragment, layout) for fragment in fragments]
        tensor = backend.xp.zeros(tuple(each.size for each in unfoldings))
        for *axes, irrep, values in parts:
            rows, columns = (
                backend.to_device(each.places(axis, blocking.rows_of(axis)[irrep].places))
                for each, axis in zip(unfoldings, axes, strict=True)
            )
            tensor[rows[:, None], columns] += values
        for each in unfoldings:
            tensor = each.unfold(tensor, backend)
        letters = fragments[0].operators + fragments[1].operators
        for weight, slots in integral_weights(*fragments):
            name = "".join(CLASS_OF[letters[slot]] for slot in slots)
            tensors[name] = tensors.get(name, 0.0) + weight * tensor.transpose(slots)
    return tensors
