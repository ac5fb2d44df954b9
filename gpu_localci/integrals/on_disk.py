"""Exact integrals whose half-transformed arrays, (ia|bc) and (ab|cd) lie in scratch files."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from gpu_localci.backend.dense import transform_symmetric
from gpu_localci.backend.operations import Array, packed_size
from gpu_localci.integrals.blocks import Footprint, LadderRows, packed_ladder_rows
from gpu_localci.integrals.direct import DirectIntegrals
from gpu_localci.locality.truncation import ALL_VIRTUALS
from gpu_localci.scratch import ScratchFile


class _Transposition:
    """A (rows, columns) matrix that is written by rows, and read in blocks of `width` columns."""

    def __init__(self, folder: Path, rows: int, columns: int, width: int) -> None:
        self._file, self._rows = ScratchFile(folder), rows
        self._blocks = list(pairwise([*range(0, columns, width), columns]))

    def write(self, rows: slice, values: np.ndarray) -> None:
        for start, stop in self._blocks:
            self._file.write(start * self._rows + rows.start * (stop - start), values[:, start:stop])

    def blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        """The first column of each block, and the block."""
        for start, stop in self._blocks:
            yield start, self._file.read(start * self._rows, self._rows, stop - start)


class DiskIntegrals(DirectIntegrals):
    """For untruncated virtuals. The other arguments are those of `DirectIntegrals`."""

    description = "exact integrals, transformed on disk"

    def __init__(self, folder: Path, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._folder, self._width = folder, max(1, self.backend.batch_size // max(self._pairs, 1))

    def footprint(self) -> Footprint:
        o, v, virtual_pairs = self.internals, self.virtuals, packed_size(self.virtuals, 0)
        block = self._pairs * max(o + v, min(self._width, virtual_pairs))
        set_up = self.global_size() + max(3 * block + 2 * (o + v) ** 3, self.slab_size(v))
        half = max(self._pairs * o * (o + v), virtual_pairs * (self._pairs + virtual_pairs))
        return Footprint(set_up, 0, super().footprint().host, o * v**3 + half)

    def _halves(self, first_half: Callable[[Array], Array]) -> Iterator[Array]:
        orbitals, to_host = len(self.field.fock), self.backend.to_host
        half = _Transposition(self._folder, self._pairs, self.internals * orbitals, orbitals)
        self._for_ao_rows(lambda rows, values: half.write(rows, to_host(first_half(values)).reshape(len(values), -1)))
        return (self.backend.to_device(block).T for _, block in half.blocks())

    @cached_property
    def _three_virtual_file(self) -> ScratchFile:
        return ScratchFile(self._folder)

    def _keep_three_virtual(self, i: int, values: Array) -> None:
        self._three_virtual_file.write(i * values.size, self.backend.to_host(values))

    def _three_virtual(self, internal: np.ndarray, a: int, b: int, c: int) -> Array:
        assert a == b == c == ALL_VIRTUALS
        self._global  # noqa: B018 - the same transformation gives (ia|bc)
        values = np.empty((len(internal), self.virtuals**3))
        for i, row in zip(internal.tolist(), values, strict=True):
            self._three_virtual_file.read_into(i * len(row), row)
        return self.backend.to_device(values.reshape(-1, *[self.virtuals] * 3))

    @cached_property
    def _four_virtual_file(self) -> ScratchFile:
        """(ab|cd), packed in both pairs."""
        backend, orbitals, size = self.backend, self._orbitals[:, self.internals :], packed_size(self.virtuals, 0)
        half, whole = _Transposition(self._folder, self._pairs, size, self._width), ScratchFile(self._folder)
        self._for_ao_rows(
            lambda rows, values: half.write(rows, backend.to_host(transform_symmetric(backend, values, orbitals)))
        )
        for start, block in half.blocks():
            whole.write(
                start * size, backend.to_host(transform_symmetric(backend, backend.to_device(block).T, orbitals))
            )
        return whole

    def ladder_rows(self, basis: int) -> LadderRows:
        assert basis == ALL_VIRTUALS
        file, size = self._four_virtual_file, packed_size(self.virtuals, 0)

        def take(rows: np.ndarray, columns: int) -> Array:
            values = np.empty((len(rows), columns))
            for row, place in zip(rows.tolist(), values, strict=True):
                file.read_into(row * size, place)
            return self.backend.to_device(values)

        return packed_ladder_rows(take, self.backend)

    def release(self, *, keep_ladder: bool) -> None:
        super().release(keep_ladder=keep_ladder)
        for name in ("_three_virtual_file", "_four_virtual_file"):
            self.__dict__.pop(name, None)
