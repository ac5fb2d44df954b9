"""The grid contraction on the CPU: three matrix products per block of points and channels, in one buffer."""

from typing import Any

import numpy as np

from gpu_localci.backend import operations as ops
from gpu_localci.backend.cpu_intrinsics import at, compiled
from gpu_localci.backend.cpu_kernels import ROOT_HALF, _pack_one, _product, _unpack_one

CHANNELS, POINTS = 96, 384
"""The largest block. Each channel repays the unpacking of A, and each point that of C and the packing of T."""

FEW_CHANNELS = 3
"""Up to this many, A is applied in its packed form."""


def room_needed(op: ops.GridProduct) -> int:
    """Elements of one thread's buffer: a square matrix, x, and the intermediate with one spare point."""
    task = ops.GridTask(*op.tasks.T)
    points, channels = np.minimum(task.points, POINTS), np.minimum(task.channels, CHANNELS)
    return int(np.max(task.order * (task.order + points + (points + 1) * channels), initial=0))


@compiled
def _packed_product(packed: Any, vector: Any, out: Any, order: int) -> None:
    """out = A vector, for a packed symmetric A."""
    for a in range(order):
        row, total, factor = a * (a + 1) // 2, 0.0, ROOT_HALF * vector[a]
        for b in range(a):
            total += packed[row + b] * vector[b]
            out[b] += packed[row + b] * factor
        out[a] = ROOT_HALF * total + packed[row + a] * vector[a]


@compiled
def grid_product(pieces: Any, source: Any, target: Any, constant: Any, tasks: Any, size: int) -> None:
    """Pieces: (task, first channel, channels). `size` is `room_needed`."""
    ints, reals = np.empty(8, np.int32), np.empty(2, target.dtype)
    room = np.empty(size, target.dtype)
    for task, first, channels in pieces:
        n, antisymmetric, points = tasks[task, 3], tasks[task, 5], tasks[task, 6]
        width, row, ld = n * (n + 1 - 2 * antisymmetric) // 2, n * (n + 3) // 2, channels * n
        blocks = (points + POINTS - 1) // POINTS if width else 0
        for block in range(blocks):
            start = points * block // blocks
            count = points * (block + 1) // blocks - start
            # Y[g, channel, d] lies one point after Z[g, channel, b], which overwrites what has been used of it.
            rows, z = tasks[task, 2] + start * row, n * (n + count)
            square, x, y = at(room, 0), at(room, n * n), z + ld
            for g in range(count):
                values = at(constant, rows + g * row)
                for c in range(n):
                    x[g * n + c] = values[c]
            for channel in range(channels):
                _unpack_one(at(source, tasks[task, 1] + (first + channel) * width), square, n, antisymmetric)
                out = at(room, y + channel * n)
                _product(ints, reals, count, n, n, x, n, False, square, n, False, out, ld, 1.0, False)
            for g in range(count):
                potential = at(constant, rows + g * row + n)
                if channels <= FEW_CHANNELS:
                    for offset in range(g * ld, (g + 1) * ld, n):
                        _packed_product(potential, at(room, y + offset), at(room, z + offset), n)
                else:
                    _unpack_one(potential, square, n, 0)
                    values, out = at(room, y + g * ld), at(room, z + g * ld)
                    _product(ints, reals, channels, n, n, values, n, False, square, n, False, out, n, 1.0, False)
            for channel in range(channels):
                values = at(room, z + channel * n)
                _product(ints, reals, n, n, count, x, n, True, values, ld, False, square, n, 1.0, False)
                _pack_one(square, at(target, tasks[task, 0] + (first + channel) * width), n, antisymmetric, True)
    # Pointers hold no reference: this use keeps `room` alive until the last piece is done.
    reals[0] = room[0] if size else 0
