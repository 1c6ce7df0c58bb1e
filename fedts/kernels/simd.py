"""Vectors of float32 for the numba kernels, in whatever registers the processor has.

Left to itself the compiler uses half of a 512-bit register, and ends each of our short rows with a
scalar loop. A vector takes + - * / with another or with a number. The last axis of an array must
be contiguous, and an index gives a place on every axis.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Vector: TypeAlias = Any
_ASKED = getattr(config, "CPU_FEATURES", None)
WIDTH = 16 if "+avx512f" in (codegen.get_host_cpu_features() if _ASKED is None else _ASKED) else 8
_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_FUSE = ("contract",)


class _VectorType(types.Type):
    def __init__(self, width: int) -> None:
        self.width, self.llvm = width, ir.VectorType(_FLOAT, width)
        super().__init__(f"Vector{width}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, kind.llvm)  # type: ignore[no-untyped-call]


_ONE = _VectorType(WIDTH)


def _instruction(typer: Callable[..., Any]) -> Callable[..., Any]:
    """Make a function for kernels from one that returns a signature and what emits its code."""
    made: Callable[..., Any] = intrinsic(prefer_literal=True)(typer)
    return made


def _call(builder: Any, name: str, result: Any, *values: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, values, **options)


def _repeat(builder: Any, value: Any, width: int) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, width)(None), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, width)(None))


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Return the arguments as vectors as wide as the result."""
    width = signature.return_type.width
    return [
        value
        if isinstance(kind, _VectorType)
        else _repeat(builder, context.cast(builder, value, kind, types.float32), width)
        for kind, value in zip(signature.args, values, strict=True)
    ]


def _check(context: Any, builder: Any, array: Any, index: list[Any], reach: int) -> None:
    """With numba's bounds checks on, raise IndexError unless `reach` values from `index` exist.

    A reach of 0 is that of a masked access, which may start past the end of its row.
    """
    if not config.BOUNDSCHECK:  # type: ignore[attr-defined]
        return
    *sizes, last = cgutils.unpack_tuple(builder, array.shape)
    starts = builder.sub(last, last.type(reach - 1)) if reach else last.type(2**31)
    for place, size in zip(index, [*sizes, starts], strict=True):
        cgutils.do_boundscheck(context, builder, place, size)


def _place(
    context: Any, builder: Any, signature: Any, values: Any, vector: Any, reach: int | None = 0
) -> tuple[Any, Any]:
    """Return the address of `array[index]`, and how many values its row has from there on.

    `reach` is as for `_check`; with None any index is allowed.
    """
    array_type, index_type = signature.args[:2]
    if array_type.dtype != types.float32:
        raise TypeError(f"Vectors are of float32, not {array_type.dtype}.")
    array = context.make_array(array_type)(context, builder, values[0])
    parts = [(values[1], index_type)]
    if hasattr(index_type, "types"):  # a tuple
        parts = list(zip(cgutils.unpack_tuple(builder, values[1]), index_type.types, strict=True))
    index = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    if reach is not None:
        _check(context, builder, array, index, reach)
    address = cgutils.get_item_pointer(context, builder, array_type, array, index)
    left = builder.sub(cgutils.unpack_tuple(builder, array.shape)[-1], index[-1])
    return builder.bitcast(address, vector.llvm.as_pointer()), left


def _first(builder: Any, count: Any, width: int) -> Any:
    """Return the mask of the first `count` places."""
    places = ir.VectorType(_INT, width)(list(range(width)))
    return builder.icmp_signed("<", places, _repeat(builder, builder.trunc(count, _INT), width))


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.return_type
    address, left = _place(context, builder, signature, values, kind)
    found = cgutils.alloca_once(builder, kind.llvm)
    with builder.if_else(builder.icmp_signed(">=", left, left.type(kind.width))) as (whole, part):
        with whole:
            builder.store(builder.load(address, align=4), found)
        with part:
            given = address, _INT(4), _first(builder, left, kind.width), kind.llvm(None)
            name = f"masked.load.v{kind.width}f32.p0"
            builder.store(_call(builder, name, kind.llvm, *given), found)
    return builder.load(found)


@_instruction
def load(_: Any, array: Any, index: Any) -> Any:
    """Return `WIDTH` values from `array[index]` on, with zeros past the end of the row."""
    return _ONE(array, index), _load


@_instruction
def load_wide(_: Any, array: Any, index: Any, registers: Any) -> Any:
    """As `load`, for a constant number of registers."""
    if not isinstance(registers, types.IntegerLiteral):
        return None
    return _VectorType(WIDTH * registers.literal_value)(array, index, registers), _load


@_instruction
def load_unchecked(_: Any, array: Any, index: Any, like: Any) -> Any:
    """Return a vector as wide as `like`, from a row that is known to be long enough."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, _ = _place(context, builder, signature, values, like, like.width)
        return builder.load(address, align=4)

    return like(array, index, like), emit


@_instruction
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector from `array[index]` on, as far as the row goes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, left = _place(context, builder, signature, values, vector)
        fits = builder.icmp_signed(">=", left, left.type(vector.width))
        with builder.if_else(fits) as (whole, part):
            with whole:
                builder.store(values[2], address, align=4)
            with part:
                given = values[2], address, _INT(4), _first(builder, left, vector.width)
                _call(builder, f"masked.store.v{vector.width}f32.p0", ir.VoidType(), *given)

    return types.void(array, index, vector), emit


@_instruction
def transpose(_: Any, source: Any, corner: Any, out: Any) -> Any:
    """Write the `WIDTH` by `WIDTH` square at `source[corner]` to its mirror image in `out`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        row, column = cgutils.unpack_tuple(builder, values[1])

        def places(kind: Any, value: Any, first: Any, other: Any) -> list[Any]:
            array = context.make_array(kind)(context, builder, value)
            indices = [[builder.add(first, first.type(n)), other] for n in range(WIDTH)]
            for index in indices[:: WIDTH - 1]:
                _check(context, builder, array, index, WIDTH)
            found = (cgutils.get_item_pointer(context, builder, kind, array, i) for i in indices)
            return [builder.bitcast(address, _ONE.llvm.as_pointer()) for address in found]

        rows = [builder.load(at, align=4) for at in places(source, values[0], row, column)]
        half, woven = WIDTH // 2, [n // 2 + n % 2 * WIDTH for n in range(2 * WIDTH)]
        picks = [ir.VectorType(_INT, WIDTH)(part) for part in (woven[:WIDTH], woven[WIDTH:])]
        for _ in range(half.bit_length()):  # log2(WIDTH) perfect shuffles make a transpose
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(a, b, pick) for a, b in pairs for pick in picks]
        for vector, at in zip(rows, places(out, values[2], column, row), strict=True):
            builder.store(vector, at, align=4)

    return types.void(source, corner, out), emit


@_instruction
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring `array[index]` into the cache. It is harmless beyond the array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _place(context, builder, signature, values, _ONE, None)[0]
        _call(builder, "prefetch.p0", ir.VoidType(), address, _INT(0), _INT(2), _INT(1))

    return types.void(array, index), emit


@_instruction
def filled(_: Any, value: Any) -> Any:
    """Return `WIDTH` copies of a number."""
    return _ONE(value), lambda *given: _operands(*given)[0]


@_instruction
def zeros_like(_: Any, like: Any) -> Any:
    """Return zeros, as many as `like` has values."""
    return like(like), lambda *_: like.llvm(None)


@_instruction
def where_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Return `then` where `left < right`, and elsewhere, as where either is NaN, `otherwise`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, c, d = _operands(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered("<", a, b), c, d)

    return _ONE(left, right, then, otherwise), emit


@_instruction
def root(_: Any, vector: Any) -> Any:
    """Return the square roots."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _call(builder, f"sqrt.v{vector.width}f32", vector.llvm, *values)

    return vector(vector), emit


@_instruction
def total(_: Any, vector: Any) -> Any:
    """Return the sum of a vector's values."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        name = f"vector.reduce.fadd.v{vector.width}f32"
        return _call(builder, name, _FLOAT, _FLOAT(0), *values, fastmath=("reassoc", "nsz"))

    return types.float32(vector), emit


@_instruction
def leading(_: Any, vector: Any) -> Any:
    """Return a vector's first value."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.extract_element(values[0], _INT(0))

    return types.float32(vector), emit


def _define(symbol: Callable[..., Any], in_place: Callable[..., Any], name: str) -> None:
    def result(a: Any, b: Any) -> Any:
        vectors = {kind for kind in (a, b) if isinstance(kind, _VectorType)}
        return vectors.pop() if len(vectors) == 1 else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, name)(*_operands(context, builder, signature, values), flags=_FUSE)

    for function in (symbol, in_place):
        type_callable(function)(lambda _: result)
        for other in (_VectorType, types.Number):
            lower_builtin(function, _VectorType, other)(emit)
        lower_builtin(function, types.Number, _VectorType)(emit)


_define(operator.add, operator.iadd, "fadd")
_define(operator.sub, operator.isub, "fsub")
_define(operator.mul, operator.imul, "fmul")
_define(operator.truediv, operator.itruediv, "fdiv")
