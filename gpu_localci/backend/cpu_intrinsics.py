"""What the CPU kernels need beyond Numba's language: raw pointers, BLAS, and explicit vectors.

Inner loops index raw pointers because array views would update one shared reference count from every thread.
"""

from typing import Any

from llvmlite import binding, ir
from numba import extending, njit, types
from numba.core import cgutils

VECTOR_BYTES = 64
"""One cache line. LLVM splits a vector on processors with narrower registers."""
SHORT_BYTES = 32
"""Of the vectors for short rows."""

compiled: Any = njit(cache=True, nogil=True, fastmath={"contract", "reassoc"}, error_model="numpy")
_intrinsic: Any = extending.intrinsic


def _blas(name: str) -> Any:
    """SciPy's BLAS routine under a symbol of our own, which cached machine code finds again in any process."""
    binding.add_symbol(f"gpu_localci_{name}", extending.get_cython_function_address("scipy.linalg.cython_blas", name))
    return types.ExternalFunction(f"gpu_localci_{name}", types.void(*[types.intp] * 13))


dgemm, sgemm = _blas("dgemm"), _blas("sgemm")


@_intrinsic
def at(_: Any, array: Any, offset: Any) -> Any:
    """Pointer to array[offset]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])

    return types.CPointer(array.dtype)(array, types.intp), generate


@_intrinsic
def address(_: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(arguments[0], context.get_value_type(types.intp))

    return types.intp(pointer), generate


class Vector(types.Type):
    """`size` bytes of floating-point numbers in registers."""

    def __init__(self, dtype: Any, size: int) -> None:
        self.dtype, self.lanes = dtype, 8 * size // dtype.bitwidth
        super().__init__(f"Vector({dtype}, {size})")

    @property
    def suffix(self) -> str:
        """How LLVM's intrinsics name this type."""
        return f"v{self.lanes}f{self.dtype.bitwidth}"


@extending.register_model(Vector)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.lanes))


def _call(builder: Any, name: str, result: Any, *arguments: Any, **flags: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments, **flags)


def _vector_at(context: Any, builder: Any, vector: Vector, pointer: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [offset]), context.get_value_type(vector).as_pointer())


def _splat(builder: Any, value: Any, lanes: int) -> Any:
    empty, index = ir.VectorType(value.type, lanes)(ir.Undefined), ir.IntType(32)
    first = builder.insert_element(empty, value, index(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(index, lanes)(None))


def _loader(size: int) -> Any:
    def load(_: Any, pointer: Any, offset: Any) -> Any:
        """The vector that starts at pointer[offset]."""
        vector = Vector(pointer.dtype, size)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_vector_at(context, builder, vector, *arguments), align=1)

        return vector(pointer, types.intp), generate

    return _intrinsic(load)


load, load_short = _loader(VECTOR_BYTES), _loader(SHORT_BYTES)


@_intrinsic
def store(_: Any, pointer: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _vector_at(context, builder, vector, *arguments[:2]), align=1)

    return types.void(pointer, types.intp, vector), generate


@_intrinsic
def last_lanes(_: Any, vector: Any, count: Any) -> Any:
    """The vector with all but its last `count` lanes set to zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, kept = arguments
        from_end = ir.VectorType(kept.type, vector.lanes)(list(reversed(range(vector.lanes))))
        mask = builder.icmp_signed("<", from_end, _splat(builder, kept, vector.lanes))
        return builder.select(mask, values, values.type(None))

    return vector(vector, types.intp), generate


def _broadcaster(size: int) -> Any:
    def broadcast(_: Any, pointer: Any, value: Any) -> Any:
        """A vector of the pointer's element type, with `value` in every lane."""
        vector = Vector(pointer.dtype, size)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _splat(builder, arguments[1], vector.lanes)

        return vector(pointer, pointer.dtype), generate

    return _intrinsic(broadcast)


broadcast, broadcast_short = _broadcaster(VECTOR_BYTES), _broadcaster(SHORT_BYTES)


@_intrinsic
def multiply_add(_: Any, vector: Any, other: Any, addend: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, f"llvm.fmuladd.{vector.suffix}", arguments[0].type, *arguments)

    return vector(vector, vector, vector), generate


@_intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element, name = arguments[0].type.element, f"llvm.vector.reduce.fadd.{vector.suffix}"
        return _call(builder, name, element, element(-0.0), arguments[0], fastmath=("reassoc",))

    return vector.dtype(vector), generate


@_intrinsic
def prefetch(_: Any, pointer: Any, offset: Any) -> Any:
    """Start loading pointer[offset] into the second-level cache. Any address is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        where, flag = (
            builder.bitcast(builder.gep(arguments[0], [arguments[1]]), cgutils.voidptr_t),
            ir.IntType(32),
        )
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), where, flag(0), flag(2), flag(1))

    return types.void(pointer, types.intp), generate
