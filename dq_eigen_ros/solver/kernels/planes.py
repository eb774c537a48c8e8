"""The quaternion product by eight real products in place of sixteen.

Howell and Lafon, "The complexity of the quaternion product" (1975). With h for `hadamard`, and `*`
for products taken component by component (`reals.times`),

    p q = conj(2 as_left(p) * as_right(q) - h(h(p) * h(q)) / 4).

The eight numbers h(p) and p are the *planes* of p. The last step is linear, so a sum of products
needs it only once: add up the *mixed* terms `h(p) * h(q)` and the *plain* ones, and pass both sums
to `joined`.
"""

from llvmlite import ir

from .jit import leaf
from .simd import FUSED, Q, Quaternion, conj, operation


@operation(Q)
def hadamard(builder: ir.IRBuilder, q: list) -> list:
    """`(w + x + y + z, w - x + y - z, w + x - y - z, w - x - y + z)`."""
    for _ in range(2):
        pairs = (q[0], q[1]), (q[2], q[3])
        q = [add(*pair, flags=FUSED) for add in (builder.fadd, builder.fsub) for pair in pairs]
    return q


@operation(Q)
def as_left(builder: ir.IRBuilder, p: list) -> list:
    return [p[0], p[3], p[1], p[2]]


@operation(Q)
def as_right(builder: ir.IRBuilder, q: list) -> list:
    return [q[0], q[2], q[3], q[1]]


@leaf
def joined(mixed: Quaternion, plain: Quaternion) -> Quaternion:
    return conj(2.0 * plain - 0.25 * hadamard(mixed))
