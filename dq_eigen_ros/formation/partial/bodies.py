"""The rigid bodies that links with a direction make.

Agents that full poses join have known poses in one frame. What they see by position alone has a
known place in that frame too. A range belongs to no body.
"""

from typing import NamedTuple

import numpy as np

from ... import algebra
from ...algebra import Floats
from ..faults.search import LazyTiming, diagnose_poses
from ..graph import Component, Flags, Ints, build_graph
from ..measurement import Detail
from ..settings import Settings
from .fit import Model


class Frames(NamedTuple):
    """What the full poses alone say of a component."""

    body: Ints
    """For each agent, the first of those that full poses join it to."""
    poses: Floats
    """(n, 8), each in its body's frame."""
    aligned: Floats
    """(m, 8): each edge's pose for the Laplacian. One with no rotation agrees with `poses`, and so
    adds its weight and no frustration."""


class Bodies(NamedTuple):
    """A row for each body that has two or more points."""

    owns: Flags
    """(bodies, n): the agents whose attitudes are known in it."""
    has: Flags
    """(bodies, n): those whose positions are."""
    points: Floats
    """(bodies, n, 3): these positions."""


def frames_of(component: Component, settings: Settings, timing: LazyTiming) -> Frames:
    edges, body = component.edges, np.arange(component.size)
    poses, full = np.tile(np.eye(8)[0], (len(body), 1)), np.flatnonzero(edges.detail == Detail.POSE)
    aligned = np.tile(np.eye(8)[0], (len(edges.first), 1))
    if not full.size:
        return Frames(body, poses, aligned)
    row = np.zeros(edges.number.max() + 1, np.intp)
    row[edges.number] = np.arange(len(edges.number))
    for part in build_graph(len(body), edges.take(full)).components:
        if part.size > 1:
            diagnosis, aligned[row[part.edges.number]] = diagnose_poses(part, settings, timing)
            body[part.members], poses[part.members] = part.members[0], diagnosis.poses
    rest = edges.detail < Detail.POSE
    aligned[rest] = algebra.product(
        algebra.conjugate(poses[edges.first[rest]]), poses[edges.second[rest]]
    )
    return Frames(body, poses, aligned)


def bodies_of(model: Model, frames: Frames, pairs: Flags) -> Bodies:
    """From the sightings of these pairs alone."""
    n, own = len(frames.body), algebra.translation_of(frames.poses)
    rows = np.flatnonzero(pairs[model.pair] & (model.component.edges.detail == Detail.POSITION))
    observer = model.observer[rows]
    seen = own[observer] + algebra.rotate(frames.poses[observer, :4], model.offset[rows])
    owns = frames.body == np.arange(n)[:, None]
    has, points = owns.copy(), np.zeros((n, n, 3))
    has[frames.body[observer], model.target[rows]] = True
    points[frames.body[observer], model.target[rows]] = seen
    points[frames.body, np.arange(n)] = own
    kept = has.sum(axis=1) > 1
    return Bodies(owns[kept], has[kept], points[kept])
