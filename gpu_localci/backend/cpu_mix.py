"""The compiled kernel of sparse channel mixing, with one inner loop for each range of row lengths."""

from typing import Any

import numpy as np
from numba import njit

from gpu_localci.backend.cpu_intrinsics import (
    SHORT_BYTES,
    at,
    broadcast_short,
    compiled,
    load_short,
    multiply_add,
    store,
)

SHORT_ROW = 96
"""Up to this length, a plain loop spends more on starting and ending than on the row."""


@compiled
def mix(
    pieces: Any, source: Any, target: Any, constant: Any, tasks: Any, segments: Any, scales: Any,
    pointers: Any, columns: Any, accumulate: bool,
) -> None:  # fmt: skip
    """Pieces: (task, first channel, channels, first column, columns)."""
    capacity = 256
    starts, steps = np.empty(capacity, np.int64), np.empty(capacity, np.int64)
    weights = np.empty(capacity, target.dtype)
    for task, first, count, column, width in pieces:
        ld, inner, height = tasks[task, 1], tasks[task, 2], tasks[task, 6]
        for channel in range(first, first + count):
            out = tasks[task, 0] + channel // inner * tasks[task, 3] + channel % inner * tasks[task, 4] + column
            n, add = 0, accumulate
            for s in range(tasks[task, 8], tasks[task, 9]):
                for entry in range(pointers[segments[s, 5] + channel], pointers[segments[s, 5] + channel + 1]):
                    outer, within = np.uint32(columns[segments[s, 6] + entry]), np.uint32(0)
                    if segments[s, 2] > 1:
                        outer, within = divmod(outer, np.uint32(segments[s, 2]))
                    starts[n] = segments[s, 0] + outer * segments[s, 3] + within * segments[s, 4] + column
                    steps[n], weights[n] = segments[s, 1], scales[s] * constant[segments[s, 7] + entry]
                    n += 1
                    if n == capacity:
                        _combine(target, out, ld, height, width, source, starts, steps, weights, n, add)
                        n, add = 0, True
            if n or not add:
                _combine(target, out, ld, height, width, source, starts, steps, weights, n, add)


@njit(inline="always")
def _combine(
    target: Any, out: int, ld: int, height: int, width: int,
    source: Any, starts: Any, steps: Any, weights: Any, n: int, add: bool,
) -> None:  # fmt: skip
    """T (+)= sum of n weighted matrices."""
    if width < SHORT_BYTES // target.itemsize:
        _combine_elements(target, out, ld, height, width, source, starts, steps, weights, n, add)
    elif width <= SHORT_ROW:
        _combine_short(target, out, ld, height, width, source, starts, steps, weights, n, add)
    else:
        _combine_long(target, out, ld, height, width, source, starts, steps, weights, n, add)


@njit(inline="always")
def _combine_elements(
    target: Any, out: int, ld: int, height: int, width: int,
    source: Any, starts: Any, steps: Any, weights: Any, n: int, add: bool,
) -> None:  # fmt: skip
    """Rows shorter than a vector."""
    for j in range(width):
        y = at(target, out + j)
        for row in range(0 if add else height):
            y[row * ld] = 0
        for e in range(n):
            x, step, weight = at(source, starts[e] + j), steps[e], weights[e]
            for row in range(height):
                y[row * ld] += weight * x[row * step]


@njit(inline="always")
def _combine_short(
    target: Any, out: int, ld: int, height: int, width: int,
    source: Any, starts: Any, steps: Any, weights: Any, n: int, add: bool,
) -> None:  # fmt: skip
    """Each piece of a row is summed in four vectors. They overlap where it is shorter, and then agree."""
    lanes, done = SHORT_BYTES // target.itemsize, 0
    first, step, weight = at(starts, 0), at(steps, 0), at(weights, 0)
    while done < width:
        length = width - done
        if length > 4 * lanes:
            length = 4 * lanes if length >= 5 * lanes else 3 * lanes
        last = length - lanes
        second, third = min(lanes, last), min(2 * lanes, last)
        for row in range(height):
            y = at(target, out + row * ld + done)
            a = b = c = d = broadcast_short(y, 0)
            if add:
                a, b, c, d = load_short(y, 0), load_short(y, second), load_short(y, third), load_short(y, last)
            for e in range(n):
                x, w = at(source, first[e] + row * step[e] + done), broadcast_short(y, weight[e])
                a, b = multiply_add(w, load_short(x, 0), a), multiply_add(w, load_short(x, second), b)
                c, d = multiply_add(w, load_short(x, third), c), multiply_add(w, load_short(x, last), d)
            store(y, 0, a)
            store(y, second, b)
            store(y, third, c)
            store(y, last, d)
        done += length


@njit(inline="always")
def _combine_long(
    target: Any, out: int, ld: int, height: int, width: int,
    source: Any, starts: Any, steps: Any, weights: Any, n: int, add: bool,
) -> None:  # fmt: skip
    """Four matrices at a time, so that T is loaded and stored less often."""
    for row in range(height):
        y = at(target, out + row * ld)
        e = 0
        if not add and n:
            x0, w0, e = at(source, starts[0] + row * steps[0]), weights[0], 1
            for j in range(width):
                y[j] = w0 * x0[j]
        elif not add:
            for j in range(width):
                y[j] = 0
        while e + 4 <= n:
            x0, x1 = at(source, starts[e] + row * steps[e]), at(source, starts[e + 1] + row * steps[e + 1])
            x2, x3 = (
                at(source, starts[e + 2] + row * steps[e + 2]),
                at(source, starts[e + 3] + row * steps[e + 3]),
            )
            w0, w1, w2, w3 = weights[e], weights[e + 1], weights[e + 2], weights[e + 3]
            for j in range(width):
                y[j] += w0 * x0[j] + w1 * x1[j] + w2 * x2[j] + w3 * x3[j]
            e += 4
        while e < n:
            x0, w0 = at(source, starts[e] + row * steps[e]), weights[e]
            for j in range(width):
                y[j] += w0 * x0[j]
            e += 1
