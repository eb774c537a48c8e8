"""The owner of all that the monitor remembers, and the step that makes one report.

The node, the bag reader and the public `Monitor` are thin layers around `Pipeline`, so they cannot
come to differ. It has no lock and starts no thread: all calls have to come from one thread. Times
are arguments, in s on the monitor's clock.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import compress

from ..formation.conclusion import Conclusion, conclude, no_data
from ..formation.faults.examination import Examination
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
from .targets import LiveTargets, TargetWatch
from .timing.buffer import SampleBuffer
from .timing.fault_tracker import FaultTracker, TooEarly
from .timing.instant import Instant

# How often the motion history and the checks of the inputs take the new samples, in s. That is half
# a second at the usual rates, however the ticks jitter. A `timeout` of under twice this shortens
# it, down to the least, so that no stream comes and goes between two such passes.
PASS_PERIOD, LEAST_PASS_PERIOD = 0.45, 0.05
OVERDUE = 1.5  # such periods after which a pass no longer waits for a report
HORIZON = 1.3  # s of samples before the last report that are kept, for passes and for velocities


class Pipeline:
    def __init__(
        self, settings: Settings, router: Router | None = None, on_drop: OnDrop | None = None
    ) -> None:
        """`router` says how topics are read. By default its patterns lie in no namespace."""
        self.settings, self.router = settings, router or Router(settings)
        self.drops = Drops(on_drop)
        self.instant: Instant | None = None
        """The fleet when it was last aligned."""
        self._store = StreamStore(settings, self.drops)
        self._intake = Intake(self._store, self.drops)
        self._inspection = Inspection()
        self._faults = FaultTracker(settings)
        self._motion = MotionTracker()
        self._targets = TargetWatch()
        self._solution: Solution | None = None
        self._suspects: set[tuple[str, str]] = set()  # the links that the last report marked
        self._was_healthy = False  # whether the last report had no finding
        self._now = self._last_pass = -math.inf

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
        is_pass, self._store.keep_from = self._begin_pass(now), now - HORIZON
        self._store.losses.reported = now
        if cause := _lack_of_data(instant):
            findings = self._check_inputs(instant, advice)
            return no_data(instant.agents, cause, *findings, ignore=self.settings.ignore)

        instant, examination, doubts = self._find_faults(instant)
        targets, lacking = self._follow_motion(instant, is_pass)
        conclusion = self._judge(instant, examination, targets)
        if (
            self._needs_checks(instant, is_healthy=not (doubts or conclusion.brief.findings))
            or is_pass
        ):
            doubts = [*self._check_inputs(instant, advice), *doubts]
        return conclusion.with_findings([*doubts, *lacking], self.settings.ignore)

    def skip(self, now: float) -> None:
        """In place of a step whose report nobody wants. It only brings `instant` up to date."""
        self.align(now)
        self._last_pass, self._store.keep_from = now, now - HORIZON

    # The stages of a step.

    def align(self, now: float) -> Instant:
        """Give each stream its role, and interpolate all of them to one time."""
        self._set_clock(now)
        self._store.expire(now)
        table = self._store.table(now)
        if self._store.take_remounted():
            self._faults.remounted()
        buffer = SampleBuffer(table.roles.used, now - self.settings.timeout)
        streams = self._faults.interpolate(buffer, now)
        measured, (located, rivals) = table.measured(buffer.fresh), table.located(buffer.fresh)
        self.instant = Instant(now, streams, table, measured, located, rivals, self.settings)
        return self.instant

    def _find_faults(self, instant: Instant) -> tuple[Instant, Examination, list[Finding]]:
        """Fit the poses and mark the wrong links. The instant may be put on a better clock."""
        examination, instant, doubts = self._faults.examine(instant)
        self._suspects = {link.agents for fault in examination.faults for link in fault.links}
        critical = [instant.agents[k] for k in examination.graph.critical_agents]
        return instant, examination, [*doubts, *relays(self._store.guesses.unproven, critical)]

    def _follow_motion(self, instant: Instant, is_pass: bool) -> tuple[LiveTargets, list[Finding]]:
        """Returns the live targets, and what is wrong with them."""
        self._note_unseen_motion(instant)
        store = self._store
        targets, found = self._targets.update(instant, store.targets.values(), store.target_faults)
        self._motion.follow(instant, targets, self._suspects, is_pass)
        return targets, found

    def _note_unseen_motion(self, instant: Instant) -> None:
        """Samples that had no room are lost, and so are those that came at once with no stamps.

        The second kind looks like one leap. A swing outlasts that, but a near miss does not.
        """
        buffer, streams = instant.streams.aligned.buffer, instant.table.roles.used
        losses = self._store.losses
        for row in buffer.overflowed_since(self._motion.caught_up):
            losses.unread[streams[row].route.topic] = instant.now
        if losses.held_up and self.settings.min_separation:
            for stream in compress(streams, buffer.dynamic & ~buffer.stamped):
                if (topic := stream.route.topic) in losses.held_up:
                    losses.untimed[topic] = losses.held_up[topic]

    def _judge(
        self, instant: Instant, examination: Examination, targets: LiveTargets
    ) -> Conclusion:
        """Solve the graph, and hold its figures and the motion against the settings."""
        settings, intent = self.settings, self._targets.intent(instant, targets)
        motion, kinematics = self._motion.report(instant, examination)
        self._solution = solve(examination, settings, SPARSE_SIZE, self._solution)
        conclusion = conclude(
            examination,
            self._solution,
            settings,
            kinematics,
            intent,
            motion,
            lambda: instant.anchors,
        )
        found = [
            *self._motion.unsettled_law(self._solution.control.position_margin, settings),
            *self._motion.findings(instant, examination, intent),
        ]
        return conclusion.with_findings(found, settings.ignore)

    def _needs_checks(self, instant: Instant, is_healthy: bool) -> bool:
        """Whether the inputs have to be checked now, and not only at the next pass.

        The checks also say why a fleet is unwell, and may show that its recovery is false. So they
        wait only while it stays healthy, and nothing about its streams has changed.
        """
        stays_healthy, self._was_healthy = is_healthy and self._was_healthy, is_healthy
        has_losses = bool(self._store.losses or self.unreadable)
        return not (self._inspection.is_routine(instant) and stays_healthy) or has_losses

    def _check_inputs(self, instant: Instant, advice: Sequence[str]) -> list[Finding]:
        owners = {topic: self.router.owner(topic) for topic in self.unreadable}
        unreadable = {route: self.unreadable[topic] for topic, route in owners.items() if route}
        idle, store = [*advice, self.router.describe()], self._store
        return [
            *missing_links(instant, store.losses.unusable),
            *self._inspection.findings(instant, store.losses, store.guesses, unreadable, idle),
        ]

    # Inputs.

    def receive(self, delivery: Delivery) -> None:
        """Store the messages that have arrived since the last delivery."""
        self.advance(delivery.now)
        self._intake.receive(delivery)

    def take(self, route: Route, transforms: Sequence[Transform], arrival: float) -> None:
        """Store one message that is decoded already."""
        self.advance(arrival)
        self._intake.take(route, transforms, arrival)

    def configure(self, settings: Settings, router: Router | None = None) -> None:
        """Go on under new settings. No alarm ends by that, unless they show it to be none."""
        self.settings, self.router = settings, router or Router(settings)
        self._store.configure(settings, self.router.reads, self._now)
        self._faults.configure(settings)

    def reset(self) -> None:
        """Forget agents and measurements. Static transforms and targets stay."""
        self._store.reset(self._now)
        self._inspection = Inspection()
        self._faults.restart()
        self._motion, self._targets = MotionTracker(), TargetWatch()

    # Time.

    def advance(self, now: float) -> None:
        """Move on to `now`, before storing what has arrived by then.

        If reports are rare, this makes the passes between them, so that no sample goes unseen.
        """
        if now > self._now and self._begin_pass(self._now, OVERDUE):
            instant = self.align(self._now)
            if not instant.empty:
                self._follow_motion(instant, is_pass=True)
            self._check_inputs(instant, ())
        self._set_clock(now)

    def _set_clock(self, now: float) -> None:
        """If the clock has jumped back, what was measured before no longer holds."""
        if now < self._now:
            self._store.rewind(now)
            self._inspection.rewind()
            self._faults.restart()
            self._motion = MotionTracker()
        if now < self._now or self._now == -math.inf:
            self._last_pass, self._store.keep_from = now, -math.inf
        self._now = now

    def _begin_pass(self, now: float, periods: float = 1.0) -> bool:
        """Whether that many periods have gone by since the last pass. If so, one counts as made."""
        period = min(PASS_PERIOD, max(self.settings.timeout / 2, LEAST_PASS_PERIOD))
        if is_due := now - self._last_pass >= periods * period:
            self._last_pass = now
        return is_due

    # What it knows.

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
        return reading(self._store.table(self._now).roles, self._now, self._store.last_heard)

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
