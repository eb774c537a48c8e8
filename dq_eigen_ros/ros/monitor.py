"""The formation_monitor node: snapshot, analyze, publish.

Timers run on the steady clock. On simulated time they would stop with a bag, and leave STABLE
standing. The status is NO_DATA when /clock has stood still for `timeout` of real time, while an
analysis takes longer than `timeout`, and for `timeout` after reading the topics has failed.
"""

import gc
import os
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.subscription import Subscription
from rclpy.time import Time
from std_msgs.msg import Header
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from dq_eigen_ros.msg import Eigenvalues, Findings, Modes, Motion, Outlook, Stability, Summary

from ..deferred import import_now
from ..display.layout import arrange
from ..fleet.checks.advice import advice
from ..fleet.intake import Intake
from ..fleet.messages.cdr import TF_MESSAGE
from ..fleet.messages.topics import POSES, TF, TopicPattern
from ..fleet.reading import base_frames
from ..fleet.snapshot import Snapshot, Trackers
from ..formation import Finding, Report, Settings, Status
from ..formation.analysis import Assessment, no_data
from ..formation.findings import finding, internal_error, with_findings
from ..formation.measurement import BadInput
from ..solver.standby import BackgroundLoad
from ..solver.threads import keep_to_one_thread
from .conversions import (
    eigenvalues_message,
    findings_message,
    modes_message,
    motion_message,
    outlook_message,
    poses_message,
    stability_message,
    summary_message,
)
from .diagnostics import formation_status, input_status
from .endpoints import fleet_publishers
from .follower import SpectrumFollower
from .inputs import HiddenFromExecutor, Inputs
from .journal import Journal
from .launch_plan import CONSOLE_BESIDE
from .markers import marker_array
from .parameters import declare_settings, warn_of_unknown

POLL_PERIOD = 0.1  # s, unless the reports, which poll too, come as often
LINGER = 0.3  # s that subscribers get to take the last report
DISCOVERY_PERIOD = 0.25  # s


def _seconds(moment: Time) -> float:
    return moment.nanoseconds * 1e-9


def _as_arguments(setting: str, patterns: Sequence[str]) -> str:
    radius = " sensing_radius:=METRES" if setting == POSES else ""
    return f"{setting}:='{','.join(patterns)}'{radius}"


class FormationMonitor(Node):
    """One worker thread analyses. Everything else runs in the executor's thread."""

    def __init__(self) -> None:
        import_now()
        keep_to_one_thread()
        super().__init__("formation_monitor")
        self._settings = settings = declare_settings(self, self._reconfigure)
        frame = ParameterDescriptor(description="frame_id of the markers")
        self.declare_parameter("marker_frame", "formation", frame)
        warn_of_unknown(self)
        self._journal = Journal(self.get_logger())
        self._journal.settings(settings)
        self._method = "lapack"
        self._stopping = False

        self._eigenvalues = self.create_publisher(Eigenvalues, "~/eigenvalues", 1)
        self._stability = self.create_publisher(Stability, "~/stability", 1)
        self._extras = [  # built only for a subscriber
            (self.create_publisher(Findings, "~/findings", 1), findings_message),
            (self.create_publisher(Summary, "~/summary", 1), summary_message),
            (self.create_publisher(Modes, "~/modes", 1), modes_message),
            (self.create_publisher(Motion, "~/motion", 1), motion_message),
            (self.create_publisher(Outlook, "~/outlook", 1), outlook_message),
        ]
        self._poses = self.create_publisher(TFMessage, "~/poses", 1)
        self._markers = self.create_publisher(MarkerArray, "~/markers", 1)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_service(Trigger, "~/reset", self._reset)

        self._advice: list[str] = []
        self._intake = Intake(settings, self._warn_of_drop, self._pattern)
        self._inputs = Inputs(self, self._intake)
        self._worker = ThreadPoolExecutor(1)
        self._job: Future[tuple[Snapshot, Trackers]] | None = None
        self._job_start = 0.0
        self._follower = SpectrumFollower(self._publish_spectrum, self.get_logger().warning)
        self._report = no_data([], finding("starting", "The monitor is starting.")).report
        self._solve_time = self._poll_time = self._next_discovery = 0.0
        self._time_base = "none"
        self._reported_drops = 0
        self._clock_moved = (self.get_clock().now(), time.monotonic())
        self._failure: tuple[float, Finding] | None = None
        self._published = time.monotonic()

        # Timers on simulated time would stop with it, and leave the last status standing.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._report_timer = self.create_timer(1.0, self._tick, clock=steady)
        self._poll_timer = self.create_timer(1.0, self._poll, clock=steady)
        self.create_timer(1.0, self._diagnose, clock=steady)
        self._reconfigure(settings)
        self.get_logger().info("Ready.")
        self._loading = BackgroundLoad(self._on_solver)
        if self._loading.compiling:
            self.get_logger().info("Solving by lapack while the kernels compile.")

    @property
    def subscriptions(self) -> Iterator[Subscription]:
        """What the executor sees. The inputs are left out, since `Inputs` reads them in batches."""
        return (
            s for s in super().subscriptions if type(s.callback_group) is not HiddenFromExecutor
        )

    def _on_solver(self, method: str) -> None:
        gc.freeze()  # or a full collection would walk all of numba, and delay a report
        self._method = method
        if not self._stopping:
            self.get_logger().info(f"From now on solving by {method}.")

    def destroy_node(self) -> None:
        self._stopping = True
        self._loading.stop()
        self._worker.shutdown()
        if self.context.ok():
            self._publish_no_data(
                self._report.agents, finding("stopped", "The monitor has stopped.")
            )
            # A busy subscriber can lose a message whose publisher has gone, and keep its STABLE.
            if self._stability.get_subscription_count():
                time.sleep(LINGER)
        super().destroy_node()

    def _tick(self) -> None:
        now, clock = self._poll()
        timeout, busy = self._settings.timeout, self._job and not self._job.done()
        if busy and clock - self._job_start <= timeout:
            return  # Never queue a second one. The tick that finds the worker free has newer data.
        with self._guarded():
            if self._job and not busy:
                job, self._job = self._job, None
                self._intake.fleet.remember(*job.result())
            snapshot = self._intake.snapshot(_seconds(now), self._advice)
            self._journal.found("Agents", snapshot.agents)
            self._time_base = snapshot.time_base
        if self._failure and clock - self._failure[0] <= timeout:
            self._publish_no_data(self._report.agents, self._failure[1])
        elif busy:
            reason = f"The analysis has been running for more than timeout {timeout:g} s."
            self._publish_no_data(snapshot.agents, finding("analysis_overdue", reason))
        elif clock - self._clock_moved[1] > timeout:
            reason = f"use_sim_time is set, and /clock has not moved for {timeout:g} s."
            self._publish_no_data(snapshot.agents, finding("clock_stopped", reason))
        else:
            self._job_start = clock
            self._job = self._worker.submit(
                self._analyze, snapshot, Header(stamp=now.to_msg()), clock
            )

    def _analyze(
        self, snapshot: Snapshot, header: Header, gathered: float
    ) -> tuple[Snapshot, Trackers]:
        start = time.monotonic()
        assessment, trackers = snapshot.assess()
        try:
            self._solve_time, age = time.monotonic() - start, time.monotonic() - gathered
            if age > (settings := snapshot.instant.settings).timeout:
                late = finding(
                    "late_report", f"This report is {age:.2f} s old, which is over timeout."
                )
                report = with_findings(assessment.report, [late], settings.ignore)
                assessment = assessment._replace(report=report)
            self._publish(assessment, header)
            if assessment.report.poses and self._poses.get_subscription_count():
                frames = base_frames(snapshot.instant.table.roles)
                self._poses.publish(poses_message(assessment.report, header, frames))
        except Exception as error:
            self._publish_no_data([], internal_error("Publishing", error))
        return snapshot, trackers

    def _publish_no_data(self, agents: Sequence[str], cause: Finding) -> None:
        self._publish(no_data(agents, cause), self._header())

    def _publish(self, assessment: Assessment, header: Header) -> None:
        report = assessment.report
        self._stability.publish(stability_message(report, header))
        self._report, self._published = report, time.monotonic()
        if not report.left_out:
            self._follower.withdraw()
            self._eigenvalues.publish(eigenvalues_message(report, header))
        elif self._eigenvalues.get_subscription_count():
            self._follower.offer(assessment, header)
        for publisher, message in self._extras:
            if publisher.get_subscription_count():
                publisher.publish(message(report, header))
        if not self._stopping:
            self._journal.report(report, with_reasons=not os.environ.get(CONSOLE_BESIDE))
        if self._markers.get_subscription_count():
            frame = str(self.get_parameter_or("marker_frame").value)
            poses = arrange(assessment)
            header = Header(stamp=header.stamp, frame_id=frame)
            self._markers.publish(marker_array(assessment, poses, header, self._settings))

    def _publish_spectrum(self, report: Report, header: Header) -> None:
        if not self._stopping and self._report.left_out:  # or a newer one has gone out
            self._eigenvalues.publish(eigenvalues_message(report, header))

    def _poll(self) -> tuple[Time, float]:
        """Read what has arrived, and return when that began: on the node's clock, and monotonic."""
        # Intake and analysis share the interpreter lock, and NumPy gives it up at every step. A
        # running analysis gets as long as the last poll took, or heavy traffic would starve it.
        if self._job:
            wait([self._job], self._poll_time)
        if time.monotonic() >= self._next_discovery:  # a timer would wake the executor again
            self._next_discovery = time.monotonic() + DISCOVERY_PERIOD
            with self._guarded():
                self._inputs.discover(_seconds(self.get_clock().now()))
                self._journal.found("Topics", self._inputs.topics)
        now, start = self.get_clock().now(), time.monotonic()
        if now != self._clock_moved[0]:
            self._clock_moved = (now, start)
        with self._guarded():
            self._inputs.poll(_seconds(now))
        self._poll_time = time.monotonic() - start
        return now, start

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """After an error in here, messages may be lost. So the status is NO_DATA for `timeout`."""
        try:
            yield
        except Exception as error:
            self._failure = time.monotonic(), internal_error("Reading the fleet", error)

    def _advise(self) -> list[str]:
        """What the ROS graph has to offer, if no pattern has found a topic that brings agents."""
        graph = [
            (topic, name)
            for topic, names in self.get_topic_names_and_types()
            for name in names
            if name != TF_MESSAGE or fleet_publishers(self, topic)
        ]
        if any((route := self._intake.route(*entry)) and route.setting != TF for entry in graph):
            return []
        return advice(graph, self._settings, _as_arguments)

    def _diagnose(self) -> None:
        sim_time = self.get_parameter("use_sim_time").value
        self._journal.clock(unfollowed=not sim_time and self.count_publishers("/clock") > 0)
        self._advice = self._advise() if self._report.status == Status.NO_DATA else []
        with self._guarded():
            self._journal.reading(self._intake.fleet.reading)
        name, drops = self.get_fully_qualified_name(), self._intake.drops_by_kind.total()
        new_drops, self._reported_drops = drops - self._reported_drops, drops
        report, age = self._report, time.monotonic() - self._published
        if age > self._settings.timeout + 2 / self._settings.rate:  # by then one is overdue
            overdue = finding("analysis_overdue", f"No report has gone out for {age:.1f} s.")
            report = no_data(report.agents, overdue).report
        statuses = [
            formation_status(name, report, age, self._solve_time, self._method, self._time_base),
            input_status(name, self._intake, len(self._inputs.topics), new_drops),
        ]
        self._diagnostics.publish(DiagnosticArray(header=self._header(), status=statuses))

    def _reconfigure(self, settings: Settings) -> None:
        self._intake.configure(settings)  # first, since it may still refuse a topic name
        self._inputs.unsubscribe_unwanted()
        self._settings = settings
        self._journal.settings(settings)
        self._report_timer.timer_period_ns = round(1e9 / settings.rate)
        period = min(POLL_PERIOD, settings.timeout / 4)
        self._poll_timer.timer_period_ns = round(1e9 * period)
        if (self._report_timer.time_until_next_call() or 0) > self._report_timer.timer_period_ns:
            self._report_timer.reset()
        if period * settings.rate < 1:
            self._poll_timer.reset()
        else:
            self._poll_timer.cancel()

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._poll()
        self._intake.fleet.reset()
        response.success, response.message = True, "All agents and measurements are forgotten."
        return response

    def _pattern(self, text: str) -> TopicPattern:
        """A pattern in this node's namespace. A plain name follows remapping too."""
        pattern = TopicPattern(text, self.get_namespace())
        try:
            return TopicPattern(self.resolve_topic_name(text)) if pattern.literal else pattern
        except RuntimeError:
            raise ValueError(f"{text!r} is not a valid ROS topic name") from None

    def _warn_of_drop(self, topic: str, error: BadInput) -> None:
        self._journal.drop(topic, self._intake.drops_by_topic[topic], error)

    def _header(self) -> Header:
        return Header(stamp=self.get_clock().now().to_msg())
