"""A numba value type that holds one number for each of several samples, in SIMD registers.

A vector is 128 bytes: a row of a C-contiguous `(..., lanes)` array. In a complex array, a row holds
all real parts and then all imaginary parts, so only these functions may read it. Kernels written
with vectors serve real and complex, single and double precision, and vectorise whatever LLVM's loop
optimiser decides.
"""

import operator
import platform
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _untyped_intrinsic
from numba.extending import models, overload, register_model

from gbs_core.arrays import Array

VECTOR_BYTES = 128
_FLUSH_DENORMALS = 0x8040
_INT32 = ir.IntType(32)

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = _untyped_intrinsic


def lanes_of(dtype: np.dtype[Any]) -> int:
    return VECTOR_BYTES // dtype.itemsize


def empty_simd(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """An array of vectors, each on its own cache line."""
    size = int(np.prod(shape)) * VECTOR_BYTES
    raw = np.empty(size + VECTOR_BYTES, dtype=np.uint8)
    start = -raw.ctypes.data % VECTOR_BYTES
    return raw[start : start + size].view(dtype).reshape(*shape, lanes_of(dtype))


def to_simd(values: Array) -> Array:
    """Vectors from an ordinary (samples, count) array, as (samples / lanes, count, lanes)."""
    lanes = lanes_of(values.dtype)
    rows = values.reshape(-1, lanes, values.shape[1]).transpose(0, 2, 1)
    if np.iscomplexobj(values):
        return np.ascontiguousarray(np.concatenate([rows.real, rows.imag], 2)).view(values.dtype)
    return np.ascontiguousarray(rows)


def from_simd(vectors: Array) -> Array:
    """The inverse of `to_simd`."""
    if np.iscomplexobj(vectors):
        real, imag = np.split(vectors.view(vectors.real.dtype), 2, axis=2)
        vectors = real + 1j * imag
    return vectors.transpose(0, 2, 1).reshape(-1, vectors.shape[1])


class SimdVector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.parts = 2 if isinstance(dtype, types.Complex) else 1
        self.lanes = 8 * VECTOR_BYTES // dtype.bitwidth
        self.bits = dtype.bitwidth // self.parts
        self.scalar = types.float32 if self.bits == 32 else types.float64
        element = ir.FloatType() if self.bits == 32 else ir.DoubleType()
        self.vector = ir.VectorType(element, self.lanes)
        super().__init__(f"SimdVector({dtype})")


class _SimdVectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: SimdVector) -> None:
        super().__init__(manager, vector, ir.ArrayType(vector.vector, vector.parts))


register_model(SimdVector)(_SimdVectorModel)


class _Vectors:
    """Emits the vector instructions of one vector type."""

    def __init__(self, context: Any, builder: Any, vector: SimdVector) -> None:
        self.context, self.builder, self.vector = context, builder, vector

    def call(self, name: str, *vectors: Any, result: Any = None) -> Any:
        signature = ir.FunctionType(result or self.vector.vector, [v.type for v in vectors])
        full_name = f"llvm.{name}.v{self.vector.lanes}f{self.vector.bits}"
        function = cgutils.get_or_insert_function(self.builder.module, signature, full_name)
        return self.builder.call(function, vectors)

    def multiply_add(self, left: Any, right: Any, addend: Any) -> Any:
        if addend is None:
            return self.builder.fmul(left, right)
        return self.call("fmuladd", left, right, addend)

    def product(self, left: list[Any], right: list[Any], addend: list[Any]) -> list[Any]:
        parts = [self.multiply_add(left[0], *pair) for pair in zip(right, addend, strict=False)]
        if self.vector.parts == 2:
            parts[0] = self.multiply_add(self.builder.fneg(left[1]), right[1], parts[0])
            parts[1] = self.multiply_add(left[1], right[0], parts[1])
        return parts

    def squared_modulus(self, parts: list[Any]) -> Any:
        total = None
        for part in parts:
            total = self.multiply_add(part, part, total)
        return total

    def size(self, parts: list[Any]) -> Any:
        sizes = [self.call("fabs", part) for part in parts]
        return self.builder.fadd(*sizes) if len(sizes) == 2 else sizes[0]

    def constant(self, value: float) -> Any:
        return ir.Constant(self.vector.vector, [value] * self.vector.lanes)

    def broadcast(self, value: Any, value_type: Any) -> Any:
        scalar = self.context.cast(self.builder, value, value_type, self.vector.scalar)
        first = self.builder.insert_element(self.constant(0.0), scalar, _INT32(0))
        everywhere = ir.Constant(ir.VectorType(_INT32, self.vector.lanes), None)
        return self.builder.shuffle_vector(first, first, everywhere)

    def pointers(self, array: Any, array_type: Any, first: Any, vector: Any = None) -> list[Any]:
        """The addresses of consecutive vectors of an array, one for each part."""
        data = self.context.make_array(array_type)(self.context, self.builder, array).data
        start = self.builder.bitcast(data, (vector or self.vector.vector).as_pointer())
        index = self.builder.mul(first, first.type(self.vector.parts))
        start = self.builder.gep(start, [index])
        return [self.builder.gep(start, [_INT32(part)]) for part in range(self.vector.parts)]


def _operation(vector: SimdVector, signature: Any, emit: Callable[..., Any]) -> tuple[Any, Any]:
    """An intrinsic whose `emit` takes and returns vectors as lists of vectors."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        values = [
            cgutils.unpack_tuple(builder, value, vector.parts) if kind == vector else value
            for value, kind in zip(arguments, signature.args, strict=True)
        ]
        result = emit(_Vectors(context, builder, vector), *values)
        if signature.return_type == vector:
            return cgutils.pack_array(builder, result)
        return context.get_dummy_value() if signature.return_type == types.void else result

    return signature, generate


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """SimdVector number `index` of the array, counted through all its leading axes."""
    vector = SimdVector(array.dtype)

    def emit(ops: _Vectors, data: Any, at: Any) -> Any:
        return [ops.builder.load(pointer, align=4) for pointer in ops.pointers(data, array, at)]

    return _operation(vector, vector(array, types.intp), emit)


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(ops: _Vectors, data: Any, at: Any, parts: Any) -> None:
        for part, pointer in zip(parts, ops.pointers(data, array, at), strict=True):
            ops.builder.store(part, pointer, align=4)

    return _operation(vector, types.void(array, types.intp, vector), emit)


@intrinsic
def accumulate(_: Any, sums: Any, index: Any, vector: Any) -> Any:
    """Add a vector to row `index` of a float64 array whose rows are (parts, lanes)."""
    wide = ir.VectorType(ir.DoubleType(), vector.lanes)

    def emit(ops: _Vectors, data: Any, at: Any, parts: Any) -> None:
        for part, pointer in zip(parts, ops.pointers(data, sums, at, wide), strict=True):
            addend = ops.builder.fpext(part, wide) if vector.bits == 32 else part
            total = ops.builder.fadd(ops.builder.load(pointer, align=8), addend)
            ops.builder.store(total, pointer, align=8)

    return _operation(vector, types.void(sums, types.intp, vector), emit)


@intrinsic
def filled(_: Any, array: Any, value: Any) -> Any:
    """A vector of the array's type with a real number in every lane."""
    vector = SimdVector(array.dtype)

    def emit(ops: _Vectors, _: Any, number: Any) -> Any:
        return [ops.broadcast(number, value), ops.constant(0.0)][: vector.parts]

    return _operation(vector, vector(array, value), emit)


@intrinsic
def multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend, where `left` is a vector or a real number."""
    return _product(right(left, right, addend))


@intrinsic
def _multiply(_: Any, left: Any, right: Any) -> Any:
    return _product(right(left, right))


def _product(signature: Any) -> Any:
    def emit(ops: _Vectors, left: Any, right: Any, addend: Any = (None, None)) -> Any:
        if isinstance(left, list):
            return ops.product(left, right, addend)
        factor = ops.broadcast(left, signature.args[0])
        return [ops.multiply_add(factor, *pair) for pair in zip(right, addend, strict=False)]

    return _operation(signature.return_type, signature, emit)


def _overloaded_product(left: Any, right: Any) -> Any:
    def multiply(left: Any, right: Any) -> Any:
        return _multiply(left, right)

    return multiply if isinstance(right, SimdVector) else None


overload(operator.mul)(_overloaded_product)


@intrinsic
def reciprocal(_: Any, vector: Any) -> Any:
    def emit(ops: _Vectors, parts: Any) -> Any:
        if vector.parts == 1:
            return [ops.builder.fdiv(ops.constant(1.0), parts[0])]
        norm = ops.squared_modulus(parts)
        return [ops.builder.fdiv(part, norm) for part in (parts[0], ops.builder.fneg(parts[1]))]

    return _operation(vector, vector(vector), emit)


@intrinsic
def envelope(_: Any, bound: Any, vector: Any) -> Any:
    """Lane by lane and part by part, the larger of `bound` and the vector's absolute value."""

    def emit(ops: _Vectors, bounds: Any, parts: Any) -> Any:
        sizes = [ops.call("fabs", part) for part in parts]
        return [
            ops.builder.select(ops.builder.fcmp_ordered(">", size, old), size, old)
            for size, old in zip(sizes, bounds, strict=True)
        ]

    return _operation(vector, vector(bound, vector), emit)


@intrinsic
def peak(_: Any, vector: Any) -> Any:
    """The largest |real part| + |imaginary part| of any lane."""

    def emit(ops: _Vectors, parts: Any) -> Any:
        largest = ops.call("vector.reduce.fmax", ops.size(parts), result=vector.vector.element)
        largest.fastmath.add("nnan")
        return largest

    return _operation(vector, vector.scalar(vector), emit)


@intrinsic
def exceeds(_: Any, vector: Any, limit: Any) -> Any:
    """Whether |real part| + |imaginary part| is over the limit's in any lane, or is no number."""

    def emit(ops: _Vectors, parts: Any, limits: Any) -> Any:
        over = ops.builder.fcmp_unordered(">", ops.size(parts), ops.size(limits))
        bits = ops.builder.bitcast(over, ir.IntType(vector.lanes))
        return ops.builder.icmp_unsigned("!=", bits, bits.type(0))

    return _operation(vector, types.boolean(vector, limit), emit)


@intrinsic
def swap_float_mode(_: Any, mode: Any) -> Any:
    """Set the x86 floating-point mode and return the old one. Mode 0 flushes denormals to zero.

    Far tails underflow all the time, and Intel cores take a hundred times longer over denormals.
    """

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        if platform.machine() not in {"x86_64", "AMD64"}:
            return arguments[0]
        slot = cgutils.alloca_once(builder, _INT32)
        signature = ir.FunctionType(ir.VoidType(), [slot.type])
        read, write = (
            cgutils.get_or_insert_function(builder.module, signature, f"llvm.x86.sse.{name}mxcsr")
            for name in ("st", "ld")
        )
        builder.call(read, [slot])
        old = builder.load(slot)
        flush = builder.icmp_signed("==", arguments[0], _INT32(0))
        flushing = builder.or_(old, _INT32(_FLUSH_DENORMALS))
        builder.store(builder.select(flush, flushing, arguments[0]), slot)
        builder.call(write, [slot])
        return old

    return types.int32(types.int32), generate
