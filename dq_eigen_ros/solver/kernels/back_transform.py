"""From eigenvectors Z of the tridiagonal matrix to those of the quaternion one, `Q Z`.

Q comes as `householder.tridiagonalise` leaves it, and Z as `tridiagonal.solve_tridiagonal` does.
Blocks of reflections take the compact WY form of Schreiber and Van Loan (1989).
"""

from ...algebra import Floats
from .eight_products import BLAS_SIZE, PLAIN, SUBTRACT_ADJOINT, dense_product
from .jit import kernel
from .matrices import as_reals, empty, padded, zeros
from .simd import LANES, conj, get, head, lanes, load, mul_add, put, total
from .tile import small_gemm

# Above this size, blocks of reflections are quicker than forming Q.
STRIP_SIZE = 180 if LANES == 8 else 80


@kernel
def _unitary_factor(reflectors: Floats, phases: Floats) -> Floats:
    """Q, built in strips of `LANES` columns that stay in the cache through all reflections."""
    n = len(reflectors)
    result, strip = empty(n, n), zeros(n, LANES)
    for first in range(0, n, LANES):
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
    return result


@kernel
def _reflect_in_blocks(reflectors: Floats, v: Floats) -> None:
    """`v = H(n-1) ... H(1) v`, with each block of reflections as `I - Y T Y^H`."""
    n = len(v)
    # Larger blocks multiply faster, but forming T grows with them.
    size = 112 if n > BLAS_SIZE else 24 + n // 400 * 16
    # y holds Y^H, and tyh holds T Y^H.
    y, tyh, change = empty(size, n), empty(size, n), empty(size, n)
    for stop in range((n - 2) % size + 2, n + 1, size):
        first, rows = max(stop - size, 1), stop - 1
        count = stop - first
        # T is the inverse of the identity plus the strict lower triangle of Y^H Y.
        for k in range(count):
            for j in range(0, rows, LANES):
                q = head(load(reflectors, first + k, j), first + k - j)
                put(y, k, j, q)
                put(tyh, k, j, q)
            for earlier in range(k):
                overlap = lanes(0.0)
                for j in range(0, first + earlier, LANES):
                    overlap = mul_add(overlap, load(y, k, j), conj(load(y, earlier, j)))
                factor = -total(overlap)
                for j in range(0, first + earlier, LANES):
                    put(tyh, k, j, mul_add(load(tyh, k, j), factor, load(tyh, earlier, j)))
        dense_product(change[:count], tyh, v[:rows], n, PLAIN)
        dense_product(v[:rows], y, change[:count], n, SUBTRACT_ADJOINT)


@kernel
def back_transform(v: Floats, reflectors: Floats, phases: Floats, z: Floats) -> None:
    """Fill the columns of v with the eigenvectors `Q Z`."""
    n = len(reflectors)
    vectors, stride = as_reals(z), v.shape[2]
    if n > STRIP_SIZE or 4 * n < LANES:
        for i in range(n):
            for c in range(4):
                phase = phases[0, c, i]
                for k in range(padded(n)):
                    v[i, c, k] = phase * vectors[i, k]
        _reflect_in_blocks(reflectors, v)
    else:
        # Z is real, so all four components of Q Z are one real product.
        q = _unitary_factor(reflectors, phases)
        sizes, steps = (4 * n, padded(n), n), (stride, stride, vectors.shape[1])
        small_gemm(v[0, 0], q[0, 0], z[0, 0], sizes, steps, False)
