"""Quaternions as values in kernels: one at a time, or `LANES` at once in vector registers.

A kernel's matrix is a float64 array `a[row, component, column]`, so each component of a row is
contiguous. `get` reads one entry and `load` reads `LANES` neighbours in a row. Both kinds of value
have `+`, `-`, the Hamilton product `*` and real factors on the left; a single quaternion that meets
lanes is used in each lane. These operations emit LLVM vector instructions directly, so the inner
loops do not depend on an auto-vectoriser. Indices are not checked and may not be negative.
"""

import operator
from collections.abc import Callable, Sequence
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

_DOUBLE, _INT = ir.DoubleType(), ir.IntType(32)
_FUSED = ("contract",)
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


_ONE, _MANY = _QuaternionType(1), _QuaternionType(LANES)


def _splat(builder: ir.IRBuilder, value: ir.Value, width: int) -> ir.Value:
    if width == 1 or isinstance(value.type, ir.VectorType):
        return value
    empty = ir.Constant(ir.VectorType(value.type, width), ir.Undefined)
    first = builder.insert_element(empty, value, _INT(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT, width), None))


def _unpack(context: Any, builder: ir.IRBuilder, kind: Any, value: ir.Value, width: int) -> Any:
    """An argument as an emitter takes it: four components, an array, an index or a real."""
    if isinstance(kind, _QuaternionType):
        return [_splat(builder, builder.extract_value(value, c), width) for c in range(4)]
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value)
    if isinstance(kind, types.Integer):
        return context.cast(builder, value, kind, types.intp)
    return _splat(builder, value, width)


def _define(function: Any, patterns: Sequence[tuple], emit: Callable, result: Any = None) -> None:
    """Implement `function` by `emit(builder, *arguments)` for arguments of these type classes.

    The result has the type given, or else that of the widest quaternion argument.
    """

    def infer(*kinds: Any) -> Any:
        for pattern in patterns:
            if len(pattern) == len(kinds) and all(map(isinstance, kinds, pattern)):
                return result or (_MANY if _MANY in kinds else _ONE)
        return None

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        width = LANES if _MANY in signature.args else 1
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
    )[len(patterns[0]) - 1]
    type_callable(function)(lambda context: typer)
    for pattern in patterns:
        lower_builtin(function, *pattern)(lower)


def _operation(*pattern: type, result: Any = None) -> Callable[[Callable], Callable[..., Any]]:
    """Turn an emitter into a function for kernels, whose arguments are those after `builder`."""

    def decorate(emit: Callable) -> Callable[..., Any]:
        _define(emit, [pattern], emit, result)
        return emit

    return decorate


_Q, _ENTRY = _QuaternionType, (types.Array, types.Integer, types.Integer)


def _pointers(builder: ir.IRBuilder, a: Any, i: ir.Value, j: ir.Value, register: ir.Type) -> list:
    stride = builder.extract_value(a.shape, 2)
    row = builder.mul(builder.mul(i, i.type(4)), stride)
    offsets = (builder.add(row, builder.mul(stride, i.type(c))) for c in range(4))
    starts = (builder.gep(a.data, [offset]) for offset in offsets)
    return [builder.bitcast(builder.gep(start, [j]), register.as_pointer()) for start in starts]


@_operation(*_ENTRY, result=_ONE)
def get(builder: ir.IRBuilder, a: Any, i: ir.Value, j: ir.Value) -> list:
    """The entry in row i and column j."""
    return [builder.load(pointer) for pointer in _pointers(builder, a, i, j, _DOUBLE)]


@_operation(*_ENTRY, result=_MANY)
def load(builder: ir.IRBuilder, a: Any, i: ir.Value, j: ir.Value) -> list:
    """`LANES` entries of row i, from column j on."""
    pointers = _pointers(builder, a, i, j, _register(LANES))
    return [builder.load(pointer, align=8) for pointer in pointers]


@_operation(*_ENTRY, _Q, result=types.none)
def put(builder: ir.IRBuilder, a: Any, i: ir.Value, j: ir.Value, q: list) -> None:
    """The reverse of `get` or of `load`, according to q."""
    for value, pointer in zip(q, _pointers(builder, a, i, j, q[0].type), strict=True):
        builder.store(value, pointer, align=8)


def _packed_pointers(builder: ir.IRBuilder, a: Any, index: ir.Value) -> list:
    first = builder.gep(a.data, [builder.mul(index, index.type(4))])
    return [builder.gep(first, [_INT(c)]) for c in range(4)]


@_operation(types.Array, types.Integer, result=_ONE)
def get_packed(builder: ir.IRBuilder, a: Any, index: ir.Value) -> list:
    """`a.reshape(-1, 4)[index]`, for the contiguous arrays of callers."""
    return [builder.load(pointer) for pointer in _packed_pointers(builder, a, index)]


@_operation(types.Array, types.Integer, _Q, result=types.none)
def put_packed(builder: ir.IRBuilder, a: Any, index: ir.Value, q: list) -> None:
    """The reverse of `get_packed`."""
    for value, pointer in zip(q, _packed_pointers(builder, a, index), strict=True):
        builder.store(value, pointer)


@_operation(_Q, result=types.float64)
def magnitude(builder: ir.IRBuilder, q: list) -> ir.Value:
    """The largest absolute value among one quaternion's components. It may pass over a NaN."""
    fabs = builder.module.declare_intrinsic("llvm.fabs", [_DOUBLE])
    sizes = [builder.call(fabs, [value]) for value in q]
    for _ in range(3):
        a, b, *sizes = sizes
        sizes.append(builder.select(builder.fcmp_ordered(">", a, b), a, b))
    return sizes[0]


@_operation(types.Float)
def real(builder: ir.IRBuilder, w: ir.Value) -> list:
    """One real quaternion."""
    return [w, _DOUBLE(0.0), _DOUBLE(0.0), _DOUBLE(0.0)]


@_operation(types.Float, result=_MANY)
def lanes(builder: ir.IRBuilder, w: ir.Value) -> list:
    """The same real quaternion in every lane."""
    return [_splat(builder, value, LANES) for value in real(builder, w)]


def _negative(builder: ir.IRBuilder, q: list) -> list:
    return [builder.fneg(value) for value in q]


@_operation(_Q)
def conj(builder: ir.IRBuilder, q: list) -> list:
    """The conjugate."""
    return q[:1] + _negative(builder, q[1:])


@_operation(_Q, _Q, _Q)
def mul_add(builder: ir.IRBuilder, addend: list, p: list, q: list) -> list:
    """`addend + p * q` in 16 fused multiply-adds."""
    result = []
    for c, value in enumerate(addend):
        for k, sign in enumerate(_SIGNS[c]):
            term = builder.fmul(p[k], q[k ^ c], flags=_FUSED)
            value = (builder.fadd if sign > 0 else builder.fsub)(value, term, flags=_FUSED)
        result.append(value)
    return result


def _product(builder: ir.IRBuilder, p: Any, q: list) -> list:
    if not isinstance(p, list):
        return [builder.fmul(p, value, flags=_FUSED) for value in q]
    width = getattr(q[0].type, "count", 1)
    return mul_add(builder, [_splat(builder, _DOUBLE(-0.0), width)] * 4, p, q)


def _sum(builder: ir.IRBuilder, p: list, q: list) -> list:
    return [builder.fadd(x, y, flags=_FUSED) for x, y in zip(p, q, strict=True)]


def _difference(builder: ir.IRBuilder, p: list, q: list) -> list:
    return [builder.fsub(x, y, flags=_FUSED) for x, y in zip(p, q, strict=True)]


_define(operator.neg, [(_Q,)], _negative)
_define(operator.add, [(_Q, _Q)], _sum)
_define(operator.sub, [(_Q, _Q)], _difference)
_define(operator.mul, [(_Q, _Q), (types.Float, _Q)], _product)


def _across_lanes(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    if not isinstance(value.type, ir.VectorType):
        return value
    for step in (4, 2, 1)[LANES == 4 :]:
        partners = ir.Constant(ir.VectorType(_INT, LANES), [k ^ step for k in range(LANES)])
        value = builder.fadd(value, builder.shuffle_vector(value, value, partners))
    return builder.extract_element(value, _INT(0))


@_operation(_Q, result=_ONE)
def total(builder: ir.IRBuilder, q: list) -> list:
    """The sum of the lanes."""
    return [_across_lanes(builder, value) for value in q]


@_operation(_Q, _Q, result=types.float64)
def dot(builder: ir.IRBuilder, p: list, q: list) -> ir.Value:
    """The real part of `conj(p) * q`, summed over any lanes."""
    w, x, y, z = (builder.fmul(a, b, flags=_FUSED) for a, b in zip(p, q, strict=True))
    return _across_lanes(builder, builder.fadd(*_sum(builder, [w, x], [y, z])))


@_operation(_Q, _Q)
def over_real(builder: ir.IRBuilder, q: list, divisor: list) -> list:
    """Lanes of q over the real parts of `divisor`, and zero where those are zero."""
    zero, one = (_splat(builder, _DOUBLE(value), LANES) for value in (0.0, 1.0))
    is_zero = builder.fcmp_ordered("==", divisor[0], zero)
    return _product(builder, builder.select(is_zero, zero, builder.fdiv(one, divisor[0])), q)


@_operation(_Q, types.Integer)
def head(builder: ir.IRBuilder, q: list, count: ir.Value) -> list:
    """The first `count` lanes, and zero in the others."""
    positions = ir.Constant(ir.VectorType(count.type, LANES), list(range(LANES)))
    keep = builder.icmp_signed("<", positions, _splat(builder, count, LANES))
    return [builder.select(keep, value, ir.Constant(value.type, None)) for value in q]


@_operation(_Q)
def hadamard(builder: ir.IRBuilder, q: list) -> list:
    """`(w + x + y + z, w - x + y - z, w + x - y - z, w - x - y + z)`."""
    for _ in range(2):
        q = _sum(builder, q[0::2], q[1::2]) + _difference(builder, q[0::2], q[1::2])
    return q
