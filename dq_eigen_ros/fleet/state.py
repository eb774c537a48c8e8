"""Who is in the fleet and which measurements are fresh. Time is an argument, in seconds."""

import math
from collections.abc import Iterator, Sequence
from typing import TypeVar

from .. import algebra
from ..formation.analysis import expected_agents
from ..formation.measurement import BadInput, Pose, checked_link, checked_pose, valid_pose
from ..formation.settings import Settings, link_ends
from ..formation.verdict import listing
from .frames import BASE_FRAMES, Mount, Mounts, clean_frame
from .snapshot import Sighting, Snapshot, by_frame

# Room for measurements, and for static frames, per agent of `max_agents`.
ENTRIES_PER_AGENT = 100

Key = TypeVar("Key")
Value = TypeVar("Value")


def _since(entries: dict[Key, tuple[float, Value]], start: float) -> dict[Key, tuple[float, Value]]:
    return {key: entry for key, entry in entries.items() if entry[0] > start}


class Fleet:
    """The `add_` methods raise BadInput for what they cannot use, and then change no link."""

    def __init__(self, settings: Settings) -> None:
        self._mounts = Mounts()
        self._now = -math.inf
        self.reset()
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self.settings = settings
        self._expected = expected_agents(settings).union(*map(link_ends, settings.links))

    def reset(self) -> None:
        """Forget agents and measurements. Mounts stay, since they are sent only once."""
        # Every value is (time of arrival, content).
        self._sightings: dict[tuple[str, str, str], tuple[float, Sighting]] = {}
        self._poses: dict[tuple[str, str], tuple[float, Pose]] = {}
        self._seen: dict[str, tuple[float, str | None]] = {}  # and the frame that named the agent
        self._garbled: dict[str, tuple[float, str]] = {}  # senders of unusable data, and its fault
        self._refusal: tuple[float, str] | None = None
        self._lossy: dict[str, tuple[float, None]] = {}  # topics whose messages were not all read

    def advance(self, now: float) -> None:
        """Call with the clock's time before adding anything, so that a jump back is noticed."""
        if now < self._now:
            # The agents stay: the first two to be heard again are not the whole fleet.
            seen, refusal = self._seen, self._refusal
            self.reset()
            self._seen = {name: (now, frame) for name, (_, frame) in seen.items()}
            self._refusal = refusal and (now, refusal[1])
        self._now = now

    def add_relative(
        self,
        arrival: float,
        topic: str,
        frames: tuple[str, str],
        pose: Pose,
        weight: float = 1.0,
        *,
        sender: str | None = None,
        likely_sender: str | None = None,
    ) -> None:
        """Take the pose of `frames[1]` in `frames[0]`.

        `sender` is the observer whatever its frame says. `likely_sender` is the observer if the
        frame is a bare `base_link`, which tells no robot from another.
        """
        parent = clean_frame(frames[0] or sender or "", "the observer's frame")
        observer = self._mounts.resolve(parent)
        sender = sender or (likely_sender if observer.agent in BASE_FRAMES else None)
        if sender:
            own = self._mounts.resolve(f"{sender}/{parent}")
            observer = Mount(sender, own.pose or observer.pose)
        try:
            child = clean_frame(frames[1], "the target's frame")
            target = self._mounts.resolve(child)
            weight, pose = checked_link(observer.agent, target.agent, weight), valid_pose(*pose)
            distance, limit = math.hypot(*pose[0]), self.settings.max_distance
            if distance > limit:
                raise BadInput(f"{distance:g} m is over max_distance {limit:g} m", "translation")
        except BadInput as error:
            self.note_garbled(arrival, observer.agent, topic, error)
            raise
        key = (topic, parent, child)
        self._admit(
            arrival,
            {observer.agent: None if sender else parent, target.agent: child},
            key in self._sightings,
        )
        self._sightings[key] = (arrival, Sighting(observer, target, pose, weight))

    def add_pose(self, arrival: float, agent: str, frame: str, pose: Pose, body: str = "") -> None:
        """Take the pose in `frame` of an agent, or of the frame `body` that is mounted on it."""
        frame = clean_frame(frame, "the frame") if frame.strip(" /") else ""
        body = clean_frame(body, "the child frame") if body.strip(" /") else ""
        pose = valid_pose(*pose)
        mount = self._mounts.resolve(body).pose
        if mount:
            base = algebra.product(algebra.from_pose(*pose), algebra.conjugate(mount))
            pose = checked_pose(*algebra.to_pose(base))
        self._admit(arrival, {agent: None}, (frame, agent) in self._poses)
        self._poses[frame, agent] = (arrival, pose)

    def add_mount(self, arrival: float, frames: tuple[str, str], pose: Pose) -> None:
        """Take the static pose of `frames[1]` in `frames[0]`."""
        parent, child = (clean_frame(frame, "a static frame") for frame in frames)
        try:
            changed = self._mounts.add(parent, child, valid_pose(*pose), self._capacity)
        except BadInput as error:
            if error.kind == "capacity":
                self._refusal = (arrival, str(error))
            raise
        if not changed:
            return
        # What was read without this mount is void, and a tag that passed for an agent is none.
        resolve = self._mounts.resolve
        self._sightings = {
            (topic, a, b): (time, sighting)
            for (topic, a, b), (time, sighting) in self._sightings.items()
            if resolve(b) == sighting.target
            and (resolve(a) == sighting.observer or self._is_named(sighting.observer.agent))
        }
        self._seen = {
            name if frame is None else resolve(frame).agent: (time, frame)
            for name, (time, frame) in sorted(self._seen.items(), key=lambda item: item[1][0])
        }

    def note_loss(self, now: float, topic: str) -> None:
        """Messages of this topic went unread, so links may be missing for one `timeout`."""
        self._lossy[topic] = (now, None)

    def snapshot(self, now: float, hints: Sequence[str] = (), idle: Sequence[str] = ()) -> Snapshot:
        """The fleet at `now`. `idle` are further hints, for when nothing at all is fresh."""
        self.expire(now)
        sightings = [sighting for _, sighting in self._sightings.values()]
        heard = {agent for _, agent in self._poses}
        heard.update(*((s.observer.agent, s.target.agent) for s in sightings))
        agents = sorted(heard.union(self._seen, self._expected))
        silent = [name for name in agents if name not in heard]
        if silent:
            hints = [f"Silent for {self.settings.timeout:g} s or more: {listing(silent)}.", *hints]
        if not heard:
            hints = [*hints, *idle]
        poses = by_frame({key: pose for key, (_, pose) in self._poses.items()})
        return Snapshot(self.settings, agents, sightings, poses, list(self._gaps(heard)), hints)

    def expire(self, now: float) -> None:
        self.advance(now)
        start = now - self.settings.timeout
        self._sightings = _since(self._sightings, start)
        self._poses = _since(self._poses, start)
        self._garbled = _since(self._garbled, start)
        self._lossy = _since(self._lossy, start)
        if self.settings.forget_after:
            start = min(start, now - self.settings.forget_after)
            self._seen = _since(self._seen, start)
            if self._refusal and self._refusal[0] <= start:
                self._refusal = None

    @property
    def _capacity(self) -> int:
        return ENTRIES_PER_AGENT * self.settings.max_agents

    def _is_named(self, agent: str) -> bool:
        """Whether a topic, not a frame, gave the agent its name."""
        return agent in self._seen and self._seen[agent][1] is None

    def _admit(self, arrival: float, agents: dict[str, str | None], replaces: bool) -> None:
        if not agents.keys() <= self._seen.keys():
            new = [name for name in agents if name not in self._seen and name not in self._expected]
            count = len(self._seen) + len(self._expected.difference(self._seen)) + len(new)
            limit = self.settings.max_agents
            if new and count > limit:
                self._refuse(arrival, f"{listing(new)} would exceed max_agents {limit}")
        if not replaces and len(self._sightings) + len(self._poses) >= self._capacity:
            self._refuse(arrival, f"more than {self._capacity} measurements are held")
        for name, frame in agents.items():
            self._seen[name] = (arrival, frame)

    def _refuse(self, arrival: float, cause: str) -> None:
        """Raise BadInput for lack of room, and remember that the picture lacks something."""
        self._refusal = (arrival, cause)
        raise BadInput(cause, "capacity")

    def note_garbled(self, arrival: float, sender: str, topic: str, error: BadInput) -> None:
        """The sender exists. Unless something usable places it, the picture lacks it."""
        if sender in self._garbled or len(self._garbled) < self.settings.max_agents:
            self._garbled[sender] = (arrival, f"{topic}: {error}")

    def _gaps(self, heard: set[str]) -> Iterator[str]:
        if self._refusal:
            yield f"The picture is incomplete: {self._refusal[1]}."
        if self._lossy:
            topics = listing(sorted(self._lossy))
            yield f"The picture is incomplete: messages on {topics} go unread."
        garbled = sorted(self._garbled.keys() - heard)
        if garbled:
            example = self._garbled[garbled[0]][1]
            yield f"Only unusable data comes from {listing(garbled)} ({example})."
