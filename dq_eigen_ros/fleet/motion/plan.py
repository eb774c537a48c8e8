"""The live targets as paths over time, for the links' error signals.

A target holds until the next, but a robot cannot follow such steps, and they would show in its
error as a saw tooth. So each step is spread over the time since the one before. That takes the next
target to be known, and the error is therefore followed a little later than the poses are.
"""

import numpy as np

from ...algebra import Floats, length
from ..frames.chains import Poses
from ..messages.stream import JUMP
from ..targets import LiveTargets
from ..timing.buffer import AlignedBuffer
from ..timing.instant import Instant
from .signals import Plan

PLAN_DELAY = 0.3  # s. Targets that come at least this often are joined by straight lines.
LONGEST_STEP = 1.0  # s over which a rare target's step is spread, about as a robot would take it


def plan(instant: Instant, targets: LiveTargets, times: Floats, up: Floats) -> Plan:
    """The targets at these times of the buffer's clock."""
    samples, aligned = targets.samples(), instant.streams.aligned
    counts = np.array([len(each) for each in samples])
    places = np.array([np.interp(times, *_corners(_times(each, aligned))) for each in samples])
    before, share = places.astype(np.intp), (places % 1)[..., None]
    after = np.minimum(before + 1, counts[:, None] - 1)
    rows, starts = np.concatenate(samples), (np.cumsum(counts) - counts)[:, None]
    first, second = rows[starts + before], rows[starts + after]
    second[..., 5:] *= np.copysign(1, (first[..., 5:] * second[..., 5:]).sum(axis=2))[..., None]
    between = first + share * (second - first)
    between[..., 5:] /= length(between[..., 5:])[..., None]
    position, rotation = targets.in_frame(between)

    shape = len(instant.agents), len(times)
    wanted = Poses(np.full((*shape, 3), np.nan), np.full((*shape, 4), np.nan))
    numbers = np.searchsorted(instant.agents, targets.agents)
    wanted.position[numbers], wanted.rotation[numbers] = position, rotation
    return Plan(wanted, up)


def _times(samples: Floats, aligned: AlignedBuffer) -> Floats:
    """When each target was set, by its stamp if that is on the poses' clock."""
    arrivals = aligned.buffer.paced(samples[:, 0])
    stamped = samples[:, 1] + aligned.buffer.usual_lag
    is_on_time = (np.abs(arrivals - stamped) < JUMP).all() and (np.diff(stamped) > 0).all()
    return stamped if is_on_time and samples[0, 1] and aligned.synchronised.any() else arrivals


def _corners(times: Floats) -> tuple[Floats, Floats]:
    """When each step begins and ends, and the number of the sample that the path is at then."""
    gaps = np.diff(times, prepend=times[0] - PLAN_DELAY)
    begins = times - np.minimum(gaps, PLAN_DELAY)
    ends = np.minimum(begins + np.minimum(gaps, LONGEST_STEP), np.append(begins[1:], np.inf))
    numbers = np.arange(-1, 2 * len(times) - 1).clip(0)
    return np.column_stack([begins, ends]).ravel(), numbers // 2
