"""From eigenvectors Z of the tridiagonal matrix to those of the quaternion one, `Q Z`.

Q comes as `householder.tridiagonalise` leaves it, and Z as `tridiagonal.solve_tridiagonal` does.
Blocks of reflections take the compact WY form of Schreiber and Van Loan (1989).
"""

from ...algebra import Floats
from .eight_products import PLAIN, SUBTRACT_ADJOINT, dense_product
from .jit import kernel, leaf
from .matrices import as_reals, carved, clear, padded, room
from .simd import LANES, conj, get, head, lanes, load, mul_add, put, total
from .team import Share, is_own
from .tile import WIDTH, small_gemm

# Above this size, blocks of reflections are quicker than forming Q.
STRIP_SIZE = 152 if LANES == 8 else 80


@kernel
def unitary_factor(
    result: Floats, reflectors: Floats, phases: Floats, share: Share, memory: Floats
) -> None:
    """Q, built in strips of `LANES` columns that stay in the cache through all reflections."""
    n = len(reflectors)
    strip = carved(memory, n, LANES)[0]
    clear(strip)
    for first in range(0, n, LANES):
        if not is_own(first // LANES, share):
            continue
        for i in range(first, min(first + LANES, n)):
            put(strip, i, i - first, get(phases, 0, i))
        overlap = lanes(0.0)
        for k in range(first, n):
            # Finish H(k) and, in the same pass, take the overlap with the u of H(k + 1).
            following = min(k + 1, n - 1)
            next_overlap = get(reflectors, following, k) * load(strip, k, 0)
            for i in range(k):
                q = mul_add(load(strip, i, 0), -conj(get(reflectors, k, i)), overlap)
                put(strip, i, 0, q)
                next_overlap = mul_add(next_overlap, get(reflectors, following, i), q)
            overlap = next_overlap
        for i in range(n):
            put(result, i, first, load(strip, i, 0))
            put(strip, i, 0, lanes(0.0))


@leaf
def times_real(v: Floats, q: Floats, z: Floats, share: Share) -> None:
    """`v = Q Z`. Z is real, so all four components are one real product."""
    n = len(q)
    for j in range(0, n, WIDTH):
        if is_own(j // WIDTH, share):
            sizes, steps = (
                (4 * n, padded(min(WIDTH, n - j)), n),
                (v.shape[2], q.shape[2], 4 * z.shape[2]),
            )
            small_gemm(v[0, 0, j:], q[0, 0], z[0, j // z.shape[2], j % z.shape[2] :], sizes, steps)


@leaf
def _block_size(n: int) -> int:
    """Larger blocks multiply faster, but forming T grows with them."""
    return min(24 + n // 256 * 8, 96)


@leaf
def reflection_room(n: int) -> int:
    """How many numbers this module needs to work in, beside `product_room`."""
    return 3 * room(_block_size(n), n)


@leaf
def _compact_form(y: Floats, tyh: Floats, reflectors: Floats, first: int, count: int) -> None:
    """`Y^H` and `T Y^H`. T is the inverse of the identity plus the strict lower half of `Y^H Y`."""
    for k in range(count):
        for j in range(0, first + count - 1, LANES):
            q = head(load(reflectors, first + k, j), first + k - j)
            put(y, k, j, q)
            put(tyh, k, j, q)
        for earlier in range(k):
            overlap = lanes(0.0)
            for j in range(0, first + earlier, LANES):  # Not mul_add, whose sums would queue up.
                overlap = overlap + load(y, k, j) * conj(load(y, earlier, j))
            factor = -total(overlap)
            for j in range(0, first + earlier, LANES):
                put(tyh, k, j, mul_add(load(tyh, k, j), factor, load(tyh, earlier, j)))


@kernel
def reflect_in_blocks(
    v: Floats, reflectors: Floats, phases: Floats, z: Floats, share: Share, memory: Floats
) -> None:
    """`v = H(n-1) ... H(1) P Z`, with each block of reflections as `I - Y T Y^H`."""
    n, size, vectors = len(v), _block_size(len(v)), as_reals(z)
    for i in range(n):
        for j in range(0, n, WIDTH):
            for c in range(4 if is_own(j // WIDTH, share) else 0):
                phase = phases[0, c, i]
                for k in range(j, min(j + WIDTH, padded(n))):
                    v[i, c, k] = phase * vectors[i, k]
    y, memory = carved(memory, size, n)
    tyh, memory = carved(memory, size, n)
    change, memory = carved(memory, size, n)
    unscaled = y[:0]  # No row or column here is longer than about 1.
    for stop in range((n - 2) % size + 2, n + 1, size):
        first, rows = max(stop - size, 1), stop - 1
        count = stop - first
        _compact_form(y, tyh, reflectors, first, count)
        dense_product((change[:count], tyh, v[:rows], unscaled), n, PLAIN, share, memory)
        dense_product((v[:rows], y, change[:count], unscaled), n, SUBTRACT_ADJOINT, share, memory)
