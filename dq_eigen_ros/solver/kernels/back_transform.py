"""From eigenvectors Z of the tridiagonal matrix to those of the quaternion one, `Q Z`.

Q comes as `householder.tridiagonalise` leaves it, and Z as `tridiagonal.solve_tridiagonal` does.
"""

from ...algebra import Floats
from .fortran import gemm
from .jit import kernel
from .matrices import zeros
from .products import hermitian_product, product
from .simd import LANES, conj, get, head, lanes, load, mul_add, put

# Above this size, blocks of reflections through BLAS are quicker than forming Q.
STRIP_SIZE = 140


@kernel
def _unitary_factor(reflectors: Floats, phases: Floats) -> Floats:
    """Q, built in strips of `LANES` columns that stay in the cache through all reflections."""
    n = len(reflectors)
    result, strip = zeros(n, n), zeros(n, LANES)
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
    size = 32 + n // 400 * 16
    for stop in range((n - 2) % size + 2, n + 1, size):
        first, rows = max(stop - size, 1), stop - 1
        count = stop - first
        y, tyh = zeros(rows, count), zeros(count, rows)
        for i in range(rows):
            for k in range(max(first, i + 1), stop):
                put(y, i, k - first, conj(get(reflectors, k, i)))
        # T is the inverse of the identity plus the strict lower triangle of Y^H Y.
        overlaps = hermitian_product(y, y, count)
        for j in range(0, rows, LANES):
            for k in range(count):
                q = head(load(reflectors, first + k, j), first + k - j)
                for earlier in range(k):
                    q = mul_add(q, -get(overlaps, k, earlier), load(tyh, earlier, j))
                put(tyh, k, j, q)
        change = product(y, product(tyh, v[:rows], n), n)
        for i in range(rows):
            for j in range(0, n, LANES):
                put(v, i, j, load(v, i, j) - load(change, i, j))


@kernel
def back_transform(reflectors: Floats, phases: Floats, z: Floats) -> Floats:
    """The eigenvectors `Q Z`, as columns."""
    n = len(reflectors)
    v, vectors = zeros(n, n), z.reshape(n, -1)
    if n > STRIP_SIZE:
        for i in range(n):
            for k in range(n):
                put(v, i, k, vectors[k, i] * get(phases, 0, i))
        _reflect_in_blocks(reflectors, v)
    else:
        # Z is real, so all four components of Q Z are one real product.
        q = _unitary_factor(reflectors, phases).reshape(4 * n, -1)
        transposed = zeros((n + 3) // 4, n).reshape(-1, q.shape[1])
        for k in range(n):
            for i in range(n):
                transposed[i, k] = vectors[k, i]
        gemm(1.0, q[:, :n], False, transposed[:n, :n], 0.0, v.reshape(4 * n, -1)[:, :n])
    return v
