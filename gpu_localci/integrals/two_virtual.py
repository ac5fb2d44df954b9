"""Exact integrals with at most two virtual indices, in memory that grows as (internal orbitals x AOs)^2."""

from functools import partial

from gpu_localci.backend.dense import transform_symmetric, triangle_weights, unpack_symmetric
from gpu_localci.backend.operations import Array, packed_size
from gpu_localci.integrals.auxiliary import shell_batches
from gpu_localci.integrals.blocks import Footprint
from gpu_localci.integrals.direct import DirectIntegrals
from gpu_localci.integrals.exact import BATCH
from gpu_localci.integrals.source import GlobalIntegrals

STRIP = 8
"""AOs mu whose (mu nu|la i) are held at a time. Each strip costs one pass over the half-transformed integrals."""


class TwoVirtualIntegrals(DirectIntegrals):
    """Both internal indices are transformed while a strip of AO integrals is at hand. There is no (ia|bc)."""

    def footprint(self) -> Footprint:
        o, v, nao = self.internals, self.virtuals, self._nao
        halves = o**2 * (nao**2 + self._pairs + v**2)
        batches = 3 * min((self.backend.threads + 1) * BATCH, 2 * self._pairs**2)
        strip = (min(max(STRIP, self._widest), nao) + 2 * o) * nao**2 * o + batches
        slab = 4 * min((o * v) ** 2, max(self.backend.batch_size // 2, o * v**2))
        blocks = self.global_size() + max(o**2 * self._pairs, slab)
        return Footprint(max(halves + strip, blocks), 0, super().footprint().host)

    def _half_transformed(self) -> tuple[Array, Array]:
        """(ij|mu nu) as [i, j, packed AO pair], and (mu j|la i) as [mu, j, (la, i)]."""
        backend, xp, o, nao = self.backend, self.backend.xp, self.internals, self._nao
        internal = xp.ascontiguousarray(self._orbitals[:, :o])
        coulomb, exchange = xp.empty((o, o, self._pairs)), xp.zeros((nao, o, nao * o))
        # Both orders of mu and nu are added below, so the diagonal counts half.
        shares = backend.to_device(triangle_weights(nao) / 2)

        def quarter(strip: Array, first: int, rows: slice, values: Array) -> None:
            part = (unpack_symmetric(backend, values, nao).reshape(-1, nao) @ internal).reshape(len(values), nao, o)
            coulomb[:, :, rows] = backend.contract("rni,nj->ijr", part, internal)
            part *= shares[rows, None, None]
            for mu, square in enumerate(strip, first):
                origin = packed_size(mu, 0)
                start, stop = max(rows.start, origin), min(rows.stop, origin + mu + 1)
                if start < stop:
                    own = part[start - rows.start : stop - rows.start]
                    square[start - origin : stop - origin] = own.reshape(stop - start, nao * o)

        def add_column(strip: Array, functions: slice, nu: int) -> None:
            exchange[nu] += internal[functions].T @ strip[:, nu]

        for shells, functions in shell_batches(self._mol, STRIP):
            strip = xp.zeros((functions.stop - functions.start, functions.stop, nao * o))
            self._for_ao_rows(partial(quarter, strip, functions.start), shells)
            exchange[functions] += internal[: functions.stop].T @ strip
            backend.for_each(partial(add_column, strip, functions), range(functions.stop))
            del strip  # before the next one is made
        return coulomb, exchange

    def _compute_global(self) -> GlobalIntegrals:
        backend, xp, o, v, nao = self.backend, self.backend.xp, self.internals, self.virtuals, self._nao
        coulomb, exchange = self._half_transformed()
        virtual, ovov = xp.ascontiguousarray(self._orbitals[:, o:]), xp.empty((o, v, o, v))
        for j in range(o):
            half = (virtual.T @ exchange[:, j]).reshape(v, nao, o)
            ovov[j] = backend.contract("ani,nb->aib", half, virtual)
        del exchange
        oooo, ooov, oovv = (xp.empty((o, o, *shape)) for shape in ((o, o), (o, v), (v, v)))
        for i in range(o):
            full = unpack_symmetric(backend, transform_symmetric(backend, coulomb[i], self._orbitals), o + v)
            oooo[i], ooov[i], oovv[i] = full[:, :o, :o], full[:, :o, o:], full[:, o:, o:]
        return GlobalIntegrals(oooo, ooov, oovv, ovov)

    def _three_virtual(self, internal: Array, a: int, b: int, c: int) -> Array:
        raise NotImplementedError(f"{type(self).__name__} has no integrals with three virtual indices")
