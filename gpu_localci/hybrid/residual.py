"""The CCSD residual of the updated amplitudes only, at N^4 cost.

Singles are absorbed into the orbitals: a~ = a - sum_k t[k, a] k in a bra, and i~ = i + sum_c t[i, c] c in a ket.
In spin orbitals the doubles residual is then

    R = Ladder(ab; ij) + Ring(ia; jb) - Ring(ib; ja) - 2 <a~ b~||i~ j~> + Fock terms
    Ladder(ab; ij) = sum (a~_p b~_r + t[p, r, a, b] / 2) <pr||qs> (i~_q j~_s + t[i, j, q, s] / 2)
    Ring(ia; jb)   = sum (a~_p i~_q + t[i, p, a, q]) <pr||qs> (b~_r j~_s + t[j, r, b, s])

In every updated double, one of the two brackets of each term has only active labels. That bracket is a density:
its Coulomb or exchange operator is built first, and the other bracket is then applied to it.
"""

from typing import NamedTuple

import numpy as np

from gpu_localci.backend.operations import Array
from gpu_localci.hybrid.amplitudes import Amplitudes, Blocks
from gpu_localci.hybrid.fixed import FixedTerms
from gpu_localci.hybrid.integrals import Stacks


class Rings(NamedTuple):
    """One array for each way of adding the spins of a bracket of Ring."""

    bare: Array
    """Without the doubles."""
    singlet: Array
    triplet: Array
    flipped: Array
    """From alpha to beta. For spin-adapted amplitudes it equals `triplet`."""


class Residual:
    """The residual at the present values of `amplitudes`.

    Attributes:
        energy: The correlation energy.
        gaps: Estimates of dR[i, a] / dt[i, a].
    """

    def __init__(self, amplitudes: Amplitudes, fixed: FixedTerms, fock: Array) -> None:
        self._t, self._spaces = t, spaces = amplitudes, amplitudes.spaces
        self._xp, self._contract = xp, contract = t.backend.xp, t.backend.contract
        o = spaces.occupied
        self._bra = xp.concatenate([-t.singles.T, xp.eye(spaces.virtual)], axis=1)
        self._ket = xp.concatenate([xp.eye(o), t.singles], axis=1)
        self._active_bra, self._active_ket = self._bra[t.active_particles, : spaces.leading], self._ket[t.active_holes]

        self._fock = dressed = fock + self._build_operators(fixed)
        self._hole_term, self._particle_term = holes, particles = fixed.one_particle_terms()
        self._occupied_fock = contract("kq,jq->kj", dressed[:o], self._ket) + holes[:, :o].T
        self._virtual_fock = self._bra @ dressed[:, o:] - particles[:, o:]
        self.energy = float(holes.diagonal().sum() + (t.singles * (fock + dressed)[:o, o:]).sum())
        # Orbital energies alone underestimate the slope at a broken bond, where plain iteration then diverges.
        shifts = xp.concatenate([-abs(holes.diagonal()), abs(particles[:, o:].diagonal())])
        levels = fock.diagonal() + shifts / 2
        self.gaps = levels[None, o:] - levels[:o, None]

    def _ring_doubles(self, holes: slice, particles: slice) -> Rings:
        """The doubles of the brackets (i, a), as [i, a, k, c]."""
        t = self._t
        opposite, same = (doubles[holes, :, particles].transpose(0, 2, 1, 3) for doubles in (t.opposite, t.same))
        return Rings(None, same + opposite, same - opposite, -t.opposite[holes, :, :, particles].transpose(0, 3, 1, 2))

    def _build_operators(self, fixed: FixedTerms) -> Array:
        """Keep the operators of the brackets with active labels, and return the singles' mean field."""
        t, xp, spaces = self._t, self._xp, self._spaces
        o, x, total = spaces.occupied, spaces.leading, spaces.total
        singles = xp.zeros((1, x, total))
        singles[0, :o, o:] = t.singles

        bare = self._active_bra[None, :, :, None] * self._active_ket[:, None, None, :]
        rings = Rings(bare, bare.copy(), bare.copy(), bare.copy())
        for density, doubles in zip(rings[1:], self._ring_doubles(t.active_holes, t.active_particles)[1:], strict=True):
            density[:, :, :o, o:] += doubles

        bras, kets = [], []
        for same, doubles in enumerate(t.independent):
            bra = self._active_bra[:, None, :, None] * self._bra[None, t.active_particles, None, :]
            ket = self._active_ket[:, None, :, None] * self._active_ket[None, :, None, :]
            if same:
                bra, ket = bra - bra.swapaxes(0, 1), ket - ket.swapaxes(0, 1)
            bra[:, :, :o, :o] += doubles[:, :, t.active_particles, t.active_particles].transpose(2, 3, 0, 1)
            ket[:, :, o:, o:] += doubles[t.active_holes, t.active_holes]
            bras.append(bra.swapaxes(0, 1))  # which makes its exchange operator sum (yq|zs) bra[y, z], as [q, s]
            kets.append(ket)

        exchanged = [singles, *bras, *rings[1 : 3 if t.spin_adapted else 4]]
        groups = [singles, rings.bare, rings.singlet], exchanged, kets if t.level == 2 else [kets[0][:0]]
        stacks = (xp.concatenate([part.reshape(-1, *part.shape[-2:]) for part in group]) for group in groups)
        coulomb, exchange, self._ket_ladders = map(_unstacked, fixed.operators(Stacks(*stacks)), groups)
        self._bra_ladders, (singlet, *triplets) = exchange[1 : 1 + len(bras)], exchange[1 + len(bras) :]
        self._rings = Rings(coulomb[1], coulomb[2] - singlet / 2, triplets[0], triplets[-1])
        return 2 * coulomb[0][0] - exchange[0][0]

    def vector(self) -> np.ndarray:
        """The residual in the order of `Amplitudes.vector`."""
        t = self._t
        holes = self._block(t.holes, t.active_particles, (2, 3))
        particles = self._block(t.active_holes, t.restricted_particles, (0, 1))
        doubles = []
        for same, amplitudes in enumerate(t.independent):
            share = 0.5 if same else 1.0
            holes[same] += self._hole_ladder(amplitudes, self._bra_ladders[same], share)
            if t.level == 2:
                particles[same] += self._particle_ladder(amplitudes, self._ket_ladders[same], share)
            doubles.append(Blocks(holes[same], particles[same]))
        return t.pack(self._singles(), doubles)

    def _singles(self) -> Array:
        t, o, v = self._t, self._spaces.occupied, self._spaces.virtual
        result = (self._ket @ self._fock.T + self._hole_term) @ self._bra.T - self._ket @ self._particle_term.T
        mixed = self._xp.ascontiguousarray(self._fock[:o, o:])
        # sum (opposite + same)[i, k, a, c] F[k, c], written so that neither array is copied.
        result[t.holes] += (t.opposite[t.holes] @ mixed[:, :, None]).sum(axis=1)[:, :, 0]
        result[t.holes] -= (mixed.reshape(1, o * v) @ t.same[t.holes].reshape(-1, o * v, v))[:, 0]
        return result

    def _block(self, holes: slice, particles: slice, crossing: tuple[int, int]) -> list[Array]:
        """All but the ladder of R[i, J, a, B], by spin case. Swapping the axes `crossing` gives (iB; Ja)."""
        contract, o = self._contract, self._spaces.occupied
        applied = []
        for operator, doubles in zip(self._rings, self._ring_doubles(holes, particles), strict=True):
            value = (self._bra[particles] @ operator @ self._ket[holes].T).transpose(3, 0, 2, 1)
            applied.append(
                value if doubles is None else value + contract("iakc,JBkc->iJaB", doubles, operator[..., :o, o:])
            )
        bare, singlet, triplet, flipped = applied
        same = singlet - triplet / 2 - 2 * bare
        rings = singlet + triplet / 2 - 2 * bare + flipped.swapaxes(*crossing), same - same.swapaxes(*crossing)
        return [
            ring + self._fock_terms(doubles, holes, particles)
            for ring, doubles in zip(rings, self._t.independent, strict=False)
        ]

    def _fock_terms(self, doubles: Array, holes: slice, particles: slice) -> Array:
        contract, occupied, virtual = self._contract, self._occupied_fock, self._virtual_fock
        hole, particle = self._t.active_holes, self._t.active_particles
        return (
            contract("iJac,Bc->iJaB", doubles[holes, hole, particles], virtual[particle])
            + contract("iJcB,ac->iJaB", doubles[holes, hole, :, particle], virtual[particles])
            - contract("ikaB,kJ->iJaB", doubles[holes, :, particles, particle], occupied[:, hole])
            - contract("kJaB,ki->iJaB", doubles[:, hole, particles, particle], occupied[:, holes])
        )

    def _hole_ladder(self, doubles: Array, operator: Array, share: float) -> Array:
        t, o = self._t, self._spaces.occupied
        bare = (self._ket[t.holes] @ operator @ self._active_ket.T).transpose(2, 3, 0, 1)
        return bare + share * self._contract("iJcd,ABcd->iJAB", doubles[t.holes, t.active_holes], operator[..., o:, o:])

    def _particle_ladder(self, doubles: Array, operator: Array, share: float) -> Array:
        t, o = self._t, self._spaces.occupied
        bare = self._bra[t.restricted_particles] @ operator @ self._active_bra.T
        block = doubles[:, :, t.restricted_particles, t.active_particles]
        return bare + share * self._contract("IJkl,klaB->IJaB", operator[..., :o, :o], block)


def _unstacked(operators: Array, densities: list[Array]) -> list[Array]:
    """Cut a stack of operators into parts with the labels of `densities`."""
    parts, start = [], 0
    for density in densities:
        count = int(np.prod(density.shape[:-2]))
        parts.append(operators[start : start + count].reshape(*density.shape[:-2], *operators.shape[1:]))
        start += count
    return parts
