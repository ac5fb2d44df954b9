"""Products of a few rows with a large matrix that comes from main memory: Y[m, n] += X[m, k] W.

A pair has only a few channels, so these run at the speed of memory. BLAS first copies W and then multiplies;
here the next rows of W are prefetched during the arithmetic, which about halves the time.
m is at most 16, and the rows of W are at least one vector long.
Arrays are flat; `x`, `w` and `y` are offsets into them.
"""

from typing import Any

from gpu_localci.backend.cpu_intrinsics import (
    VECTOR_BYTES,
    at,
    broadcast,
    compiled,
    lane_sum,
    last_lanes,
    load,
    multiply_add,
    prefetch,
    store,
)

AHEAD = 1024
"""W is prefetched at least this many elements ahead."""


@compiled
def _prefetch_share(rows: Any, offset: int, block: int, passes: int) -> None:
    """Each of the passes over four rows of W fetches its share of later rows."""
    prefetch(rows[block], offset)
    if passes < 3:
        prefetch(rows[block + 2], offset)
    if passes == 1:
        prefetch(rows[1], offset)
    if passes % 2:
        prefetch(rows[3], offset)


@compiled
def _load_four(rows: Any, offset: int) -> Any:
    return load(rows[0], offset), load(rows[1], offset), load(rows[2], offset), load(rows[3], offset)


@compiled
def _load_rest(rows: Any, offset: int, count: int) -> Any:
    """The last vector of each row, less the lanes that the whole vectors before it have covered."""
    a, b, c, d = _load_four(rows, offset)
    return last_lanes(a, count), last_lanes(b, count), last_lanes(c, count), last_lanes(d, count)


@compiled
def _four(array: Any, start: int, first: int, count: int, ld: int) -> Any:
    """Pointers to four rows from `first` on; those beyond `count` repeat the last."""
    last = count - 1
    return (
        at(array, start + first * ld),
        at(array, start + min(first + 1, last) * ld),
        at(array, start + min(first + 2, last) * ld),
        at(array, start + min(first + 3, last) * ld),
    )


@compiled
def _scaled_add(factor: Any, four: Any, sums: Any) -> Any:
    return (
        multiply_add(factor, four[0], sums[0]),
        multiply_add(factor, four[1], sums[1]),
        multiply_add(factor, four[2], sums[2]),
        multiply_add(factor, four[3], sums[3]),
    )


@compiled
def _outer_add(x: Any, w: Any, sums: Any) -> Any:
    return (
        _scaled_add(x[0], w, sums[0]),
        _scaled_add(x[1], w, sums[1]),
        _scaled_add(x[2], w, sums[2]),
        _scaled_add(x[3], w, sums[3]),
    )


@compiled
def _lane_sums(four: Any) -> Any:
    return lane_sum(four[0]), lane_sum(four[1]), lane_sum(four[2]), lane_sum(four[3])


@compiled
def thin_transposed(
    source: Any, x: int, ldx: int, constant: Any, w: int, ldw: int, target: Any, y: int, ldy: int,
    m: int, n: int, k: int,
) -> None:  # fmt: skip
    """W is stored (n, k): blocks of 4 x 4 dot products."""
    lanes = VECTOR_BYTES // target.itemsize
    whole, passes = k - k % lanes, (m + 3) // 4
    ahead = 4 * ldw * (1 + AHEAD // (4 * k))
    for j in range(0, n, 4):
        ws = _four(constant, w, j, n, ldw)
        for block in range(passes):
            xs = _four(source, x, 4 * block, m, ldx)
            zero = broadcast(xs[0], 0)
            zeros = zero, zero, zero, zero
            sums = zeros, zeros, zeros, zeros
            for p in range(0, whole, lanes):
                _prefetch_share(ws, ahead + p, block, passes)
                sums = _outer_add(_load_four(xs, p), _load_four(ws, p), sums)
            _prefetch_share(ws, ahead + k - 1, block, passes)
            a, b, c, d = _outer_add(_load_four(xs, k - lanes), _load_rest(ws, k - lanes, k - whole), sums)
            for u, row in enumerate((_lane_sums(a), _lane_sums(b), _lane_sums(c), _lane_sums(d))):
                if 4 * block + u < m:
                    out = at(target, y + (4 * block + u) * ldy + j)
                    for v in range(4):
                        if j + v < n:
                            out[v] += row[v]


@compiled
def _factors(row: Any, first: int, count: int) -> Any:
    """Four elements of a row, each in a vector; zero beyond `count`."""
    return (
        broadcast(row, row[first]),
        broadcast(row, row[first + 1] if first + 1 < count else 0),
        broadcast(row, row[first + 2] if first + 2 < count else 0),
        broadcast(row, row[first + 3] if first + 3 < count else 0),
    )


@compiled
def _combined(factors: Any, four: Any, total: Any) -> Any:
    total = multiply_add(factors[1], four[1], multiply_add(factors[0], four[0], total))
    return multiply_add(factors[3], four[3], multiply_add(factors[2], four[2], total))


@compiled
def _update(rows: Any, offset: int, factors: Any, four: Any) -> None:
    # All loads come first, so that a repeated last row just stores the same sum again.
    old = _load_four(rows, offset)
    store(rows[0], offset, _combined(factors[0], four, old[0]))
    store(rows[1], offset, _combined(factors[1], four, old[1]))
    store(rows[2], offset, _combined(factors[2], four, old[2]))
    store(rows[3], offset, _combined(factors[3], four, old[3]))


@compiled
def thin_plain(
    source: Any, x: int, ldx: int, constant: Any, w: int, ldw: int, target: Any, y: int, ldy: int,
    m: int, n: int, k: int,
) -> None:  # fmt: skip
    """W is stored (k, n): four of its rows at a time are added to four rows of Y."""
    lanes = VECTOR_BYTES // target.itemsize
    whole, passes = n - n % lanes, (m + 3) // 4
    ahead = 4 * ldw * (1 + AHEAD // (4 * n))
    for p in range(0, k, 4):
        ws = _four(constant, w, p, k, ldw)
        for block in range(passes):
            xs, ys = _four(source, x, 4 * block, m, ldx), _four(target, y, 4 * block, m, ldy)
            factors = (
                _factors(xs[0], p, k),
                _factors(xs[1], p, k),
                _factors(xs[2], p, k),
                _factors(xs[3], p, k),
            )
            for j in range(0, whole, lanes):
                _prefetch_share(ws, ahead + j, block, passes)
                _update(ys, j, factors, _load_four(ws, j))
            _prefetch_share(ws, ahead + n - 1, block, passes)
            _update(ys, n - lanes, factors, _load_rest(ws, n - lanes, n - whole))
