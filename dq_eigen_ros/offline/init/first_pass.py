"""One replay of the bag, which gathers all that the settings are worked out from."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cache

from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

from ...fleet.messages.topics import TopicPattern
from ...fleet.timing.instant import Instant
from ...formation import Settings
from ...formation.conclusion import Assessment
from ...formation.measurement import UNTURNED, Pose
from ...formation.wording import listing
from ..bags.reader import Bag, Record
from ..bags.replay import Listener, Replay
from .command_topics import CommandTopics
from .recording import MAX_AGENTS, Recording

MAY_HIDE_A_ROBOT = ("unused_stream", "missing_namespace", "unusable_data", "unreadable_topic")
# Those findings last, so one report in this many is enough to see them. Reports take most of the
# time of a replay.
REPORT_STRIDE = 10


class FirstPass(Listener):
    def __init__(
        self, bag: Bag, settings: Settings, namespace: str, commands: CommandTopics
    ) -> None:
        self._bag, self._settings, self._commands = bag, settings, commands
        patterns = [TopicPattern(text, namespace) for text in commands.patterns]
        self._sender = cache(lambda t: next(filter(None, (p.sender(t) for p in patterns)), None))
        self._topics: dict[str, str] = {}  # by agent, the one that its commands are taken from
        self.replay = Replay(bag, settings, namespace, self)
        self.recording = Recording()
        self.reports, self.end = 0, 0.0
        self.placed: Counter[str] = Counter()
        """By agent, the reports in which something fresh placed it."""
        self.doubts: dict[str, str] = {}
        """By code, a finding that says that a robot may be missing."""
        self.radius = 0.0
        """The least `sensing_radius` that keeps each frame's poses connected throughout, in m."""
        self.bad_commands: Counter[str] = Counter()
        """By topic, how many could not be read."""
        self._needs_every_report = True
        self._shape: tuple[float, Assessment] | None = None

    def run(self, shape_at: float | None) -> None:
        self._needs_every_report = shape_at is not None
        for time, conclusion in self.replay.conclusions():
            self.reports, self.end = self.reports + 1, time
            for each in conclusion.brief.findings:
                if each.code in MAY_HIDE_A_ROBOT and self.reports > self._settings.rate:
                    self.doubts.setdefault(each.code, each.text)
            if shape_at is not None and (not self._shape or self._shape[0] < shape_at - 1e-9):
                self._shape = self.end, conclusion.assessment

    def wants(self, topic: str, type_name: str) -> bool:
        return self._commands.wants(topic, type_name) and bool(self._sender(topic))

    def message(self, record: Record, now: float) -> None:
        agent = str(self._sender(record.topic))
        if self._topics.setdefault(agent, record.topic) != record.topic:
            return
        try:
            command = self._commands.read(self._bag, record)
        except Exception:  # of the conversion from ROS 1, too
            self.bad_commands[record.topic] += 1
        else:
            self.recording.add_command(agent, now, command)

    def instant(self, instant: Instant) -> None:
        self.recording.add_instant(instant)
        numbers = set(instant.measured.ends.ravel().tolist())
        for frame, located in instant.located.items():
            numbers.update(located.agents.tolist())
            position = instant.poses[frame].position[located.linking]
            if 1 < len(position) <= 10 * MAX_AGENTS and not self._settings.links:
                # To the tree, a distance of 0 would be no link.
                tree = minimum_spanning_tree(squareform(pdist(position) + 1e-9))
                self.radius = max(self.radius, float(tree.max()))
        self.placed.update(instant.agents[number] for number in numbers)

    def wants_report(self) -> bool:
        return self._needs_every_report or self.reports % REPORT_STRIDE == 0

    def end_run(self) -> None:
        self.recording.end_run()

    def shape(self, time: float, agents: Sequence[str]) -> tuple[float, dict[str, Pose]]:
        """The first report's time from `time` on, and these agents' poses then, or a ValueError."""
        if not (
            self._shape and math.isfinite(time) and 0 <= time <= self.end + 1 / self._settings.rate
        ):
            raise ValueError(f"--shape-at: expected a time from 0 to {self.end:g} s, got {time:g}")
        found, assessment = self._shape
        report, anchors = assessment.report, assessment.anchors
        if anchors.keys() >= set(agents):
            return found, {name: anchors[name] for name in agents}
        group = (
            [name for name in report.components[0] if name in report.poses] if report.links else ()
        )
        if missing := sorted(set(agents).difference(group or anchors)):
            raise ValueError(
                f"--shape-at: at {found:g} s, nothing says where {listing(missing)} is"
            )
        # A slot with no rotation is stored as one that is not turned.
        poses = {name: report.poses[name] for name in agents}
        return found, {n: (t, UNTURNED if math.isnan(r[3]) else r) for n, (t, r) in poses.items()}
