"""The modes of the distance laws: the eigenvalues of `R^T R` at the target or the present shape.

R is the rigidity matrix, with a row for each pair. Rigid motions are no modes.

The row of a link with the offset z, the length d and the weight w is `sqrt(w) z / d`, or
`sqrt(2 w) z` for the squared law. With a mode under FLEX of a single link's, the shape can flex; if
the same links are rigid in other shapes, as with three robots in a line, it is said to settle
slowly. A mode under SLOW changes no status, and is named in `assumptions`.
"""

from collections.abc import Callable

import numpy as np

from ... import algebra
from ...algebra import Floats, length
from ...deferred import scipy
from ..graph import Flags
from ..vertical import Y, Z, common_direction, may_have_y_up
from .law import Modes, Subsystem

# A mode this far under one link's own is a flex. Noise of 1% of a link's length lifts one so far.
FLEX = 1e-4
SLOW = 1e-2  # a mode under this settles a hundred times more slowly than one link would
FLAT = 0.02  # of the formation's width
ROUNDING = 1e-12  # of the highest mode


def distance_modes(system: Subsystem) -> Modes:
    return _modes(system, lambda distance: 1 / distance)


def squared_distance_modes(system: Subsystem) -> Modes:
    return _modes(system, lambda distance: np.full_like(distance, np.sqrt(2)))


def _modes(system: Subsystem, scale: Callable[[Floats], Floats]) -> Modes:
    """At the target formation, if every agent has a slot: that is where the fleet has to settle."""
    system.check_size(2 if system.settings.planar else 3)
    slots, poses = system.settings.target_formation or {}, system.poses
    if has_slots := all(name in slots for name in system.names):
        poses = algebra.from_pose(*zip(*(slots[name] for name in system.names), strict=True))
    position = algebra.translation_of(poses)
    position -= position.mean(axis=0)
    plane = _plane(position, poses) if system.settings.planar else np.eye(3)
    modes = _modes_at(position, plane, system, scale)
    if modes.flexing and not modes.flat:
        # Links that are rigid in almost any other shape still hold this one, to second order.
        anywhere = np.random.default_rng(0).normal(size=position.shape) * np.abs(position).max()
        other = _modes_at(anywhere, plane, system, scale)
        modes = modes._replace(slow=not other.flexing)
    if not (has_slots or system.has_shape):
        modes.values[-1:] = _highest_in_any_shape(system, scale)
    return modes


def _highest_in_any_shape(system: Subsystem, scale: Callable[[Floats], Floats]) -> float:
    """The top mode if all links lay along one line. No shape with these lengths has a higher."""
    component, distance = system.component, np.maximum(system.component.edges.lengths, 1e-12)
    laplacian = component.plain_laplacian(component.term_weight * (scale(distance) * distance) ** 2)
    if system.settings.normalize:
        laplacian /= np.sqrt(np.outer(component.degree, component.degree))
    return float(np.linalg.eigvalsh(laplacian[~system.leaders][:, ~system.leaders])[-1])


def _modes_at(
    position: Floats, plane: Floats, system: Subsystem, scale: Callable[[Floats], Floats]
) -> Modes:
    """A pair's row is `sqrt(w) scale(|z|) z`, where z is its offset."""
    component, n = system.component, system.component.size
    first, second = (ends[component.starts] for ends in component.edges[:2])
    weight = np.add.reduceat(component.term_weight, component.starts)
    distance = np.maximum(length(position[second] - position[first]), 1e-12)
    position = position @ plane

    rows = (position[second] - position[first]) * (np.sqrt(weight) * scale(distance))[:, None]
    stiffness = _gram(first, second, rows, n)
    least = FLEX * weight.min() * np.sort(scale(distance) * distance)[len(distance) // 2] ** 2
    degree = np.ones(n)
    if system.settings.normalize:
        degree[:] = component.degree
        least /= degree.max()
    free = np.repeat(~system.leaders, position.shape[1])
    factor = np.repeat(degree**-0.5, position.shape[1])[free]
    stiffness = stiffness[free][:, free] * np.outer(factor, factor)

    rigid = _rigid_motions(position, system.leaders)
    values = np.linalg.eigvalsh(stiffness)[rigid:]
    flexes = np.count_nonzero(values < least)
    if not flexes:
        return Modes(values, slow=bool(len(values) and values[0] < least * SLOW / FLEX))
    values[:flexes] = 0.0
    # Any one mixture of them shows all that can move. Inverse iteration filters one out.
    least = max(least, ROUNDING * values[-1])  # Robots on one spot make it all but 0.
    stiffness[np.diag_indices_from(stiffness)] += least
    factors = scipy.linalg.lu_factor(stiffness, overwrite_a=True, check_finite=False)
    motion = np.cos(np.arange(len(factor)) ** 2)
    for _ in range(4):
        motion = least * scipy.linalg.lu_solve(factors, motion, check_finite=False)
    mixture = np.zeros(position.shape)
    mixture[~system.leaders] = (factor * motion).reshape(-1, position.shape[1])
    flat = not system.settings.planar and n > 3 and _is_flat(np.linalg.svd(position, False, False))
    moving = _moving(position, mixture, system.leaders)
    return Modes(
        values, flexing=system.named(moving if moving.any() else ~system.leaders), flat=flat
    )


def _gram(first: np.ndarray, second: np.ndarray, rows: Floats, n: int) -> Floats:
    blocks = np.zeros((n, n, rows.shape[1], rows.shape[1]))
    blocks[first, second] = blocks[second, first] = -rows[..., None] * rows[:, None]
    blocks[np.arange(n), np.arange(n)] = -blocks.sum(axis=1)
    return blocks.transpose(0, 2, 1, 3).reshape(n * rows.shape[1], -1)


def _is_flat(extents: np.ndarray) -> bool:
    return bool(len(extents) < 3 or extents[2] <= FLAT * extents[0])


def _plane(position: Floats, poses: Floats) -> Floats:
    """(3, 2): the plane of the positions or, if they are at different heights, the level one."""
    _, extents, axes = np.linalg.svd(position, len(position) < 3)
    if not _is_flat(extents):
        up = common_direction(poses, Y if may_have_y_up(poses) else Z)
        if up is not None:
            return np.linalg.svd(up[None])[2][1:].T
    return axes[:2].T


def _rigid_motions(position: Floats, leaders: Flags) -> int:
    """How many independent rigid motions leave the leaders where they are."""
    size = float(np.abs(position).max())

    def count(points: Floats) -> int:
        """How many move any of these points. That depends on the dimensions that they span."""
        if not len(points):
            return 0
        span = np.count_nonzero(np.linalg.svd(points - points[0], False, False) > 1e-9 * size)
        return (span + 1) * (2 * position.shape[1] - span) // 2

    return count(position) - count(position[leaders])


def _moving(position: Floats, motion: Floats, leaders: Flags) -> Flags:
    """The agents that a flex moves: all but the largest rigid set that has the leaders in it."""
    offset = position[:, None] - position
    stretch = np.abs(np.einsum("ijk,ijk->ij", offset, motion[:, None] - motion))
    tight = stretch <= 0.01 * np.abs(motion).max() * length(offset)
    body, fitting = np.zeros(len(position), dtype=bool), np.ones(len(position), dtype=bool)
    for agent in np.argsort(-(tight.sum(axis=1) + len(position) * leaders), kind="stable").tolist():
        if fitting[agent]:
            body[agent] = True
            fitting &= tight[agent]
    return ~body
