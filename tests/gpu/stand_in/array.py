"""Device arrays: NumPy arrays behind a wall."""

import operator
from types import SimpleNamespace

import numpy as np

from tests.gpu.stand_in.machine import machine


def unwrap(value, *, write=False):
    """The NumPy data of an operand. Host arrays, and lists in their place, are refused."""
    if isinstance(value, ndarray):
        if value.size:
            machine.access(value._allocation, write=write)
        return value._host
    if isinstance(value, int | float | np.generic):
        return value
    raise TypeError(f"Unsupported type {type(value)}")


def wrap(value):
    """Results stay on the device, even scalars."""
    return tuple(map(wrap, value)) if isinstance(value, tuple) else ndarray(np.asarray(value))


def _index(key):
    if isinstance(key, tuple):
        return tuple(map(_index, key))
    if isinstance(key, ndarray):
        if key.dtype == bool:  # the size of the result must come back
            machine.wait()
        return unwrap(key)
    if isinstance(key, list | np.ndarray):
        machine.transfer("upload", np.asarray(key).nbytes)
    return key


class ndarray:
    # NumPy then leaves `scalar * array` to us, and refuses its own ufuncs.
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, host):
        self._host, self._allocation = host, machine.allocation(host)

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`")

    def __array_function__(self, func, types, args, kwargs):
        raise TypeError(f"numpy.{func.__name__} was given a device array; use the back end's xp")

    shape = property(lambda self: self._host.shape)
    strides = property(lambda self: self._host.strides)
    dtype = property(lambda self: self._host.dtype)
    ndim = property(lambda self: self._host.ndim)
    size = property(lambda self: self._host.size)
    nbytes = property(lambda self: self._host.nbytes)
    itemsize = property(lambda self: self._host.itemsize)
    flags = property(lambda self: self._host.flags)
    data = property(lambda self: SimpleNamespace(ptr=self._host.ctypes.data))
    T = property(lambda self: wrap(self._host.T))

    def __len__(self):
        return len(self._host)

    def __iter__(self):
        return (self[n] for n in range(len(self)))

    def __getitem__(self, key):
        key = _index(key)
        parts = key if isinstance(key, tuple) else (key,)
        # With the ellipsis a single element is a view, as it is in CuPy.
        return wrap(self._host[parts if any(part is ... for part in parts) else (*parts, ...)])

    def __setitem__(self, key, value):
        unwrap(self, write=True)[_index(key)] = unwrap(value)

    def get(self, stream=None, order="C", out=None):
        assert stream is None, "the stand-in downloads on the default stream only"
        machine.transfer("download", self.nbytes)
        machine.wait()
        if out is None:
            return np.array(unwrap(self), order=order)
        if (out.dtype, out.shape) != (self.dtype, self.shape):
            raise TypeError("the output must have the array's dtype and shape")
        out[...] = unwrap(self)
        return out

    def set(self, arr, stream=None):
        if not isinstance(arr, np.ndarray) or (arr.dtype, arr.shape) != (self.dtype, self.shape):
            raise TypeError("only a NumPy array of the same dtype and shape can be set")
        if not (self.flags.c_contiguous or self.flags.f_contiguous):
            raise RuntimeError("Cannot set to non-contiguous array")
        machine.transfer("upload", self.nbytes)
        pinned = arr.flags.c_contiguous and any(np.may_share_memory(arr, p) for p in machine.pinned.values())
        if stream is not None and not pinned:
            machine.counts["pageable"] += 1
        machine.access(self._allocation, write=True, stream="default" if stream is None else stream._name)
        self._host[...] = arr

    def item(self):
        return self.get().item()

    def tolist(self):
        return self.get().tolist()

    def __float__(self):
        return float(self.get())

    def __int__(self):
        return int(self.get())

    def __bool__(self):
        return bool(self.get())

    def __format__(self, format_spec):
        return format(self.get(), format_spec)

    def astype(self, dtype, order="K", *, copy=True):
        return wrap(unwrap(self).astype(dtype, order, copy=copy))

    def copy(self, order="C"):
        return wrap(unwrap(self).copy(order))

    def fill(self, value):
        self[...] = value

    def reshape(self, *shape):
        return wrap(self._host.reshape(*shape))

    def ravel(self, order="C"):
        return wrap(self._host.ravel(order))

    def transpose(self, *axes):
        return wrap(self._host.transpose(*axes))

    def swapaxes(self, axis1, axis2):
        return wrap(self._host.swapaxes(axis1, axis2))

    def diagonal(self, offset=0, axis1=0, axis2=1):
        return wrap(self._host.diagonal(offset, axis1, axis2))

    def dot(self, b):
        return wrap(unwrap(self).dot(unwrap(b)))

    def sum(self, axis=None):
        return wrap(unwrap(self).sum(axis))

    def max(self, axis=None):
        return wrap(unwrap(self).max(axis))

    def min(self, axis=None):
        return wrap(unwrap(self).min(axis))

    def __neg__(self):
        return wrap(-unwrap(self))

    def __abs__(self):
        return wrap(abs(unwrap(self)))


def _add_operator(name, *, arithmetic):
    function = getattr(operator, f"__{name}__")
    setattr(ndarray, f"__{name}__", lambda self, other: wrap(function(unwrap(self), unwrap(other))))
    if not arithmetic:
        return

    def in_place(self, other):
        getattr(operator, f"i{name}")(unwrap(self, write=True), unwrap(other))
        return self

    setattr(ndarray, f"__r{name}__", lambda self, other: wrap(function(unwrap(other), unwrap(self))))
    setattr(ndarray, f"__i{name}__", in_place)


for _name in ("add", "sub", "mul", "truediv", "pow"):
    _add_operator(_name, arithmetic=True)
for _name in ("matmul", "lt", "le", "gt", "ge", "eq", "ne"):
    _add_operator(_name, arithmetic=False)
