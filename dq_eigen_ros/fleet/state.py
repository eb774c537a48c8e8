"""Who is in the fleet and which measurements are fresh. Time is an argument, in seconds."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial

from ..formation.measurement import BadInput, Pose, checked_weight, valid_pose
from ..formation.settings import Settings
from ..formation.wording import MAX_LISTED, listing
from .checks import streams as causes
from .checks.poses import OriginWatch, grouped
from .frames.chains import Paths
from .frames.names import clean_frame, is_fixed
from .frames.roles import Scene
from .messages.cdr import OWN_POSE_TYPES, Reading
from .messages.stream import Stream
from .messages.topics import RELATIVE, TF, Route
from .snapshot import Snapshot
from .timing.buffer import History
from .timing.fault_tracker import Inspector, View
from .timing.instant import Instant

# Room for streams, and again for static ones, per agent of `max_agents`.
ENTRIES_PER_AGENT = 100
HORIZON = 1.3  # s of history, besides the time between two reports

NOBODY = Reading("", "", ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)))
"""Stands for an empty message: its sender exists, and sees nobody."""

OnDrop = Callable[[str, BadInput, int], None]
"""Takes the topic, the cause and how many readings went unused for it."""


class Fleet:
    def __init__(self, settings: Settings, on_drop: OnDrop = lambda *_: None) -> None:
        self._on_drop = on_drop
        self.generation = 0
        """Counts the times that streams were dropped or voided."""
        self._now = -math.inf
        # By topic, parent and child, static ones apart. One that has expired stays for its names.
        self._static: dict[tuple[str, str, str], Stream] = {}
        self._scene: tuple[Scene, Paths] | None = None
        self.configure(settings)
        self.reset()

    def configure(self, settings: Settings) -> None:
        self.settings, self._inspector = settings, Inspector(settings)
        self.horizon = HORIZON + 1 / settings.rate
        self._scene = None

    def reset(self) -> None:
        """Forget agents and measurements. Static transforms stay, since they are sent only once."""
        self.generation += 1
        self._streams: dict[tuple[str, str, str], Stream] = {}
        self._scene = None
        self._readings: dict[Stream, object] = {}
        self._tidy_at = 0  # streams
        self._full = False
        self._origins, self._inspector = OriginWatch(), Inspector(self.settings)
        self._garbled: dict[tuple[Route, str, str], tuple[float, str]] = {}  # time and fault
        self._refusal: tuple[float, str] | None = None
        self._lossy: dict[str, float] = {}  # topics whose messages were not all read

    def advance(self, now: float) -> None:
        """Call with the clock's time before adding anything, so that a jump back is noticed."""
        if now < self._now:
            # The agents stay: the first two to be heard again are not the whole fleet.
            for stream in self._streams.values():
                stream.rewind(now)
            self.generation += 1
            self._garbled, self._lossy = {}, {}
            self._scene, self._inspector = None, Inspector(self.settings)
            self._refusal = self._refusal and (now, self._refusal[1])
        self._now = now

    def add(self, route: Route, reading: Reading, arrival: float, message: int) -> None:
        """Take one reading of the numbered message. One that is a BadInput changes no link."""
        childless = route.type_name in OWN_POSE_TYPES or reading is NOBODY
        parent = child = ""
        try:
            frameless = childless or route.latest_only or bool(route.sender and not route.tree)
            parent = clean_frame(reading.parent, "the parent frame", frameless)
            child = clean_frame(reading.child, "the child frame", childless)
            pose, weight = valid_pose(*reading.pose), checked_weight(reading.weight)
            if route.setting == RELATIVE:
                self._check_distance(parent, pose)
        except BadInput as error:
            self.note_garbled(arrival, route, error, parent, child)
            raise
        table = self._static if route.static else self._streams
        stream = table.get((route.topic, parent, child))
        if stream is None or (stream.route is not route and stream.route != route):
            stream = self._open(table, route, parent, child, arrival)
        elif stream.message == message and stream.stamp == reading.stamp and not route.static:
            self._check_twin(stream, pose, arrival)
        was_still = not stream.moved
        checked = Reading(parent, child, pose, weight, reading.stamp)
        stream.add(arrival, message, checked, self.settings.timeout, self.horizon)
        if route.static or (was_still and stream.moved and route.tree):
            self._scene = None  # it may have won its child back, or be no landmark after all

    def streams_of(self, route: Route, readings: Sequence[Reading], message: int) -> list[Stream]:
        """One for each reading of the numbered message; none unless each went to its own."""
        found = []
        for reading in readings:
            parent, child = reading.parent.strip().strip("/"), reading.child.strip().strip("/")
            stream = self._streams.get((route.topic, parent, child))
            if not stream or (stream.message, stream.stamp) != (message, readings[0].stamp):
                return []
            found.append(stream)
        return found if len(set(found)) == len(found) else []

    def note_garbled(
        self, arrival: float, route: Route, error: BadInput, parent: str = "", child: str = ""
    ) -> None:
        """The sender exists. Unless something usable places it, the picture lacks it."""
        if route.setting == RELATIVE and not is_fixed(parent, self.settings.fixed_frames):
            child = ""  # a bad sighting says nothing of its target
        key = (route, parent, child)
        if route.setting != TF and (key in self._garbled or len(self._garbled) < self._capacity):
            self._garbled[key] = (arrival, f"{route.topic}: {error}")

    def note_loss(self, now: float, topic: str) -> None:
        """Messages of this topic went unread, so links may be missing for one `timeout`."""
        self._lossy[topic] = now

    def snapshot(
        self, now: float, unreadable: Mapping[Route, str] | None = None, idle: Sequence[str] = ()
    ) -> Snapshot:
        """The fleet at `now`. `idle` are further hints, for when nothing at all is fresh."""
        self.advance(now)
        settings, start = self.settings, now - self.settings.timeout
        self._expire(now)
        scene, paths = self._settle(start)
        history = History(scene.used, start)
        moment, sightings = self._inspector.moment(history, now), paths.sightings(history.fresh)
        groups, conflicts = grouped(scene, paths, paths.placed(history.fresh), moment)
        at = partial(
            Instant, agents=paths.agents, sightings=sightings, groups=groups, settings=settings
        )
        instant = at(moment)
        numbers = set(sightings.ends.ravel().tolist())
        numbers.update(*(group.agents.tolist() for group in groups.values()))
        heard = {paths.agents[number] for number in numbers}

        unread = list(causes.unread_agents(scene, unreadable or {}, heard, settings))
        lossy = [text for route, text in (unreadable or {}).items() if route.topic in self._lossy]
        unread += [text for text in lossy if text not in unread]
        gaps = [
            *self._losses(scene, heard),
            *unread[:MAX_LISTED],
            *causes.contradictions(scene, start),
            *causes.stale_mounts(scene, start),
            *conflicts,
            *self._origins.gaps(groups, instant.poses, paths.agents, now),
        ]
        hints = [
            *causes.absences(
                scene, [name for name in paths.agents if name not in heard], start, settings
            ),
            *causes.slow_sensors(scene, now, settings.timeout),
            *[text for text in (unreadable or {}).values() if text not in unread][:MAX_LISTED],
            *causes.unread_frames(scene, start),
            *(() if heard else idle),
        ]
        doubts = list(causes.missing_mounts(scene))
        view = View(now, paths, history, sightings, at)
        return Snapshot(settings, view, instant, self._inspector, groups, gaps, hints, doubts)

    @property
    def _capacity(self) -> int:
        return ENTRIES_PER_AGENT * self.settings.max_agents

    def _check_distance(self, parent: str, pose: Pose) -> None:
        distance, limit = math.hypot(*pose[0]), self.settings.max_distance
        if distance > limit and not is_fixed(parent, self.settings.fixed_frames):
            raise BadInput(f"{distance:g} m is over max_distance {limit:g} m", "translation")

    def _check_twin(self, stream: Stream, pose: Pose, arrival: float) -> None:
        """Refuse a second reading for one instant that disagrees with the first."""
        distance = math.dist(pose[0], stream.pose[0])
        if distance > self.settings.max_translation_error:
            stream.contradicted = arrival
            raise BadInput(f"{stream.child} is in it twice, {distance:.3g} m apart", "duplicate")

    def _open(
        self,
        table: dict[tuple[str, str, str], Stream],
        route: Route,
        parent: str,
        child: str,
        arrival: float,
    ) -> Stream:
        if len(table) >= self._capacity and not self._full:
            self._tidy(arrival - self.settings.timeout)
            self._full = len(table) >= self._capacity - self._capacity // 10  # until a snapshot
        if len(table) >= self._capacity:
            kind = "static frames" if route.static else "measurements"
            cause = f"more than {self._capacity} {kind} are held"
            self._refusal = (arrival, cause)
            raise BadInput(cause, "capacity")
        table[route.topic, parent, child] = stream = Stream(route, parent, child)
        self._scene = None
        return stream

    def _settle(self, start: float) -> tuple[Scene, Paths]:
        """The scene, made anew if need be, with what it rejects counted."""
        if self._scene:
            tree = self._scene[0].tree
            losers = [*tree.looping, *(edge for edge, _ in tree.displaced)]
            if any(edge.stream.arrival > start and not edge.stream.route.static for edge in losers):
                self._scene = None
        if self._scene is None:
            scene = Scene([*self._static.values(), *self._streams.values()], self.settings, start)
            self._scene = scene, Paths(scene)
            # A link that was wrong for want of a mount is not held against anyone.
            before, self._readings = self._readings, scene.readings()
            if any(before.get(stream, way) != way for stream, way in self._readings.items()):
                self._inspector = Inspector(self.settings)
        for stream, error in self._scene[0].rejected.items():
            if stream.samples > stream.accounted:
                self._on_drop(stream.route.topic, error, stream.samples - stream.accounted)
                stream.accounted = stream.samples
                if error.kind == "capacity":
                    self._refusal = (self._now, str(error))
        for stream in self._streams.values():
            stream.accounted = stream.samples
        return self._scene

    def _expire(self, now: float) -> None:
        start = now - self.settings.timeout
        self._garbled = {key: entry for key, entry in self._garbled.items() if entry[0] > start}
        self._lossy = {topic: time for topic, time in self._lossy.items() if time > start}
        self._full = False
        if len(self._streams) > self._tidy_at:
            self._tidy(start)
        if self.settings.forget_after:
            start = min(start, now - self.settings.forget_after)
            self._remove([stream for stream in self._streams.values() if stream.heard <= start])
            if self._refusal and self._refusal[0] <= start:
                self._refusal = None

    def _tidy(self, start: float) -> None:
        """Drop what is rejected, and what has expired and is not the last trace of an agent."""
        scene, _ = self._settle(start)
        traces = {max(each, key=lambda s: s.heard) for each in scene.agents.values() if each}
        paths = [e.path for e in scene.entries if e.stream in traces or e.stream.heard > start]
        needed = traces.union(stream for path in paths for stream, _ in path)
        crowded = max(len(self._streams), len(self._static)) >= self._capacity
        self._remove(
            [s for s in self._streams.values() if s.heard <= start and s not in needed]
            + [stream for stream in scene.rejected if crowded]
        )
        self._tidy_at = 2 * len(self._streams) + 1000

    def _remove(self, streams: Iterable[Stream]) -> None:
        for stream in streams:
            table = self._static if stream.route.static else self._streams
            table.pop((stream.route.topic, stream.parent, stream.child), None)
            self.generation += 1
            self._scene = None

    def _losses(self, scene: Scene, heard: set[str]) -> Iterator[str]:
        if self._refusal:
            yield f"The picture is incomplete: {self._refusal[1]}."
        if self._lossy:
            topics = listing(sorted(self._lossy))
            yield f"The picture is incomplete: messages on {topics} go unread."
        faults = {scene.sender(*key): fault for key, (_, fault) in self._garbled.items()}
        missed = sorted(name for name in faults if name and name not in heard)
        missed = [name for name in missed if name in scene.agents or not self.settings.only_agents]
        if missed:
            yield f"Only unusable data comes from {listing(missed)} ({faults[missed[0]]})."
