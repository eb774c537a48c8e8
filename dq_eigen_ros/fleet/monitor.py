"""The monitor for a Python program: poses and measurements go in, and reports come out."""

import heapq
import itertools
import math
from collections.abc import Iterable
from functools import lru_cache
from numbers import Real
from typing import NamedTuple

from ..formation import Measurement, Range, Report, Settings
from ..formation.measurement import (
    NO_ROTATION,
    UNTURNED,
    Detail,
    as_pose,
    checked_name,
    checked_pose,
)
from .messages.cdr import POSE, TF_MESSAGE, Transform
from .messages.topics import MAX_KNOWN_TOPICS, POSES, RELATIVE, TARGETS, Route, Router
from .pipeline import Pipeline

FRAME = "world"  # what findings call the one frame of all poses
ROUNDING = 1e-9  # s within which two times are the same, as 0.3 and 3 * 0.1 are


class _Sample(NamedTuple):
    time: float
    number: int
    """Keeps samples of one time in the order in which they were added."""
    route: Route
    transform: Transform


class Monitor:
    """Judges a fleet over time, as the node does, with no ROS.

    Times are in s, on any one clock. Samples may be added in any order, and a report takes those
    up to its time. Bad input is a ValueError that names the cause, and changes nothing. A monitor
    starts no thread, and is not to be called from two at once.
    """

    def __init__(self, settings: Settings) -> None:
        self._pipeline = Pipeline(_checked_settings(settings), _NoTopics(settings))
        self._waiting: list[_Sample] = []  # a heap
        self._numbers = itertools.count()
        self._reported_at = -math.inf

    def add_pose(
        self,
        time: float,
        agent: str,
        translation: Iterable[float],
        rotation_xyzw: Iterable[float] | None = None,
    ) -> None:
        """Say where an agent is, in m, in the frame that all poses share.

        `sensing_radius` or `links` has to say which poses are linked. With no rotation, the agent
        has the axes of that frame.
        """
        route = _pose_route(checked_name(agent, "agent"))
        self._add(time, route, _transform(translation, rotation_xyzw))

    def add_target(
        self,
        time: float,
        agent: str,
        translation: Iterable[float],
        rotation_xyzw: Iterable[float] | None = None,
    ) -> None:
        """Say where an agent should be from now on, in m, in the frame of the poses.

        The target holds until the next. With no rotation, any attitude will do.
        """
        route = _target_route(checked_name(agent, "agent"))
        self._add(time, route, _transform(translation, rotation_xyzw))

    def add_measurement(self, time: float, measurement: Measurement | Range) -> None:
        """Say where one agent sees another. Its `range_rate` is not read: the samples give that."""
        if not isinstance(measurement, Measurement | Range):
            raise ValueError(f"expected a Measurement or a Range, got {measurement!r:.80}")
        observer, target = measurement.observer, measurement.target
        pose, detail = as_pose(measurement)
        transform = Transform(observer, target, pose, measurement.weight)
        self._add(time, _measurement_route(observer, detail), transform)

    def configure(self, settings: Settings) -> None:
        """Go on under new settings. No alarm ends by that, unless they show it to be none."""
        self._pipeline.configure(_checked_settings(settings), _NoTopics(settings))

    def reset(self) -> None:
        """Forget the agents, their samples and all alarms. The settings stay."""
        self._pipeline = Pipeline(self._pipeline.settings, self._pipeline.router)
        self._waiting, self._reported_at = [], -math.inf

    def report(self, time: float) -> Report:
        """The verdict at `time`. A time before the last report's begins a new run of the fleet."""
        time = _checked_time(time)
        if time < self._reported_at - ROUNDING:  # What the old run had left over is dropped.
            self._waiting = sorted(each for each in self._waiting if each.time < self._reported_at)
            self._reported_at = -math.inf
        time = max(time, self._reported_at)
        while self._waiting and self._waiting[0].time <= time + ROUNDING:
            measured_at, _, route, transform = heapq.heappop(self._waiting)
            # One from before the last report counts as a message that was late.
            arrival = min(max(measured_at, self._reported_at), time)
            self._pipeline.take(route, [transform], arrival)
        self._reported_at = time
        self._pipeline.advance(time)
        return self._pipeline.step(time).report

    def _add(self, time: float, route: Route, transform: Transform) -> None:
        time = _checked_time(time)
        stamp = time or ROUNDING  # A stamp of 0 would say that there is none.
        sample = _Sample(time, next(self._numbers), route, transform._replace(stamp=stamp))
        heapq.heappush(self._waiting, sample)


class _NoTopics(Router):
    def reads(self, route: Route) -> bool:
        return True

    def describe(self) -> str:
        return "Call add_pose or add_measurement before report, with times on the same clock."


# A stream is known by its topic, and findings quote that. Here the call takes the topic's place.
@lru_cache(MAX_KNOWN_TOPICS)
def _pose_route(agent: str) -> Route:
    return Route(f"add_pose({agent})", POSE, POSES, sender=agent, gives_poses=True)


@lru_cache(MAX_KNOWN_TOPICS)
def _target_route(agent: str) -> Route:
    return Route(f"add_target({agent})", POSE, TARGETS, sender=agent)


@lru_cache(MAX_KNOWN_TOPICS)
def _measurement_route(observer: str, detail: Detail) -> Route:
    kind = "" if detail == Detail.POSE else f", a {detail.name.lower()}"
    topic = f"add_measurement({observer}{kind})"
    return Route(topic, TF_MESSAGE, RELATIVE, sender=observer, names_agents=True, detail=detail)


def _transform(translation: Iterable[float], rotation_xyzw: Iterable[float] | None) -> Transform:
    pose = checked_pose(translation, UNTURNED if rotation_xyzw is None else rotation_xyzw)
    return Transform(FRAME, "", (pose[0], NO_ROTATION) if rotation_xyzw is None else pose)


def _checked_settings(settings: Settings) -> Settings:
    if not isinstance(settings, Settings):
        raise ValueError(f"expected Settings, got {settings!r:.80}")
    return settings


def _checked_time(time: object) -> float:
    if not (isinstance(time, Real) and math.isfinite(time)):
        raise ValueError(f"time must be a finite number of seconds, got {time!r:.80}")
    return float(time)
