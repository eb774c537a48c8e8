"""The streams that have been heard, and the role that each of them has.

Times are in s. Throughout, a stream that last arrived by `start` has expired.

An agent counts as heard once it sends even an empty message, or has a publisher on its own topic.
What a topic brought is forgotten when it is taken off `tf_topics`.

A silent agent is remembered, so that it shows as cut off. But a tracker that gives each detection a
new name would pile up silent agents without end, and each would slow every report. So their number
is limited, and a finding says when that limit has been reached.
"""

import math
from collections.abc import Callable, Iterable

from ..formation.measurement import UNTURNED, BadInput, Detail, Pose, checked_weight, valid_pose
from ..formation.settings import Settings
from .checks.guesses import Guesses
from .checks.losses import Losses
from .drops import Drops
from .frames.chains import ChainTable
from .frames.names import MAX_NAME_LENGTH, clean_frame, is_fixed
from .frames.roles import Roles
from .messages.cdr import Transform
from .messages.gps import LocalFrame, Receivers
from .messages.stream import Stream
from .messages.topics import PLACING, RELATIVE, TARGETS, TF, Route

# Room for streams, and again for static ones, per agent of `max_agents`.
STREAMS_PER_AGENT = 100
# If making room leaves this share of it taken, that is not tried again until the next report.
CROWDED_SHARE = 0.9
LEAST_PRUNED = 100  # Expired streams are dropped once their number has doubled, and grown by this.
# So many silent agents are remembered, or as many as were ever heard at once if that is more.
LEAST_SILENT_AGENTS = 32
# Of `timeout`. A spare GPS receiver takes over after this long, before the vehicle goes silent.
SPARE_RECEIVER_AFTER = 0.7

NOBODY = Transform("", "", ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)))
"""Stands for an empty message: its sender exists, and sees nobody."""


def _with_its_ends(route: Route, transform: Transform) -> Transform:
    """Fill in the observer and the target that the topic names, where the message leaves them out.

    A range has no direction, so its frame means nothing. Drivers put anything there, even `map`.
    """
    if route.setting != RELATIVE or transform.pose is NOBODY.pose:
        return transform
    parent, child, *rest = transform
    if route.detail == Detail.RANGE and route.sender:
        parent = ""
    if not (route.sender or parent.strip(" /")):
        parent = route.likely_sender or ""
    return Transform._make((parent, child or route.target, *rest))


class StreamStore:
    def __init__(self, settings: Settings, drops: Drops) -> None:
        self.settings, self._drops = settings, drops
        self.losses = Losses()
        self.keep_from = -math.inf
        """Samples that arrived earlier may be dropped."""
        # By topic, parent and child. One that has expired stays, as the trace of its agents.
        self._streams: dict[tuple[str, str, str], Stream] = {}
        self._static: dict[tuple[str, str, str], Stream] = {}
        self.targets: dict[tuple[str, str, str], Stream] = {}
        """They have no role, and never expire."""
        self.target_faults: dict[tuple[Route, str], str] = {}
        """By route and child frame, why the last target was dropped."""
        self.last_heard: dict[str, float] = {}
        """By listed agent, when the last of its streams that are no longer held arrived."""
        self._mute: dict[Route, float] = {}  # topics that name an agent, and when each was noted
        self._gps, self._receivers = LocalFrame(), Receivers()
        self._roles: tuple[ChainTable, Guesses] | None = None  # None if they have to be worked out
        self._opened: list[Stream] = []  # since the roles were worked out
        self._mountings: dict[Stream, object] = {}
        self._remounted = False
        self._has_measured = False
        self._prune_at = 0  # the number of streams past which the expired ones are dropped
        self._full = False
        self._most_heard = 0  # agents at one time

    @property
    def guesses(self) -> Guesses:
        """Where the roles of the last `table` may be wrong."""
        assert self._roles
        return self._roles[1]

    def configure(self, settings: Settings, is_read: Callable[[Route], bool], now: float) -> None:
        """Take new settings, and forget what topics that are not read have left for good."""
        self.settings = settings
        self._drop_targets(lambda route: not is_read(route), now)
        self._mute = {route: time for route, time in self._mute.items() if is_read(route)}
        seen = self.losses.near_misses
        self.losses.near_misses = {key: time for key, time in seen.items() if is_read(key[0])}
        streams = [*self._static.values(), *self._streams.values()]
        self._remove([s for s in streams if s.route.setting == TF and not is_read(s.route)], now)
        self._invalidate()

    def reset(self, now: float) -> None:
        """Forget all but the static transforms and the targets, which may be sent only once."""
        self._remove(list(self._streams.values()), now)
        self._invalidate()
        self._mountings, self._has_measured, self._mute = {}, False, {}
        self.losses, self._gps, self._receivers = Losses(), LocalFrame(), Receivers()
        self._prune_at, self._full, self._most_heard, self.last_heard = 0, False, 0, {}

    def rewind(self, now: float) -> None:
        """The clock has jumped back to `now`, so every stream expires.

        The agents stay, since the first two to be heard again are not the whole fleet.
        """
        for stream in self._streams.values():
            stream.void(now)
        self._drop_targets(lambda route: True, now)
        self.losses.rewind(now)
        self.last_heard = dict.fromkeys(self.last_heard, now)
        self._mute = dict.fromkeys(self._mute, now)
        self._invalidate()

    def add(self, route: Route, transform: Transform, arrival: float, message: int) -> Stream:
        """Check one transform of the numbered message, and store it. A BadInput changes no link."""
        childless = route.is_own_pose or transform.pose is NOBODY.pose
        parent = child = ""
        try:
            frameless = childless or route.tracks_bodies or bool(route.sender and not route.tree)
            if route.row or route.target:
                transform = _with_its_ends(route, transform)
            if route.names_agents:
                parent, child = transform.parent, transform.child
            else:
                parent = clean_frame(transform.parent, "the parent frame", frameless)
                child = clean_frame(transform.child, "the child frame", childless)
            if transform.fault:
                raise transform.fault
            pose, unoriented = self._pose(route, transform.pose)
            weight = checked_weight(transform.weight)
            distance, limit = math.hypot(*pose[0]), self.settings.max_distance
            if distance > limit and self._is_measurement(route, parent):
                raise BadInput(f"{distance:g} m is over max_distance {limit:g} m", "translation")
        except BadInput as error:
            self.note_unusable(arrival, route, error, parent, child)
            raise
        stream = self._held_like(route).get((route.topic, parent, child))
        if stream is None or (stream.route is not route and stream.route != route):
            stream = self._open(route, parent, child, arrival)
        elif stream.message == message and stream.stamp == transform.stamp and not route.static:
            apart = math.dist(pose[0], stream.pose[0])
            if apart > self.settings.max_translation_error:
                stream.contradicted = arrival
                raise BadInput(f"{child} is in it twice, {apart:.3g} m apart", "duplicate")
        was_still = not stream.changed
        if unoriented:
            stream.unoriented = arrival
        checked = Transform(parent, child, pose, weight, transform.stamp)
        timeout = math.inf if route.setting == TARGETS else self.settings.timeout
        stream.add(arrival, message, checked, timeout, self.keep_from)
        if self.target_faults:
            self.target_faults.pop((route, child), None)
            self.target_faults.pop((route, ""), None)
        if route.static or (was_still and stream.changed and route.tree):
            self._invalidate()  # it may have won its child back, or be no landmark after all
        return stream

    def _pose(self, route: Route, pose: Pose) -> tuple[Pose, bool]:
        """A checked pose, and whether it came as a position alone. That has the world's axes."""
        is_unknown = math.isnan(pose[1][3]) and all(map(math.isnan, pose[1]))
        if route.is_gps:
            is_unknown = is_unknown or not any(pose[1])
            turn = None if is_unknown else valid_pose((0.0,), pose[1])[1]
            return self._gps.pose(route.topic, pose[0], turn), is_unknown
        if route.setting == RELATIVE and not route.tree and self._lacks_rotation(route):
            try:  # One that is there is kept, in case `positions_only` is turned off.
                return valid_pose(*pose), True
            except BadInput:
                return valid_pose(pose[0], UNTURNED), True
        # A planner that only fills in the position leaves a quaternion of zeros in ROS 1.
        if (is_unknown and route.tracks_bodies) or (route.setting == TARGETS and not any(pose[1])):
            return valid_pose(pose[0], NOBODY.pose[1]), True
        return valid_pose(*pose), False

    def _lacks_rotation(self, route: Route) -> bool:
        return self.settings.positions_only or route.detail != Detail.POSE

    def from_one_receiver(
        self, route: Route, fixes: Iterable[Transform], arrival: float
    ) -> list[Transform]:
        """The fixes without those of a spare receiver, and without the receiver's name."""
        patience = SPARE_RECEIVER_AFTER * self.settings.timeout
        return [
            fix._replace(child="")
            for fix in fixes
            if not self._receivers.is_spare(route.topic, fix.child, fix.pose[0], arrival, patience)
        ]

    def note_mute(self, route: Route, now: float) -> None:
        """A topic that names an agent has a publisher, and has brought no transform."""
        if route.setting not in PLACING:
            return
        if route not in self._mute:
            if len(self._mute) >= self.settings.max_agents:
                return
            self._invalidate()
        self._mute[route] = now

    def note_near_miss(self, route: Route, transforms: Iterable[Transform], now: float) -> None:
        """Keep the frames of a topic that lacks a namespace, to see whether they are a robot's."""
        seen = self.losses.near_misses
        for parent, child, *_ in transforms:
            key = route, parent[:MAX_NAME_LENGTH].strip(" /"), child[:MAX_NAME_LENGTH].strip(" /")
            if key in seen or len(seen) < self._capacity:
                seen[key] = now

    def note_unusable(
        self, arrival: float, route: Route, error: BadInput, parent: str = "", child: str = ""
    ) -> None:
        """The sender exists. Unless something usable places it, the picture lacks it."""
        if route.setting == TARGETS:
            if (route, child) in self.target_faults or len(self.target_faults) < self._capacity:
                self.target_faults[route, child] = f"{route.topic}: {error}"
            return
        # A bad measurement says nothing of its target.
        key = (route, parent, "" if self._is_measurement(route, parent) else child)
        unusable = self.losses.unusable
        if key in unusable or len(unusable) < self._capacity:
            unusable[key] = (arrival, f"{route.topic}: {error}")

    def table(self, now: float) -> ChainTable:
        """The chains of the streams' present roles. What those reject is counted as dropped."""
        start = now - self.settings.timeout
        if self._roles and self._roles[0].roles.is_outdated(start):
            self._invalidate()
        if self._roles is None or self._opened:
            roles = self._roles[0].roles.with_links(self._opened) if self._roles else None
            roles = roles or Roles(
                [*self._static.values(), *self._streams.values()], self._mute, self.settings, start
            )
            before, self._mountings = self._mountings, roles.mountings()
            self._remounted |= any(before.get(s, m) != m for s, m in self._mountings.items())
            self._roles = ChainTable(roles, self._has_measured), Guesses(roles, self.settings)
            self._opened = []
            if len(roles.agents) > self._most_heard:
                heard = sum(any(s.heard > start for s in each) for each in roles.agents.values())
                self._most_heard = max(self._most_heard, heard)
        table = self._roles[0]
        for stream, error in table.roles.rejected.items():
            if stream.count > stream.accounted:
                self._drops.add(stream.route.topic, error, stream.count - stream.accounted)
                stream.accounted = stream.count
                if error.kind == "capacity":
                    self.losses.refusal = (now, str(error))
        for stream in self._streams.values():
            stream.accounted = stream.count
        return table

    def take_remounted(self) -> bool:
        """Whether a measurement's agents or their mounts have changed since the last call."""
        remounted, self._remounted = self._remounted, False
        return remounted

    def expire(self, now: float) -> None:
        """Forget what has been silent for `forget_after`, and make room if there are many."""
        self._full = False
        if len(self._streams) > self._prune_at:
            self._prune(now)
        if self.settings.forget_after:
            start = now - max(self.settings.timeout, self.settings.forget_after)
            if silent := [each for each in self._streams.values() if each.heard <= start]:
                self._note_heard(self.table(now).roles)
                self._remove(silent, now)
            for route in [route for route, time in self._mute.items() if time <= start]:
                del self._mute[route]
                self._invalidate()
        if self.losses.unusable:
            self._note_heard(self.table(now).roles)
        self.losses.expire(now, self.settings)

    def _note_heard(self, roles: Roles) -> None:
        heard = [(roles.sender(*key), time) for key, (time, _) in self.losses.unusable.items()]
        heard += [(name, each.heard) for name, own in roles.agents.items() for each in own]
        for name, time in heard:
            if name in roles.agents and (name in roles.names.listed or name in roles.names.senders):
                self.last_heard[name] = max(self.last_heard.get(name, time), time)

    @property
    def _capacity(self) -> int:
        return STREAMS_PER_AGENT * self.settings.max_agents

    def _invalidate(self) -> None:
        """Have the streams' roles worked out anew."""
        self._roles, self._opened = None, []

    def _is_measurement(self, route: Route, parent: str) -> bool:
        is_pose = is_fixed(parent, self.settings.fixed_frames, self.settings.base_frames)
        return route.names_agents or (route.setting == RELATIVE and not is_pose)

    def _held_like(self, route: Route) -> dict[tuple[str, str, str], Stream]:
        if route.setting == TARGETS:
            return self.targets
        return self._static if route.static else self._streams

    def _drop_targets(self, is_void: Callable[[Route], bool], now: float) -> None:
        self._remove([each for each in self.targets.values() if is_void(each.route)], now)
        self.target_faults = {
            k: text for k, text in self.target_faults.items() if not is_void(k[0])
        }

    def _open(self, route: Route, parent: str, child: str, arrival: float) -> Stream:
        table = self._held_like(route)
        if len(table) >= self._capacity and not self._full:
            self._prune(arrival)
            self._full = len(table) >= CROWDED_SHARE * self._capacity
        if len(table) >= self._capacity:
            kind = "static frames" if route.static else "measurements"
            kind = "targets" if route.setting == TARGETS else kind
            cause = f"more than {self._capacity} {kind} are held"
            self.losses.refusal = (arrival, cause)
            raise BadInput(cause, "capacity")
        table[route.topic, parent, child] = stream = Stream(route, parent, child)
        if route.setting != TARGETS:
            self._opened.append(stream)
        return stream

    def _remove(self, streams: Iterable[Stream], now: float) -> None:
        for stream in streams:
            self._held_like(stream.route).pop(
                (stream.route.topic, stream.parent, stream.child), None
            )
            stream.void(now)  # for the bulk reader, which may still hold it
            self._has_measured |= stream in self._mountings
            self._invalidate()

    def _traces(self, roles: Roles, now: float) -> set[Stream]:
        """The newest stream of each agent that is to be remembered.

        Of too many silent ones, those that have sent the most are the likeliest to be robots.
        """
        agents, start = roles.agents, now - self.settings.timeout
        newest = {name: max(each, key=lambda s: s.heard) for name, each in agents.items() if each}
        silent = [n for n, s in newest.items() if s.heard <= start and n not in roles.names.listed]
        room = max(LEAST_SILENT_AGENTS, self._most_heard)
        if len(silent) > room:
            silent.sort(key=lambda name: -max(stream.count for stream in agents[name]))
            for name in silent[room:]:
                del newest[name]
            cause = f"so many names come and go that only {room} of the silent ones are remembered"
            self.losses.refusal = (now, cause)
        return set(newest.values())

    def _prune(self, now: float) -> None:
        """Make room: drop the expired streams, but for the last trace of each silent agent.

        If there is no room at all, the rejected streams go too.
        """
        roles, start = self.table(now).roles, now - self.settings.timeout
        traces = self._traces(roles, now)
        chains = [s.chain for s in roles.sources if s.stream in traces or s.stream.heard > start]
        needed = traces.union(stream for chain in chains for stream, _ in chain)
        crowded = max(len(self._streams), len(self._static)) >= self._capacity
        self._remove(
            [s for s in self._streams.values() if s.heard <= start and s not in needed]
            + [stream for stream in roles.rejected if crowded],
            now,
        )
        self._prune_at = 2 * len(self._streams) + LEAST_PRUNED
