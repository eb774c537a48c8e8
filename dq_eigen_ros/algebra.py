"""Quaternion and dual quaternion arrays.

A quaternion is (..., 4) float64 in the order `w x y z` (Hamilton). A dual quaternion is (..., 8):
the standard part, then the dual part. A vector is (n, 8) and a matrix (n, m, 8). Leading axes
broadcast.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = [
    "conjugate",
    "conjugate_transpose",
    "from_pose",
    "matmul",
    "normalize",
    "product",
    "to_pose",
]

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

# Up to this many rows, a product's time goes into calling NumPy and not into the arithmetic. The
# multiplication table then takes a quarter of the calls that complex numbers take.
FEW_QUATERNIONS = 128

_CONJUGATE = np.array([1.0, -1.0, -1.0, -1.0, 1.0, -1.0, -1.0, -1.0])


def _array(values: ArrayLike, name: str, *lengths: int) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind == "c":  # Casting would drop the imaginary parts.
        raise ValueError(f"{name} must hold real numbers, got dtype {array.dtype}")
    array = np.asarray(array, dtype=np.float64)
    if array.ndim == 0 or array.shape[-1] not in lengths:
        expected = " or ".join(f"(..., {length})" for length in lengths)
        raise ValueError(f"{name} must have shape {expected}, got {array.shape}")
    return array


def quaternion_product(p: Floats, q: Floats) -> Floats:
    """Hamilton product of (..., 4) arrays."""
    if p.ndim == q.ndim == 2 and max(len(p), len(q)) <= FEW_QUATERNIONS:
        result: Floats = (p.take(_LEFT, axis=1) * q.take(_RIGHT, axis=1)).dot(_UNIT_PRODUCTS)
        return result
    return _product_of_complex_pairs(p, q)


def _product_of_complex_pairs(p: Floats, q: Floats) -> Floats:
    """(a + b j)(c + d j) = (a c - b conj d) + (a d + b conj c) j."""
    left = np.ascontiguousarray(p, dtype=np.float64).view(np.complex128)
    right = np.ascontiguousarray(q, dtype=np.float64).view(np.complex128)
    a, b, c, d = left[..., 0], left[..., 1], right[..., 0], right[..., 1]
    first = a * c - b * d.conj()
    result = np.empty((*first.shape, 2), dtype=np.complex128)
    result[..., 0] = first
    result[..., 1] = a * d + b * c.conj()
    return result.view(np.float64)


# The 16 pairs of the units 1, i, j and k, and the product of each pair.
_LEFT, _RIGHT = np.divmod(np.arange(16), 4)
_UNIT_PRODUCTS = _product_of_complex_pairs(np.eye(4)[_LEFT], np.eye(4)[_RIGHT])


def product(p: ArrayLike, q: ArrayLike) -> Floats:
    """Product of (..., 8) dual quaternions. For poses, `a_from_c = product(a_from_b, b_from_c)`."""
    p, q = _array(p, "p", 8), _array(q, "q", 8)
    standard = quaternion_product(p[..., :4], q[..., :4])
    dual = quaternion_product(p[..., :4], q[..., 4:]) + quaternion_product(p[..., 4:], q[..., :4])
    return np.concatenate([standard, dual], axis=-1)


def conjugate(q: ArrayLike) -> Floats:
    """Conjugate of (..., 4) quaternions or (..., 8) dual quaternions: the inverse of a pose."""
    q = _array(q, "q", 4, 8)
    return q * _CONJUGATE[: q.shape[-1]]


def matmul(a: ArrayLike, b: ArrayLike) -> Floats:
    """The product of (..., n, k, 8) and (..., k, m, 8) matrices.

    As for `numpy.matmul`, either may be a vector (k, 8), and the result then lacks that axis.
    """
    a, b = _array(a, "a", 8), _array(b, "b", 8)
    if min(a.ndim, b.ndim) < 2 or a.shape[-2] != b.shape[-2 if b.ndim == 2 else -3]:
        raise ValueError(
            f"a and b must have shapes (..., n, k, 8) and (..., k, m, 8), got {a.shape} and "
            f"{b.shape}; for single dual quaternions, use product"
        )

    def times(p: Complexes, q: Complexes) -> Complexes:
        """As in `quaternion_product`, with the two complex parts along the first axis."""
        return np.array([p[0] @ q[0] - p[1] @ q[1].conj(), p[0] @ q[1] + p[1] @ q[0].conj()])

    left, right = (
        np.moveaxis(np.ascontiguousarray(each).view(np.complex128), -1, 0).copy() for each in (a, b)
    )
    dual = times(left[:2], right[2:]) + times(left[2:], right[:2])
    return np.stack([*times(left[:2], right[:2]), *dual], axis=-1).view(np.float64)


def conjugate_transpose(a: ArrayLike) -> Floats:
    """The (..., m, n, 8) conjugate transpose of (..., n, m, 8). A Hermitian matrix is its own."""
    a = _array(a, "a", 8)
    if a.ndim < 3:
        raise ValueError(f"a must have shape (..., n, m, 8), got {a.shape}")
    return conjugate(a.swapaxes(-3, -2))


def normalize(q: ArrayLike) -> Floats:
    """Each of (..., 8) dual quaternions over its own magnitude, which makes it a pose.

    The magnitude is a dual number, so the dual part also becomes orthogonal to the standard part.
    One that is not finite, or whose standard part is zero, is a ValueError.
    """
    q = _array(q, "q", 8)
    if not np.isfinite(q).all():
        raise ValueError("q must be finite")
    return _unit(q)


def _unit(q: Floats) -> Floats:
    largest = np.abs(q[..., :4]).max(axis=-1, keepdims=True)
    if (largest == 0).any():
        index = ", ".join(map(str, np.argwhere(largest == 0)[0, :-1]))
        name = f"q[{index}]" if index else "q"
        raise ValueError(f"{name} is no pose: its standard part is zero")
    q = q / largest  # or the squares of tiny numbers would vanish
    q /= length(q[..., :4])[..., None]
    q[..., 4:] -= q[..., :4] * (q[..., :4] * q[..., 4:]).sum(axis=-1, keepdims=True)
    return q


def _pure(vector: Floats) -> Floats:
    quaternion = np.zeros((*vector.shape[:-1], 4))
    quaternion[..., 1:] = vector
    return quaternion


def join(translation: Floats, rotation: Floats) -> Floats:
    """The pose `r + eps t r / 2` of (..., 3) translations and (..., 4) unit quaternions."""
    dual = quaternion_product(_pure(0.5 * translation), rotation)
    pose = np.empty((*dual.shape[:-1], 8))
    pose[..., :4], pose[..., 4:] = rotation, dual
    return pose


def from_pose(translation: ArrayLike, rotation_xyzw: ArrayLike) -> Floats:
    """Unit dual quaternions (..., 8) of translations (..., 3) in m and rotations (..., 4).

    Rotations are in ROS order and are normalised. One that is zero is a ValueError, and so is any
    number that is not finite.
    """
    rotation = _array(rotation_xyzw, "rotation_xyzw", 4)[..., [3, 0, 1, 2]]
    norm = np.linalg.norm(rotation, axis=-1, keepdims=True)
    if not np.all(np.isfinite(norm) & (norm > 0)):
        raise ValueError("rotation_xyzw must be finite and not zero")
    translation = _array(translation, "translation", 3)
    if not np.isfinite(translation).all():
        raise ValueError("translation must be finite")
    return join(translation, rotation / norm)


def to_pose(q: ArrayLike) -> tuple[Floats, Floats]:
    """Translations (..., 3) in m and unit `rotation_xyzw` (..., 4) of (..., 8) dual quaternions.

    They are normalised first, so the entries of an eigenvector will do. One whose standard part is
    zero is a ValueError, and one with NaN gives NaN.
    """
    q = _unit(_array(q, "q", 8))
    return translation_of(q), q[..., [1, 2, 3, 0]]


def translation_of(pose: Floats) -> Floats:
    """Translations (..., 3) in m of (..., 8) dual quaternions that are known to be unit."""
    return 2.0 * quaternion_product(pose[..., 4:], conjugate(pose[..., :4]))[..., 1:]


def rotate(rotation: Floats, vector: Floats) -> Floats:
    """Turn (..., 3) vectors by (..., 4) unit quaternions."""
    turned = quaternion_product(quaternion_product(rotation, _pure(vector)), conjugate(rotation))
    return turned[..., 1:]


def length(vector: Floats) -> Floats:
    """Euclidean norm along the last axis."""
    return np.sqrt(np.einsum("...i,...i->...", vector, vector))


def rotation_vector(rotation: Floats) -> Floats:
    """Axis times angle (..., 3) of (..., 4) unit quaternions, the short way round, in rad."""
    w, axis = rotation[..., 0], rotation[..., 1:]
    sine = length(axis)
    angle = np.copysign(2.0 * np.arctan2(sine, np.abs(w)), w)
    return axis * (angle / np.maximum(sine, 1e-300))[..., None]


def from_rotation_vector(vector: Floats) -> Floats:
    """Unit quaternions (..., 4) of (..., 3) axis-times-angle vectors in rad."""
    angle = length(vector)
    rotation = _pure(vector * (np.sin(0.5 * angle) / np.maximum(angle, 1e-300))[..., None])
    rotation[..., 0] = np.cos(0.5 * angle)
    return rotation
