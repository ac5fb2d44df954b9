"""The array routines of the stand-in. To offer another, add it here with CuPy's parameter names."""

import numpy as np

from tests.gpu.stand_in.array import ndarray, unwrap, wrap
from tests.gpu.stand_in.machine import machine
from tests.gpu.stand_in.runtime import OutOfMemoryError


def _reserve(shape, dtype):
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    if machine.used + size > machine.total_memory:
        raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")


def empty(shape, dtype=float):
    """Filled with NaN, because a pool hands out used memory."""
    _reserve(shape, dtype)
    return wrap(np.full(shape, np.nan if np.dtype(dtype).kind == "f" else -1, dtype))


def zeros(shape, dtype=float):
    _reserve(shape, dtype)
    return wrap(np.zeros(shape, dtype))


def asarray(a, dtype=None, order=None):
    if isinstance(a, ndarray):
        return wrap(np.asarray(unwrap(a), dtype, order))
    host = np.array(a, dtype, order=order or "K")
    _reserve(host.shape, host.dtype)
    machine.transfer("upload", host.nbytes)
    return wrap(host)


def asnumpy(a):
    return a.get() if isinstance(a, ndarray) else np.asarray(a)


def _array(value):
    if not isinstance(value, ndarray):
        raise TypeError(f"expected a device array, not {type(value)}")
    return unwrap(value)


def _into(out, result):
    if out is None:
        return wrap(result)
    np.copyto(unwrap(out, write=True), result)
    return out


def _unary(function):
    return lambda x, /, *, out=None: _into(out, function(unwrap(x)))


def _binary(function):
    return lambda x1, x2, /, *, out=None: _into(out, function(unwrap(x1), unwrap(x2)))


def _eigh(a):
    machine.wait()  # cuSOLVER's eigensolver blocks the host
    return wrap(tuple(np.linalg.eigh(_array(a))))


ROUTINES = {
    "empty": empty,
    "zeros": zeros,
    "asarray": asarray,
    "asnumpy": asnumpy,
    "empty_like": lambda prototype, dtype=None: empty(_array(prototype).shape, dtype or prototype.dtype),
    "zeros_like": lambda a, dtype=None: zeros(_array(a).shape, dtype or a.dtype),
    "ones": lambda shape, dtype=float: wrap(np.ones(shape, dtype)),
    "full": lambda shape, fill_value, dtype=None: wrap(np.full(shape, fill_value, dtype)),
    "eye": lambda N, M=None, k=0, dtype=float: wrap(np.eye(N, M, k, dtype)),
    "arange": lambda start, stop=None, step=1, dtype=None: wrap(np.arange(start, stop, step, dtype=dtype)),
    "ascontiguousarray": lambda a, dtype=None: wrap(np.ascontiguousarray(_array(a), dtype)),
    "concatenate": lambda tup, axis=0: wrap(np.concatenate([_array(a) for a in tup], axis)),
    "stack": lambda tup, axis=0: wrap(np.stack([_array(a) for a in tup], axis)),
    "take": lambda a, indices, axis=None: wrap(np.take(_array(a), unwrap(indices), axis)),
    "reshape": lambda a, shape, /: wrap(_array(a).reshape(shape)),
    "transpose": lambda a, axes=None: wrap(_array(a).transpose(axes)),
    "moveaxis": lambda a, source, destination: wrap(np.moveaxis(_array(a), source, destination)),
    "diag": lambda v, k=0: wrap(np.diag(_array(v), k)),
    "where": lambda condition, x, y: wrap(np.where(_array(condition), unwrap(x), unwrap(y))),
    "tensordot": lambda a, b, axes=2: wrap(np.tensordot(_array(a), _array(b), axes)),
    "dot": lambda a, b: wrap(np.dot(_array(a), _array(b))),
    "vdot": lambda a, b: wrap(np.vdot(_array(a), _array(b))),
    "outer": lambda a, b: wrap(np.outer(_array(a), _array(b))),
    "einsum": lambda *operands: wrap(np.einsum(operands[0], *map(_array, operands[1:]))),
    **{name: _unary(getattr(np, name)) for name in ("sqrt", "abs")},
    **{name: _binary(getattr(np, name)) for name in ("add", "subtract", "multiply", "maximum", "matmul")},
}

LINALG = {
    "eigh": _eigh,
    "cholesky": lambda a: wrap(np.linalg.cholesky(_array(a))),
    "norm": lambda x, ord=None, axis=None: wrap(np.linalg.norm(_array(x), ord, axis)),
    "solve": lambda a, b: wrap(np.linalg.solve(_array(a), _array(b))),
}
