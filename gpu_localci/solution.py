"""From the reference states to the solver's roots, and from its vectors to each root's results."""

from dataclasses import dataclass

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array
from gpu_localci.errors import InputError
from gpu_localci.locality.schemes import PNO
from gpu_localci.options import Options
from gpu_localci.pno.first_order import at_shift
from gpu_localci.properties.wavefunction import Root
from gpu_localci.solver.davidson import Eigenpairs, Step
from gpu_localci.solver.roots import Roots
from gpu_localci.space.layout import Layout
from gpu_localci.states import ReferenceState

SOME_OVERLAP = 0.1
"""A root with a smaller squared overlap with every reference state takes the lowest one's energy as its E_ref."""


@dataclass(frozen=True, eq=False)
class RootResult:
    """Energies in hartree.

    Attributes:
        state: The number of its reference state.
        offset: Its E_ref above that of the lowest reference state.
        correlation: Its energy above E_ref, with the `estimate` of the second-order energy outside the CI space.
        reference_weight: The squared norm on the reference CSFs.
    """

    root: Root
    state: int
    offset: float
    correlation: float
    estimate: float
    reference_weight: float

    @property
    def dominance(self) -> float:
        """The weight over <c|G|c>. Unlike the weight, it does not fall with size in ACPF."""
        return self.reference_weight / self.root.norm


@dataclass(frozen=True, eq=False)
class Solution:
    step: Step
    products: int
    results: list[RootResult]


def roots_for(state: ReferenceState, layout: Layout, options: Options) -> Roots:
    """Roots follow the reference states, except for a single CI root, more roots than states, or on request."""
    wanted, states = options.nroots, state.vectors[:, layout.stored_references()]
    singled_out = state.skipped or (state.symmetry is not None and layout.irreps is None)
    by_choice = 1 < wanted <= len(states) if options.follow_roots is None else options.follow_roots
    followed = by_choice or singled_out or options.method != "ci"
    if wanted > layout.size:
        raise InputError(f"nroots={wanted} is more than the {layout.size} CSFs of this CI space")
    if wanted > len(states) and (followed or isinstance(options.scheme, PNO)):
        raise InputError(
            f"nroots={wanted} needs as many reference states, but there are {len(states)}: enlarge the active space. "
            "Only plain CI, without PNOs or root following, finds roots outside the references"
        )
    states = states[:wanted] if options.follow_roots else states
    random = 0 if followed or wanted == 1 else min(max(wanted - len(states), 0) + 1, layout.size - len(states))
    offsets = state.active_energies[: len(states)] - state.active_energy
    return Roots(layout.reference_positions(), states, offsets, wanted, followed, random)


def assess(
    step: Step,
    found: Eigenpairs,
    roots: Roots,
    metric: Array,
    neglected: np.ndarray | None,
    g: float,
    backend: Backend,
) -> Solution:
    """The results of each root. `neglected` is the second-order energy outside the CI space at each shift.

    The neglected pairs feel the shift -g E_corr like the kept ones. They are driven by the references alone, and
    E = <H - E_ref> / <G>: hence the factor of the reference weight over <G>.
    """
    results = []
    for member in found.members:
        level, vector = float(found.levels[member]), found.vectors[member]
        norm = 1.0 if metric is None else float(vector @ (metric * vector))
        on_host = backend.to_host(vector)
        on_references = on_host[roots.positions]
        overlaps = (roots.states @ on_references) ** 2
        state = member if roots.followed else overlaps.argmax() * (overlaps.max() > SOME_OVERLAP)
        offset, weight = float(roots.offsets[state]), float(on_references @ on_references)
        estimate = 0.0 if neglected is None else at_shift(neglected, -g * (level - offset)) * weight / norm
        root = Root(on_host, norm, roots.states[state])
        results.append(RootResult(root, int(state), offset, level - offset + estimate, estimate, weight))
    return Solution(step, found.products, results)
