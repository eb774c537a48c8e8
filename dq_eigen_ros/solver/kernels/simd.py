"""Quaternions as values in kernels: one at a time, or `LANES` at once in vector registers.

A kernel's matrix is a float64 array `a[row, component, column]`, so each component of a row is
contiguous. `get` reads one entry and `load` reads `LANES` neighbours in a row. Both kinds of value
have `+`, `-`, the Hamilton product `*` and real factors on the left; a single quaternion that meets
lanes is used in each lane. These operations emit LLVM vector instructions directly, so the inner
loops do not depend on an auto-vectoriser. Indices are not checked and may not be negative.
"""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

Quaternion = Any  # A value of `_QuaternionType`, which exists in compiled code only.


def _lanes() -> int:
    features = getattr(config, "CPU_FEATURES", None)
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return 8 if "+avx512f" in features else 4


LANES = _lanes()
# Whether the processor adds in units of their own, beside those that multiply: Zen 4 and later.
# Zen 3 has such units too, but gains nothing by them in a whole solve.
SPARE_ADDERS = LANES == 8 and (
    getattr(config, "CPU_NAME", None) or binding.get_host_cpu_name()
).startswith("znver")

_DOUBLE, _INT = ir.DoubleType(), ir.IntType(32)
VECTOR = ir.VectorType(_DOUBLE, LANES)
FUSED = ("contract",)
# Component c of p q is the sum over k of _SIGNS[c][k] p[k] q[k ^ c].
_SIGNS = ((1, -1, -1, -1), (1, 1, 1, -1), (1, -1, 1, 1), (1, 1, -1, 1))


class _QuaternionType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Quaternion{width}")


def _register(width: int) -> ir.Type:
    return _DOUBLE if width == 1 else ir.VectorType(_DOUBLE, width)


@register_model(_QuaternionType)
class _QuaternionModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _QuaternionType) -> None:
        super().__init__(manager, kind, ir.ArrayType(_register(kind.width), 4))


_ONE, MANY = _QuaternionType(1), _QuaternionType(LANES)


def splat(builder: ir.IRBuilder, value: ir.Value, width: int) -> ir.Value:
    if width == 1 or isinstance(value.type, ir.VectorType):
        return value
    empty = ir.Constant(ir.VectorType(value.type, width), ir.Undefined)
    first = builder.insert_element(empty, value, _INT(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT, width), None))


def _unpack(context: Any, builder: ir.IRBuilder, kind: Any, value: ir.Value, width: int) -> Any:
    """An argument as an emitter takes it: four components, an array, an index or a real."""
    if isinstance(kind, _QuaternionType):
        return [splat(builder, builder.extract_value(value, c), width) for c in range(4)]
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value)
    if isinstance(kind, types.Integer):
        return context.cast(builder, value, kind, types.intp)
    return splat(builder, value, width)


def _define(function: Any, patterns: Sequence[tuple], emit: Callable, result: Any = None) -> None:
    """Implement `function` by `emit(builder, *arguments)` for arguments of these type classes.

    The result has the type given, or else that of the widest quaternion argument.
    """

    def infer(*kinds: Any) -> Any:
        for pattern in patterns:
            if len(pattern) == len(kinds) and all(map(isinstance, kinds, pattern)):
                return result or (MANY if MANY in kinds else _ONE)
        return None

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        width = LANES if MANY in signature.args else 1
        pairs = zip(signature.args, values, strict=True)
        value = emit(builder, *(_unpack(context, builder, *pair, width) for pair in pairs))
        if isinstance(value, list):
            return cgutils.pack_array(builder, value)
        return context.get_dummy_value() if value is None else value

    # numba wants a fixed number of named parameters.
    typer = (
        lambda a: infer(a),
        lambda a, b: infer(a, b),
        lambda a, b, c: infer(a, b, c),
        lambda a, b, c, d: infer(a, b, c, d),
        lambda a, b, c, d, e: infer(a, b, c, d, e),
    )[len(patterns[0]) - 1]
    type_callable(function)(lambda context: typer)
    for pattern in patterns:
        lower_builtin(function, *pattern)(lower)


def operation(*pattern: type, result: Any = None) -> Callable[[Callable], Callable[..., Any]]:
    """Turn an emitter into a function for kernels, whose arguments are those after `builder`."""

    def decorate(emit: Callable) -> Callable[..., Any]:
        _define(emit, [pattern], emit, result)
        return emit

    return decorate


Q, ENTRY = _QuaternionType, (types.Array, types.Integer, types.Integer)


def pointers(builder: ir.IRBuilder, a: Any, i: ir.Value, j: ir.Value, register: ir.Type) -> list:
    stride = builder.extract_value(a.shape, 2)
    row = builder.mul(builder.mul(i, i.type(4)), stride)
    offsets = (builder.add(row, builder.mul(stride, i.type(c))) for c in range(4))
    starts = (builder.gep(a.data, [offset]) for offset in offsets)
    return [builder.bitcast(builder.gep(start, [j]), register.as_pointer()) for start in starts]


@operation(*ENTRY, result=_ONE)
def get(builder: ir.IRBuilder, a: Any, i: ir.Value, j: ir.Value) -> list:
    """The entry in row i and column j."""
    return [builder.load(pointer) for pointer in pointers(builder, a, i, j, _DOUBLE)]


@operation(*ENTRY, result=MANY)
def load(builder: ir.IRBuilder, a: Any, i: ir.Value, j: ir.Value) -> list:
    """`LANES` entries of row i, from column j on."""
    return [builder.load(pointer, align=8) for pointer in pointers(builder, a, i, j, VECTOR)]


@operation(*ENTRY, Q, result=types.none)
def put(builder: ir.IRBuilder, a: Any, i: ir.Value, j: ir.Value, q: list) -> None:
    """The reverse of `get` or of `load`, according to q."""
    for value, pointer in zip(q, pointers(builder, a, i, j, q[0].type), strict=True):
        builder.store(value, pointer, align=8)


@operation(types.Array, types.Integer, result=_ONE)
def get_packed(builder: ir.IRBuilder, a: Any, index: ir.Value) -> list:
    """`a.reshape(-1, 4)[index]`, for the contiguous arrays of callers."""
    first = builder.gep(a.data, [builder.mul(index, index.type(4))])
    return [builder.load(builder.gep(first, [_INT(c)])) for c in range(4)]


@operation(Q, Q)
def larger(builder: ir.IRBuilder, sizes: list, q: list) -> list:
    """`max(sizes, abs(q))`, number by number. It passes over a NaN in q."""
    result = []
    for size, value in zip(sizes, q, strict=True):
        for signed in (value, builder.fneg(value)):
            size = builder.select(builder.fcmp_ordered(">", signed, size), signed, size)
        result.append(size)
    return result


@operation(Q, result=types.float64)
def largest(builder: ir.IRBuilder, q: list) -> ir.Value:
    """The largest number in any component of any lane."""

    def maximum(a: ir.Value, b: ir.Value) -> ir.Value:
        return builder.select(builder.fcmp_ordered(">", a, b), a, b)

    return _across_lanes(builder, reduce(maximum, q), maximum)


@operation(Q, result=types.int64)
def occupied(builder: ir.IRBuilder, q: list) -> ir.Value:
    """A bit for each lane that is not zero."""
    flags = (builder.fcmp_unordered("!=", value, ir.Constant(value.type, None)) for value in q)
    bits = builder.bitcast(reduce(builder.or_, flags), ir.IntType(LANES))
    return builder.zext(bits, ir.IntType(64))


@operation(types.Integer, result=types.int64)
def bit_count(builder: ir.IRBuilder, bits: ir.Value) -> ir.Value:
    return builder.ctpop(bits)


@operation(types.Float)
def real(builder: ir.IRBuilder, w: ir.Value) -> list:
    """One real quaternion."""
    return [w, _DOUBLE(0.0), _DOUBLE(0.0), _DOUBLE(0.0)]


@operation(types.Float, result=MANY)
def lanes(builder: ir.IRBuilder, w: ir.Value) -> list:
    """The same real quaternion in every lane."""
    return [splat(builder, value, LANES) for value in real(builder, w)]


def _negative(builder: ir.IRBuilder, q: list) -> list:
    return [builder.fneg(value) for value in q]


@operation(Q)
def conj(builder: ir.IRBuilder, q: list) -> list:
    """The conjugate."""
    return q[:1] + _negative(builder, q[1:])


@operation(Q, Q, Q)
def mul_add(builder: ir.IRBuilder, addend: list, p: list, q: list) -> list:
    """`addend + p * q` in 16 fused multiply-adds."""
    result = []
    for c, value in enumerate(addend):
        for k, sign in enumerate(_SIGNS[c]):
            term = builder.fmul(p[k], q[k ^ c], flags=FUSED)
            value = (builder.fadd if sign > 0 else builder.fsub)(value, term, flags=FUSED)
        result.append(value)
    return result


def _product(builder: ir.IRBuilder, p: Any, q: list) -> list:
    if not isinstance(p, list):
        return [builder.fmul(p, value, flags=FUSED) for value in q]
    width = getattr(q[0].type, "count", 1)
    return mul_add(builder, [splat(builder, _DOUBLE(-0.0), width)] * 4, p, q)


def _sum(builder: ir.IRBuilder, p: list, q: list) -> list:
    return [builder.fadd(x, y, flags=FUSED) for x, y in zip(p, q, strict=True)]


def _difference(builder: ir.IRBuilder, p: list, q: list) -> list:
    return [builder.fsub(x, y, flags=FUSED) for x, y in zip(p, q, strict=True)]


_define(operator.neg, [(Q,)], _negative)
_define(operator.add, [(Q, Q)], _sum)
_define(operator.sub, [(Q, Q)], _difference)
_define(operator.mul, [(Q, Q), (types.Float, Q)], _product)


def _across_lanes(builder: ir.IRBuilder, value: ir.Value, combine: Callable) -> ir.Value:
    if not isinstance(value.type, ir.VectorType):
        return value
    for step in (4, 2, 1)[LANES == 4 :]:
        partners = ir.Constant(ir.VectorType(_INT, LANES), [k ^ step for k in range(LANES)])
        value = combine(value, builder.shuffle_vector(value, value, partners))
    return builder.extract_element(value, _INT(0))


@operation(Q, result=_ONE)
def total(builder: ir.IRBuilder, q: list) -> list:
    """The sum of the lanes."""
    return [_across_lanes(builder, value, builder.fadd) for value in q]


@operation(Q, Q, result=types.float64)
def dot(builder: ir.IRBuilder, p: list, q: list) -> ir.Value:
    """The real part of `conj(p) * q`, summed over any lanes."""
    w, x, y, z = (builder.fmul(a, b, flags=FUSED) for a, b in zip(p, q, strict=True))
    return _across_lanes(builder, builder.fadd(*_sum(builder, [w, x], [y, z])), builder.fadd)


@operation(Q, Q)
def over_real(builder: ir.IRBuilder, q: list, divisor: list) -> list:
    """Lanes of q over the real parts of `divisor`, and zero where those are zero."""
    zero, one = (splat(builder, _DOUBLE(value), LANES) for value in (0.0, 1.0))
    is_zero = builder.fcmp_ordered("==", divisor[0], zero)
    return _product(builder, builder.select(is_zero, zero, builder.fdiv(one, divisor[0])), q)


@operation(Q, Q, types.Integer)
def blend(builder: ir.IRBuilder, p: list, q: list, count: ir.Value) -> list:
    """The first `count` lanes of p, and the others of q."""
    positions = ir.Constant(ir.VectorType(count.type, LANES), list(range(LANES)))
    first = builder.icmp_signed("<", positions, splat(builder, count, LANES))
    return [builder.select(first, x, y) for x, y in zip(p, q, strict=True)]


@operation(Q, types.Integer)
def head(builder: ir.IRBuilder, q: list, count: ir.Value) -> list:
    """The first `count` lanes, and zero in the others."""
    return blend(builder, q, [ir.Constant(VECTOR, None)] * 4, count)


@operation(Q, Q, Q)
def dot_add(builder: ir.IRBuilder, addend: list, p: list, q: list) -> list:
    """`addend` plus the real part of `conj(p) * q`, lane by lane."""
    w, x, y, z = (builder.fmul(a, b, flags=FUSED) for a, b in zip(p, q, strict=True))
    return [builder.fadd(addend[0], builder.fadd(*_sum(builder, [w, x], [y, z]))), *addend[1:]]
