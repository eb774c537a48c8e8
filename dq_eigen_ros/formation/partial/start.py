"""First guesses of a shape, from which the fit finds the nearest minimum.

Bodies are stitched together where they overlap. Distances are laid out by classical scaling
(Torgerson, 1952). A sparse graph may then be folded over itself, so further guesses are made in two
more dimensions, where a fold can open, and are then squeezed flat.
"""

from collections.abc import Iterator

import numpy as np

from ... import algebra
from ...algebra import Floats, length, quaternion_product
from ..alignment import best_turn
from .bodies import Bodies, Frames, bodies_of
from .fit import Model, Shape

STITCHINGS = 4  # with random headings, where a body is joined to the rest by a single point
EXTRA_DIMENSIONS = 2
UNFOLDINGS, BEST_UNFOLDINGS = 12, 3  # how many are worked out together, and how many are fitted
OPEN_STEPS, SQUEEZING_STEPS, FLAT_STEPS = 40, 60, 30  # of stress majorisation (de Leeuw, 1977)
SQUEEZE = 0.93  # what each squeezing step leaves of the extra dimensions


def first_guesses(model: Model, frames: Frames) -> Iterator[Shape]:
    """The likeliest first. There are several only where the first may end in a wrong minimum."""
    rng, bodies = np.random.default_rng(0), bodies_of(model, frames, model.kept)
    for attempt in range(STITCHINGS):
        if not (stitched := _stitched(bodies, frames, model.dimensions, rng if attempt else None)):
            break
        shape, least_overlap = stitched
        yield shape
        if least_overlap >= model.dimensions:
            return
        if least_overlap > 1:
            break
    distances = _distances(model, bodies)
    scaled = _scaled(distances, model.dimensions + EXTRA_DIMENSIONS)
    yield from _with_attitudes(scaled[:, : model.dimensions], bodies, frames)
    if np.isinf(distances).any():
        for points in _unfolded(scaled, distances, model.dimensions, rng):
            yield from _with_attitudes(points, bodies, frames)


def _turn(here: Floats, there: Floats, dimensions: int, heading: float = 0.0) -> Floats:
    """The rotation that best takes `there` to `here`. Where they leave a choice, it is about z."""
    flat_here, flat_there = ((each - each.mean(axis=0))[:, :2] @ [1, 1j] for each in (here, there))
    angle = np.angle(np.vdot(flat_there, flat_here)) if len(here) > 1 else heading
    level = np.array([np.cos(angle / 2), 0, 0, np.sin(angle / 2)])
    return best_turn(here, there, level) if dimensions == 3 and len(here) > 1 else level


def _stitched(
    bodies: Bodies, frames: Frames, dimensions: int, rng: "np.random.Generator | None"
) -> tuple[Shape, int] | None:
    """Also the fewest points by which a body was joined. None unless that places every agent."""
    owns, has, points = bodies
    if not len(has):
        return None
    position, rotation = np.zeros(points.shape[1:]), frames.poses[:, :4].copy()
    first, least = int(has.sum(axis=1).argmax()), dimensions
    placed, waiting = has[first].copy(), np.arange(len(has)) != first
    position[placed] = points[first, placed]
    while waiting.any():
        overlaps = (has & placed).sum(axis=1) * waiting
        if not overlaps[body := int(overlaps.argmax())]:
            return None
        shared, new = has[body] & placed, has[body] & ~placed
        here, there = position[shared], points[body, shared]
        turn = _turn(here, there, dimensions, rng.uniform(-np.pi, np.pi) if rng else 0.0)
        rotation[owns[body]] = quaternion_product(turn, rotation[owns[body]])
        if new.any():
            moved = algebra.rotate(turn, points[body, new] - there.mean(axis=0))
            position[new], least = here.mean(axis=0) + moved, min(least, int(overlaps[body]))
        placed, waiting[body] = placed | new, False
    position[:, dimensions:] = 0
    return (Shape(position, rotation), least) if placed.all() else None


def _distances(model: Model, bodies: Bodies) -> Floats:
    """(n, n): infinite where unknown. A pair that is left out counts only if it has to."""
    n = model.component.size
    distances = np.full((n, n), np.inf)
    for has, points in zip(bodies.has, bodies.points, strict=True):
        distances[np.ix_(has, has)] = length(points[has, None] - points[has])
    rows = model.component.spanning(model.kept[model.pair])
    first, second = model.observer[rows], model.target[rows]
    distances[first, second] = distances[second, first] = model.distance[rows]
    np.fill_diagonal(distances, 0)
    return distances


def _scaled(distances: Floats, dimensions: int) -> Floats:
    """Classical scaling, with the shortest paths in place of the unknown distances."""
    paths = distances.copy()
    for k in range(len(paths)) if np.isinf(paths).any() else ():
        np.minimum(paths, paths[:, k, None] + paths[k], out=paths)
    squares = np.square(np.where(np.isinf(distances), paths, distances))
    squares -= squares.mean(axis=0)
    values, vectors = np.linalg.eigh(-0.5 * (squares - squares.mean(axis=1, keepdims=True)))
    points = (vectors * np.sqrt(np.abs(values)))[:, ::-1][:, :dimensions]
    points = np.pad(points, [(0, 0), (0, dimensions - points.shape[1])])
    # Symmetric graphs put robots on one spot or in one plane, which the fit could not leave.
    is_exact = np.isfinite(distances).all()
    jitter = 0 if is_exact else 0.02 * np.abs(points).max()
    return points + jitter * np.random.default_rng(0).normal(size=points.shape)


def _unfolded(
    scaled: Floats, distances: Floats, dimensions: int, rng: "np.random.Generator"
) -> Floats:
    """(BEST_UNFOLDINGS, n, dimensions)."""
    known = np.isfinite(distances) & ~np.eye(len(distances), dtype=bool)
    wanted = np.where(known, distances, 0)
    inverse = np.linalg.pinv(np.diag(known.sum(axis=1)) - known, hermitian=True)
    spread = np.linspace(0, 2, UNFOLDINGS)[:, None, None] * scaled[:, :dimensions].std()
    points = scaled + spread * rng.normal(size=(UNFOLDINGS, *scaled.shape))
    for step in range(OPEN_STEPS + SQUEEZING_STEPS + FLAT_STEPS):
        if step == OPEN_STEPS:  # Turn the widest axes to the front.
            points = points @ np.linalg.eigh(points.transpose(0, 2, 1) @ points)[1][..., ::-1]
        if step >= OPEN_STEPS:
            points[..., dimensions:] *= SQUEEZE if step < OPEN_STEPS + SQUEEZING_STEPS else 0
        products = points @ points.transpose(0, 2, 1)
        squares = products.diagonal(axis1=1, axis2=2)
        lengths = np.sqrt(np.maximum(squares[:, None] + squares[..., None] - 2 * products, 1e-12))
        ratios = wanted / lengths
        points = inverse @ (ratios.sum(axis=2)[..., None] * points - ratios @ points)
    stress = np.square((lengths - wanted) * known).sum(axis=(1, 2))
    return points[np.argsort(stress)[:BEST_UNFOLDINGS], :, :dimensions]


def _with_attitudes(points: Floats, bodies: Bodies, frames: Frames) -> Iterator[Shape]:
    """Each body turned to fit these positions, and then to fit their mirror image."""
    dimensions = points.shape[1]
    for mirror in (1, -1) if len(bodies.has) else (1,):
        position = np.pad(points, [(0, 0), (0, 3 - dimensions)]) * [1, mirror, 1]
        rotation = frames.poses[:, :4].copy()
        for owns, has, seen in zip(*bodies, strict=True):
            turn = _turn(position[has], seen[has], dimensions)
            rotation[owns] = quaternion_product(turn, rotation[owns])
        yield Shape(position, rotation)
