"""The owner of all that the monitor remembers, and the step that makes one report.

The node, the bag reader and the public `Monitor` are thin layers around `Pipeline`, so they cannot
come to differ. It has no lock and starts no thread: all calls have to come from one thread. Times
are arguments, in s on the monitor's clock.
"""

import math
from collections.abc import Mapping, Sequence

from ..formation.conclusion import Conclusion, conclude, no_data
from ..formation.findings import finding, internal_error
from ..formation.report import Finding
from ..formation.settings import Settings
from ..formation.solution import Solution, solve
from ..formation.spectrum.eigenvalues import SPARSE_SIZE
from .checks.guesses import relays
from .checks.inspection import Inspection
from .checks.poses import missing_links
from .drops import Drops, OnDrop
from .intake import Delivery, Intake
from .messages.cdr import Transform
from .messages.topics import Route, Router
from .motion.tracker import MotionTracker
from .reading import Reading, reading
from .store import StreamStore
from .timing.buffer import SampleBuffer
from .timing.fault_tracker import FaultTracker, TooEarly
from .timing.instant import Instant


class Pipeline:
    def __init__(
        self, settings: Settings, router: Router | None = None, on_drop: OnDrop | None = None
    ) -> None:
        """`router` says how topics are read. By default its patterns lie in no namespace."""
        self.settings, self.router = settings, router or Router(settings)
        self.drops = Drops(on_drop)
        self.instant: Instant | None = None
        """The fleet at the last step."""
        self._now = -math.inf
        self._store = StreamStore(settings, self.drops)
        self._intake = Intake(self._store, self.drops)
        self._inspection = Inspection()
        self._faults = FaultTracker(settings)
        self._motion = MotionTracker()
        self._solution: Solution | None = None

    def step(self, now: float, advice: Sequence[str] = ()) -> Conclusion:
        """The report at `now`. `advice` on settings is part of it if nothing at all is fresh.

        It never raises: an error gives NO_DATA, with the error as its reason.
        """
        try:
            return self._step(now, advice)
        except TooEarly:
            text = "The first measurements are too few to be brought to one instant."
            cause = finding("starting", text)
        except Exception as error:
            cause = internal_error("The analysis", error)
        return no_data(self.instant.agents if self.instant else (), cause)

    def _step(self, now: float, advice: Sequence[str]) -> Conclusion:
        instant = self.align(now)
        findings = self._check_inputs(instant, advice)
        if cause := _lack_of_data(instant):
            return no_data(instant.agents, cause, *findings, ignore=self.settings.ignore)

        examination, instant, doubts = self._faults.examine(instant, now)
        findings += doubts
        if unproven := self._store.guesses.unproven:
            critical = [instant.agents[k] for k in examination.graph.critical_agents]
            findings += relays(unproven, critical)
        motion, rates = self._motion.observe(instant, examination, now)
        self._solution = solve(examination, self.settings, SPARSE_SIZE, self._solution)
        conclusion = conclude(
            examination, self._solution, self.settings, rates, motion, lambda: instant.anchors
        )
        findings += self._motion.unsettled_law(conclusion.brief, self.settings)
        return conclusion.with_findings(findings, self.settings.ignore)

    def align(self, now: float) -> Instant:
        """The first stage: give each stream its role, and interpolate all of them to one time."""
        self.advance(now)
        self._store.expire(now)
        table = self._store.table(now)
        if self._store.take_remounted():
            # A link that was wrong for want of a mount is not held against anyone.
            self._faults = self._faults.restarted(self.settings)
        buffer = SampleBuffer(table.roles.used, now - self.settings.timeout)
        streams = self._faults.interpolate(buffer, now)
        measured, (located, rivals) = table.measured(buffer.fresh), table.located(buffer.fresh)
        self.instant = Instant(now, streams, table, measured, located, rivals, self.settings)
        return self.instant

    def _check_inputs(self, instant: Instant, advice: Sequence[str]) -> list[Finding]:
        texts = self.unreadable
        owners = {topic: self.router.owner(topic) for topic in texts}
        unreadable = {route: texts[topic] for topic, route in owners.items() if route}
        idle = [*advice, self.router.describe()]
        store = self._store
        return [
            *missing_links(instant),
            *self._inspection.findings(instant, store.losses, store.guesses, unreadable, idle),
        ]

    def receive(self, delivery: Delivery) -> None:
        """Store the messages that have arrived since the last delivery."""
        self.advance(delivery.now)
        self._intake.receive(delivery)

    def take(self, route: Route, transforms: Sequence[Transform], arrival: float) -> None:
        """Store one message that is decoded already."""
        self.advance(arrival)
        self._intake.take(route, transforms, arrival)

    def advance(self, now: float) -> None:
        """Follow the clock. If it has jumped back, what was measured before no longer holds."""
        if now < self._now:
            self._store.rewind(now)
            self._inspection.rewind()
            self._faults = self._faults.restarted(self.settings)
            self._motion = MotionTracker()
        self._now = now

    def configure(self, settings: Settings, router: Router | None = None) -> None:
        self.settings, self.router = settings, router or Router(settings)
        self._store.configure(settings, self.router.reads, self._now)
        self._faults = self._faults.restarted(settings)

    def reset(self) -> None:
        """Forget agents and measurements. Static transforms stay, since they are sent only once."""
        self._store.reset(self._now)
        self._inspection = Inspection()
        self._faults = self._faults.restarted(self.settings)
        self._motion = MotionTracker()

    @property
    def received(self) -> int:
        """How many messages have arrived."""
        return self._intake.received

    @property
    def unreadable(self) -> Mapping[str, str]:
        """The topics that match a pattern and cannot be read, each with the reason."""
        return self._intake.unreadable

    def reading(self) -> Reading:
        """How the streams are read now."""
        return reading(self._store.table(self._now).roles, self._now)

    def realigned(self, instant: Instant) -> Instant:
        """An earlier instant, on the clocks that have fitted best by now."""
        return instant.at(self._faults.interpolate(instant.streams.aligned.buffer, instant.now))


def _lack_of_data(instant: Instant) -> Finding | None:
    """Why there is no formation to judge, if there is none."""
    if instant.empty:
        text = f"No usable measurement has arrived in the last {instant.settings.timeout:g} s."
        return finding("no_measurements", text)
    if len(agents := instant.agents) < 2:
        return finding("one_agent", f"Only one agent is known: {agents[0]}.", agents)
    return None
