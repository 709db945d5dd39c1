"""Eight numbers at a time: a vector type for numba, on LLVM's portable vectors.

LLVM splits them into whatever registers the processor has, so nothing here names an instruction set.
In compiled code, lanes take `+ - * / < <= > != &` with each other and with scalars. The functions that have
a Python body also work on NumPy arrays, so that a formula is written once for both.

Nothing checks bounds: `load` and `store` need WIDTH elements from where they start.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

Lanes = Any
"""In signatures: WIDTH numbers in compiled code, or an array in Python."""

_INT32 = ir.IntType(32)
_CONTRACT = ("contract",)  # fuse multiplications and additions, but keep the order of sums


class _Lanes(types.Type):
    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), WIDTH))


_REALS, _INDICES, _FLAGS = _Lanes(types.float64), _Lanes(types.int32), _Lanes(types.boolean)


def _is_real(lanes: _Lanes) -> bool:
    return isinstance(lanes.dtype, types.Float)


def _lanes_of(array: types.Array) -> _Lanes:
    return _INDICES if array.dtype == types.uint32 else _Lanes(array.dtype)


def _shuffle(builder: Any, a: Any, b: Any, picks: Any) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT32, len(picks)), list(picks)))


def _spread(context: Any, builder: Any, value: Any, given: types.Type, lanes: _Lanes) -> Any:
    """Return lanes as they are, and a scalar in every lane."""
    if given == lanes:
        return value
    scalar = context.cast(builder, value, given, lanes.dtype)
    first = builder.insert_element(context.get_value_type(lanes)(ir.Undefined), scalar, _INT32(0))
    return _shuffle(builder, first, first, [0] * WIDTH)


def _common(a: types.Type, b: types.Type) -> _Lanes | None:
    """Return the lanes that an operation on lanes and a scalar, or on like lanes, works in."""
    lanes, other = (a, b) if isinstance(a, _Lanes) else (b, a)
    if not isinstance(lanes, _Lanes):
        return None
    scalars = (types.Integer, types.Float) if _is_real(lanes) else types.Integer
    return lanes if other == lanes or isinstance(other, scalars) else None


def _address(context: Any, builder: Any, given: types.Array, array: Any, at: Any, count: int = 0) -> Any:
    """Return a pointer to an element of a contiguous array, or to a vector of `count` that starts there."""
    assert given.layout == "C"
    pointer = builder.gep(context.make_array(given)(context, builder, array).data, [at])
    element = context.get_data_type(given.dtype)
    return builder.bitcast(pointer, ir.VectorType(element, count).as_pointer()) if count else pointer


def _each(builder: Any, indices: Any) -> list[Any]:
    return [builder.zext(builder.extract_element(indices, _INT32(k)), cgutils.intp_t) for k in range(WIDTH)]


def _call(builder: Any, name: str, value: Any) -> Any:
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(value.type, [value.type]), name)
    return builder.call(function, [value])


# Arithmetic


def _define(operations: list[Callable[..., Any]], real: Any, whole: Any, result: Any = None) -> None:
    """Give lanes a binary operation, from a builder of instructions for reals and one for integers."""

    def typer(a: types.Type, b: types.Type) -> _Lanes | None:
        return _common(a, b) and (result or _common(a, b))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes: Any = _common(*signature.args)
        a, b = (_spread(context, builder, *pair, lanes) for pair in zip(values, signature.args, strict=True))
        return (real if _is_real(lanes) else whole)(builder, a, b)

    for operation in operations:
        type_callable(operation)(lambda context: typer)
        for operands in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            lower_builtin(operation, *operands)(lower)


def _contracting(instruction: str) -> Any:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_CONTRACT)


def _define_comparison(operation: Callable[..., Any], symbol: str) -> None:
    _define(
        [operation],
        lambda builder, a, b: builder.fcmp_ordered(symbol, a, b),
        lambda builder, a, b: builder.icmp_signed(symbol, a, b),
        _FLAGS,
    )


_define([operator.add, operator.iadd], _contracting("fadd"), ir.IRBuilder.add)
_define([operator.sub, operator.isub], _contracting("fsub"), ir.IRBuilder.sub)
_define([operator.mul, operator.imul], _contracting("fmul"), ir.IRBuilder.mul)
_define([operator.truediv], _contracting("fdiv"), None)
_define([operator.and_, operator.iand], None, ir.IRBuilder.and_)
_define_comparison(operator.lt, "<")
_define_comparison(operator.le, "<=")
_define_comparison(operator.gt, ">")
_define_comparison(operator.ne, "!=")


def _unary(function: Callable[..., Any], result: _Lanes, build: Any) -> None:
    type_callable(function)(lambda context: lambda x: result if x == _REALS else None)
    lower_builtin(function, _Lanes)(lambda context, builder, signature, values: build(builder, values[0]))


def sqrt(x: Lanes) -> Lanes:
    return np.sqrt(x)


def inverse_root(x: Lanes) -> Lanes:
    """Return 1 / √x. In compiled code x is first held under 1e36, and must be over 1e-36."""
    return 1 / np.sqrt(x)


def floor(x: Lanes) -> Lanes:
    return np.floor(x)


def index(x: Lanes) -> Lanes:
    """Return whole reals, from 0 to 2³¹ − 1, as indices."""
    return np.asarray(x).astype(np.int32)


def exp(x: Lanes) -> Lanes:
    """Return eˣ. In compiled code x is first held within ±700."""
    return np.exp(x)


def _build_exp(builder: Any, x: Any) -> Any:
    """eˣ = 2ⁿ eʳ, with |r| ≤ ½ ln 2 and Taylor's series for eʳ. LLVM's own would go lane by lane."""
    add, multiply = _contracting("fadd"), _contracting("fmul")
    wide = ir.VectorType(ir.IntType(64), WIDTH)

    def constant(value: float, kind: Any = x.type) -> Any:
        return kind([value] * WIDTH)

    for symbol, bound in (("<", -700.0), (">", 700.0)):
        x = builder.select(builder.fcmp_ordered(symbol, x, constant(bound)), constant(bound), x)
    n = add(builder, multiply(builder, x, constant(1 / math.log(2))), constant(0.5))
    n = _call(builder, f"llvm.floor.v{WIDTH}f64", n)
    for part_of_ln2 in (0.693145751953125, 1.4286068203094173e-06):  # n times the first is exact
        x = add(builder, x, multiply(builder, n, constant(-part_of_ln2)))
    series = constant(1 / math.factorial(13))
    for power in range(12, -1, -1):
        series = add(builder, multiply(builder, series, x), constant(1 / math.factorial(power)))
    exponent = builder.shl(builder.add(builder.fptosi(n, wide), constant(1023, wide)), constant(52, wide))
    return multiply(builder, series, builder.bitcast(exponent, x.type))


def _build_inverse_root(builder: Any, x: Any) -> Any:
    """A guess y in single precision, then y (1 + e/2 + 3e²/8) with e = 1 − x y², which is right to round-off.

    A root and a division in double precision take four times as long.
    """
    add, subtract, multiply = map(_contracting, ("fadd", "fsub", "fmul"))
    short = ir.VectorType(ir.FloatType(), WIDTH)
    most, one, half, three_eighths = (x.type([value] * WIDTH) for value in (1e36, 1.0, 0.5, 0.375))
    x = builder.select(builder.fcmp_ordered(">", x, most), most, x)
    root = _call(builder, f"llvm.sqrt.v{WIDTH}f32", builder.fptrunc(x, short))
    y = builder.fpext(builder.fdiv(short([1.0] * WIDTH), root), x.type)
    error = subtract(builder, one, multiply(builder, multiply(builder, x, y), y))
    series = add(builder, multiply(builder, error, three_eighths), half)
    return add(builder, multiply(builder, multiply(builder, y, error), series), y)


_unary(inverse_root, _REALS, _build_inverse_root)
_unary(sqrt, _REALS, lambda builder, x: _call(builder, f"llvm.sqrt.v{WIDTH}f64", x))
_unary(floor, _REALS, lambda builder, x: _call(builder, f"llvm.floor.v{WIDTH}f64", x))
_unary(index, _INDICES, lambda builder, x: builder.fptosi(x, ir.VectorType(_INT32, WIDTH)))
_unary(exp, _REALS, _build_exp)


def where(flags: Lanes, a: Lanes, b: Lanes) -> Lanes:
    return np.where(flags, a, b)


@type_callable(where)
def _type_where(context: Any) -> Any:
    return lambda flags, a, b: _common(a, b) if flags == _FLAGS else None


@lower_builtin(where, _Lanes, types.Any, types.Any)
def _lower_where(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    a, b = (_spread(context, builder, values[k], signature.args[k], signature.return_type) for k in (1, 2))
    return builder.select(values[0], a, b)


# Between lanes and scalars


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """Return a real number in every lane."""
    return _REALS(value), lambda context, builder, _, values: _spread(
        context, builder, values[0], value, _REALS
    )


@intrinsic
def lane(typing: Any, lanes: Any, number: Any) -> Any:
    """Return one lane."""
    return lanes.dtype(lanes, types.intp), lambda _, builder, __, values: builder.extract_element(*values)


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """Return the sum of real lanes, by halves."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        while sums.type.count > 1:
            halves = np.arange(sums.type.count).reshape(2, -1).tolist()
            sums = builder.fadd(*(_shuffle(builder, sums, sums, picks) for picks in halves))
        return builder.extract_element(sums, _INT32(0))

    return types.float64(_REALS), lower


@intrinsic
def bits(typing: Any, flags: Any) -> Any:
    """Return flags as the bits of an integer, the first lane lowest."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(WIDTH)), cgutils.intp_t)

    return types.intp(_FLAGS), lower


@intrinsic
def count_bits(typing: Any, number: Any) -> Any:
    """Return how many bits of an integer are set."""
    return types.intp(types.intp), lambda context, builder, signature, values: builder.ctpop(values[0])


# Between lanes and memory


@intrinsic
def on_the_stack(typing: Any, count: Any) -> Any:
    """Return room for a constant `count` of reals, which lasts until the loop returns."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    kind = types.Array(types.float64, 1, "C")

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = cgutils.alloca_once(builder, ir.DoubleType(), count.literal_value)
        data.align = 64
        array = context.make_array(kind)(context, builder)
        size, step = (cgutils.intp_t(each) for each in (count.literal_value, 8))
        context.populate_array(array, data=data, shape=[size], strides=[step], itemsize=step, meminfo=None)
        return array._getvalue()

    return kind(count), lower


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """Return WIDTH elements of a contiguous array, from the flat position `at`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values[0], values[1], WIDTH), align=1)

    return _lanes_of(array)(array, types.intp), lower


@intrinsic
def store(typing: Any, array: Any, at: Any, lanes: Any) -> Any:
    """Set WIDTH elements of a contiguous array, from the flat position `at`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, values[0], values[1], WIDTH), align=1)
        return context.get_dummy_value()

    return types.none(array, types.intp, _Lanes(array.dtype)), lower


@intrinsic
def load_halves(typing: Any, array: Any, one: Any, other: Any) -> Any:
    """Return half the lanes from each of two flat positions."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = (_address(context, builder, array, values[0], at, WIDTH // 2) for at in values[1:])
        return _joined(builder, [builder.load(pointer, align=1) for pointer in pointers])

    return _lanes_of(array)(array, types.intp, types.intp), lower


@intrinsic
def store_halves(typing: Any, array: Any, one: Any, other: Any, lanes: Any) -> Any:
    """Set what `load_halves` reads. The two parts must not overlap."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for at, picks in zip(values[1:3], np.arange(WIDTH).reshape(2, -1).tolist(), strict=True):
            pointer = _address(context, builder, array, values[0], at, WIDTH // 2)
            builder.store(_shuffle(builder, values[3], values[3], picks), pointer, align=1)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, _Lanes(array.dtype)), lower


@intrinsic
def take(typing: Any, array: Any, indices: Any) -> Any:
    """Return array.flat[indices]."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = context.get_value_type(signature.return_type)(ir.Undefined)
        for lane, at in enumerate(_each(builder, values[1])):
            element = builder.load(_address(context, builder, array, values[0], at))
            lanes = builder.insert_element(lanes, element, _INT32(lane))
        return lanes

    return _lanes_of(array)(array, _INDICES), lower


@intrinsic
def put(typing: Any, array: Any, indices: Any, lanes: Any) -> Any:
    """Set array.flat[indices]."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for lane, at in enumerate(_each(builder, values[1])):
            element = builder.extract_element(values[2], _INT32(lane))
            builder.store(element, _address(context, builder, array, values[0], at))
        return context.get_dummy_value()

    return types.none(array, _INDICES, _Lanes(array.dtype)), lower


def columns(table: np.ndarray, rows: Lanes) -> Lanes:
    """Return the four columns of `table` (n, 4) at `rows`."""
    return np.moveaxis(table[rows], -1, 0)


@type_callable(columns)
def _type_columns(context: Any) -> Any:
    return lambda table, rows: types.UniTuple(_REALS, 4) if rows == _INDICES else None


@lower_builtin(columns, types.Array, _Lanes)
def _lower_columns(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Load rows and transpose them, which is several times faster than gathering each column."""
    starts = [builder.shl(row, row.type(2)) for row in _each(builder, values[1])]

    def pieces(first: int, count: int) -> list[Any]:
        places = (builder.add(start, start.type(first)) for start in starts)
        pointers = (_address(context, builder, signature.args[0], values[0], at, count) for at in places)
        return [builder.load(pointer, align=8) for pointer in pointers]

    # Narrow registers are slow to shuffle across their halves, so there the loads do that part.
    if "+avx512f" in context.codegen().magic_tuple()[2]:
        result = _from_rows(builder, pieces(0, 4))
    else:
        result = [*_from_pairs(builder, pieces(0, 2)), *_from_pairs(builder, pieces(2, 2))]
    return context.make_tuple(builder, signature.return_type, result)


def _interleaved(builder: Any, even: Any, odd: Any, column: int) -> Any:
    return _shuffle(builder, even, odd, [column + k + side for k in (0, 2, 4, 6) for side in (0, 8)])


def _from_rows(builder: Any, rows: list[Any]) -> list[Any]:
    a, b, c, d = (_joined(builder, [rows[k], rows[k + 2]]) for k in (0, 1, 4, 5))
    halves = [(_interleaved(builder, a, b, odd), _interleaved(builder, c, d, odd)) for odd in (0, 1)]
    picks = np.array([0, 1, 4, 5, 8, 9, 12, 13])
    return [_shuffle(builder, low, high, (picks + k).tolist()) for k in (0, 2) for low, high in halves]


def _from_pairs(builder: Any, pairs: list[Any]) -> list[Any]:
    even, odd = (_joined(builder, pairs[first::2]) for first in (0, 1))
    return [_interleaved(builder, even, odd, column) for column in (0, 1)]


def _joined(builder: Any, vectors: list[Any]) -> Any:
    while len(vectors) > 1:
        picks = range(2 * vectors[0].type.count)
        vectors = [_shuffle(builder, vectors[k], vectors[k + 1], picks) for k in range(0, len(vectors), 2)]
    return vectors[0]
