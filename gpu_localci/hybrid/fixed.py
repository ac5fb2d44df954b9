"""The parts of the CCSD residual that the fixed amplitudes determine, computed once.

An updated double has at least three active indices, so what it adds to these parts needs only the Coulomb and
exchange operators of pairs of active orbitals.
"""

import numpy as np

from gpu_localci.backend.operations import Array
from gpu_localci.hybrid.amplitudes import Amplitudes, Blocks
from gpu_localci.hybrid.integrals import HybridIntegrals, Stacks


class FixedTerms:
    """Making one sets the updated amplitudes to zero."""

    def __init__(self, integrals: HybridIntegrals, amplitudes: Amplitudes) -> None:
        self._integrals, self._amplitudes = integrals, amplitudes
        backend, spaces = integrals.backend, integrals.spaces
        amplitudes.update(np.zeros_like(amplitudes.vector()))
        self._holes, self._particles = integrals.one_particle_terms(amplitudes.opposite, amplitudes.same)

        count, total = spaces.active_occupied + spaces.active_virtual, spaces.total
        units = np.zeros((count * count, spaces.leading, total))
        units[:, spaces.window, spaces.window] = np.eye(count * count).reshape(-1, count, count)
        on_device = backend.to_device(units)
        operators = integrals.operators(Stacks(on_device, on_device, backend.xp.zeros((0, total, total))))
        # (pq|TU) and (pU|Tq), as [T, U, p, q].
        self._coulomb, self._exchange = (stack.reshape(count, count, total, total) for stack in operators[:2])
        self._outside: Stacks | None = None

    def one_particle_terms(self) -> tuple[Array, Array]:
        """U[i, p] and W[a, q] of `HybridIntegrals.one_particle_terms`, for the present amplitudes."""
        t, spaces, contract = self._amplitudes, self._integrals.spaces, self._integrals.backend.contract
        u = Blocks(*(a + b for a, b in zip(t.blocks(t.opposite), t.blocks(t.same), strict=True)))
        o, x = spaces.occupied, spaces.leading
        hole, particle = slice(spaces.active_occupied), slice(spaces.active_occupied, None)
        coulomb, exchange = self._coulomb[hole, particle], self._exchange
        holes, particles = self._holes.copy(), self._particles.copy()
        holes[t.holes] += contract("iKDC,KCpD->ip", u.holes, coulomb[:, :, :, o:x])
        particles[t.active_particles] += contract("kLAC,LCkq->Aq", u.holes, coulomb[:, :, t.holes])
        if t.level == 1:
            return holes, particles

        # The mirror images of the hole block, then the particle block and its mirror image.
        r = spaces.restricted_occupied
        holes[t.active_holes] += contract("kICD,CDpk->Ip", u.holes[:r], exchange[particle, particle, :, :r])
        particles[t.active_particles] += contract("lKCA,KClq->Aq", u.holes[:r], exchange[hole, particle, :r])
        holes[t.active_holes] += contract("IKdC,KCpd->Ip", u.particles, coulomb[:, :, :, x:])
        particles[t.restricted_particles] += contract("KLaC,LCKq->aq", u.particles, coulomb[:, :, t.active_holes])
        holes[t.active_holes] += contract("KIcD,KDpc->Ip", u.particles, exchange[hole, particle, :, x:])
        particles[t.active_particles] += contract("LKcA,KLcq->Aq", u.particles, exchange[hole, hole, x:])
        return holes, particles

    def operators(self, densities: Stacks) -> Stacks:
        """As `HybridIntegrals.operators`. At level I the densities change only among the active orbitals."""
        if self._amplitudes.level == 2:
            return self._integrals.operators(densities)
        window, contract = self._integrals.spaces.window, self._integrals.backend.contract
        if self._outside is None:
            outside = Stacks(*(stack.copy() for stack in densities))
            outside.coulomb[:, window, window] = outside.exchange[:, window, window] = 0.0
            self._outside = self._integrals.operators(outside)
        coulomb, exchange, pair = self._outside
        return Stacks(
            coulomb + contract("nTU,TUpq->npq", densities.coulomb[:, window, window], self._coulomb),
            exchange + contract("nTU,TUpq->npq", densities.exchange[:, window, window], self._exchange),
            pair,
        )
