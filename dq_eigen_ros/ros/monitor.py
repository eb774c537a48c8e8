"""The formation_monitor node, a thin layer around `fleet.pipeline`.

The executor's thread takes the messages from DDS as bytes, and queues them and any new settings for
the worker. Only the worker touches the pipeline. So services and parameters answer during a slow
analysis, and the executor can say that a report is overdue.

Timers run on the steady clock. On simulated time they would stop with a bag, and leave STABLE
standing. The status is NO_DATA when /clock has stood still for `timeout` of real time, while an
analysis takes longer than `timeout`, and for `timeout` after reading the topics has failed.
"""

import gc
import os
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.subscription import Subscription
from rclpy.time import Time
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from ..deferred import import_now
from ..fleet.checks.advice import advice
from ..fleet.checks.unmatched import Unmatched, unmatched_poses
from ..fleet.messages.cdr import TF_MESSAGE
from ..fleet.messages.topics import PLACING, POSES, Router, TopicPattern
from ..fleet.pipeline import Pipeline
from ..formation import Finding, Settings, Status
from ..formation.conclusion import Conclusion, no_data
from ..formation.findings import finding, internal_error
from ..formation.measurement import BadInput
from ..solver.standby import BackgroundLoad
from ..solver.threads import keep_to_one_thread
from .diagnostics import formation_status, input_status
from .endpoints import check_rows, fleet_publishers, schema_if_installed
from .inputs import HiddenFromExecutor, Inputs
from .journal import Journal
from .launch_plan import CONSOLE_BESIDE
from .outputs import Outputs
from .parameters import declare_settings, warn_of_unknown
from .qos import create_publisher
from .worker import Worker

POLL_PERIOD = 0.1  # s, unless the reports, which poll too, come as often
# In report periods: an analysis that is quick, and a worker that has missed only this one tick.
QUICK, JUST_LATE = 0.5, 1.5
DISCOVERY_PERIOD = 0.25  # s
# With hundreds of topics, looking for new ones is put off so that it takes at most this share of
# the time, but for no longer than so many s.
DISCOVERY_SHARE, MAX_DISCOVERY_PERIOD = 0.01, 1.0


def _seconds(moment: Time) -> float:
    return moment.nanoseconds * 1e-9


def _as_arguments(setting: str, patterns: Sequence[str]) -> str:
    radius = " sensing_radius:=METRES" if setting == POSES else ""
    return f"{setting}:='{','.join(patterns)}'{radius}"


class FormationMonitor(Node):
    def __init__(self) -> None:
        import_now()
        keep_to_one_thread()
        super().__init__("formation_monitor")
        self._settings = settings = declare_settings(self, self._reconfigure)
        frame = ParameterDescriptor(description="frame_id of the markers")
        self.declare_parameter("marker_frame", "formation", frame)
        self._journal = Journal(self.get_logger())
        self._journal.settings(settings)
        self._method = "lapack"
        self._stopping = False

        self._outputs = Outputs(self)
        self._diagnostics = create_publisher(self, DiagnosticArray, "/diagnostics", 10)
        warn_of_unknown(self)
        self.create_service(Trigger, "~/reset", self._reset)

        router = self._router(settings)
        self._inputs = Inputs(self, settings, router)
        self._pipeline = Pipeline(settings, router, self._warn_of_drop)
        self._worker = Worker(self._note_failure)
        self._reporting: Future[None] | None = None
        self._advice: list[str] = []
        self._solve_time = self._next_discovery = 0.0
        self._time_base = "none"
        self._reported_drops = 0
        self._input_status = input_status(self.get_fully_qualified_name(), self._pipeline, 0, 0)
        self._clock_moved = (self.get_clock().now(), time.monotonic())
        self._failure: tuple[float, Finding] | None = None

        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._report_timer = self.create_timer(1.0, self._tick, clock=steady)
        self._poll_timer = self.create_timer(1.0, self._poll_between_reports, clock=steady)
        self.create_timer(1.0, self._diagnose, clock=steady)
        self._set_timers(settings)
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

    def destroy_node(self) -> None:
        self._stopping = True
        self._loading.stop()
        self._worker.stop()
        self._outputs.close(self._header(), self._settings)
        super().destroy_node()

    # In the executor's thread.

    def _tick(self) -> None:
        """Queue a report, unless the last one is still being made: a later tick has newer data.

        If the analysis is quick, the last one is only a moment late, and that skips no report.
        """
        timeout = self._settings.timeout
        if self._worker.behind > timeout:
            reason = f"The analysis has been running for more than timeout {timeout:g} s."
            self._publish_no_data(finding("analysis_overdue", reason))
        elif self._has_room_for_a_report():
            polled, now = time.monotonic(), self._poll()
            self._reporting = self._worker.queue(self._report, now, polled, self._advice)

    def _has_room_for_a_report(self) -> bool:
        if not self._reporting or self._reporting.done():
            return True
        period = 1 / self._settings.rate
        return self._solve_time < QUICK * period and self._worker.behind < JUST_LATE * period

    def _poll_between_reports(self) -> None:
        """While the worker is busy, the messages wait in DDS, whose queues are bounded."""
        if not self._worker.behind:
            self._poll()

    def _poll(self) -> Time:
        """Queue what has arrived. Returns the time of that on the node's clock."""
        if time.monotonic() >= self._next_discovery:  # a timer would wake the executor again
            start = time.monotonic()
            with self._guarded():
                self._inputs.discover()
                self._journal.found("Topics", self._inputs.topics)
            pause = min((time.monotonic() - start) / DISCOVERY_SHARE, MAX_DISCOVERY_PERIOD)
            self._next_discovery = start + max(DISCOVERY_PERIOD, pause)
        now = self.get_clock().now()
        if now != self._clock_moved[0]:
            self._clock_moved = (now, time.monotonic())
        with self._guarded():
            self._worker.queue(self._pipeline.receive, self._inputs.poll(_seconds(now)))
        return now

    def _diagnose(self) -> None:
        sim_time = self.get_parameter("use_sim_time").value
        self._journal.clock(unfollowed=not sim_time and self.count_publishers("/clock") > 0)
        self._advice = self._advise() if self._outputs.last.brief.status == Status.NO_DATA else []
        if self._outputs.last.brief.status != Status.NO_DATA:
            self._journal.unmatched(self._unmatched)
        if (behind := self._worker.behind) > self._settings.timeout:
            self._publish_diagnostics(self._overdue(behind))
        else:
            self._worker.queue(self._diagnose_pipeline, len(self._inputs.topics))

    def _advise(self) -> list[str]:
        """What the ROS graph has to offer, if no pattern has found a topic that brings agents."""
        graph = [
            (topic, name)
            for topic, names in self.get_topic_names_and_types()
            for name in names
            if name != TF_MESSAGE or fleet_publishers(self, topic)
        ]
        routes = (self._inputs.router.route(*entry) for entry in graph)
        if any(route and route.setting in PLACING for route in routes):
            return []
        return advice(
            graph, self._settings, _as_arguments, schema=lambda _, name: schema_if_installed(name)
        )

    def _unmatched(self) -> Unmatched:
        graph = [
            (topic, name) for topic, names in self.get_topic_names_and_types() for name in names
        ]
        linked = {name for link in self._outputs.last.brief.links for name in link.agents}
        found = unmatched_poses(graph, self._inputs.router, linked).of_others
        return Unmatched(tuple(topic for topic in found if fleet_publishers(self, topic)))

    def _reconfigure(self, settings: Settings) -> None:
        router = self._router(settings)  # first, since it may still refuse a topic or a row
        self._inputs.configure(settings, router)
        self._worker.queue(self._pipeline.configure, settings, router)
        self._settings = settings
        self._journal.settings(settings)
        self._set_timers(settings)

    def _set_timers(self, settings: Settings) -> None:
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
        self._worker.queue(self._pipeline.reset)
        response.success, response.message = True, "All agents and measurements are forgotten."
        return response

    def _router(self, settings: Settings) -> Router:
        check_rows(router := Router(settings, self._pattern))
        return router

    def _pattern(self, text: str) -> TopicPattern:
        """A pattern in this node's namespace. A plain name follows remapping too."""
        pattern = TopicPattern(text, self.get_namespace())
        try:
            return TopicPattern(self.resolve_topic_name(text)) if pattern.literal else pattern
        except RuntimeError:
            raise ValueError(f"{text!r} is not a valid ROS topic name") from None

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._note_failure(error)

    # In the worker's thread.

    def _report(self, now: Time, polled: float, advice: Sequence[str]) -> None:
        """`polled` is when its messages were taken from DDS, on the monotonic clock."""
        conclusion, header = self._assess(_seconds(now), polled, advice), Header(stamp=now.to_msg())
        self._journal.found("Agents", conclusion.brief.agents)
        try:
            self._publish(conclusion, header)
            if instant := self._pipeline.instant:
                self._time_base = instant.time_base
                self._outputs.publish_poses(conclusion, header, instant)
        except Exception as error:
            self._publish(no_data([], internal_error("Publishing", error)), header)

    def _assess(self, now: float, polled: float, advice: Sequence[str]) -> Conclusion:
        settings, start = self._pipeline.settings, time.monotonic()
        if self._failure and polled - self._failure[0] <= settings.timeout:
            return no_data(self._outputs.last.brief.agents, self._failure[1])
        if polled - self._clock_moved[1] > settings.timeout:
            reason = f"use_sim_time is set, and /clock has not moved for {settings.timeout:g} s."
            return no_data(self._pipeline.align(now).agents, finding("clock_stopped", reason))
        conclusion = self._pipeline.step(now, advice)
        self._solve_time = time.monotonic() - start
        if (age := time.monotonic() - polled) > settings.timeout:
            late = finding("late_report", f"This report is {age:.2f} s old, which is over timeout.")
            return conclusion.with_findings([late], settings.ignore)
        return conclusion

    def _diagnose_pipeline(self, topics: int) -> None:
        pipeline, age = self._pipeline, self._outputs.age
        drops = pipeline.drops.by_kind.total()
        new_drops, self._reported_drops = drops - self._reported_drops, drops
        name = self.get_fully_qualified_name()
        self._input_status = input_status(name, pipeline, topics, new_drops)
        is_overdue = age > pipeline.settings.timeout + 2 / pipeline.settings.rate
        self._publish_diagnostics(self._overdue(age) if is_overdue else self._outputs.last)
        self._journal.reading(pipeline.reading)

    def _warn_of_drop(self, topic: str, error: BadInput) -> None:
        self._journal.drop(topic, self._pipeline.drops.by_topic[topic], error)

    # In either thread.

    def _note_failure(self, error: Exception) -> None:
        """Messages may have been lost with it. So the status is NO_DATA for `timeout`."""
        self._failure = time.monotonic(), internal_error("Reading the fleet", error)

    def _overdue(self, age: float) -> Conclusion:
        cause = finding("analysis_overdue", f"No report has gone out for {age:.1f} s.")
        return no_data(self._outputs.last.brief.agents, cause)

    def _publish_no_data(self, cause: Finding) -> None:
        self._publish(no_data(self._outputs.last.brief.agents, cause), self._header())

    def _publish(self, conclusion: Conclusion, header: Header) -> None:
        self._outputs.publish(conclusion, header, self._settings)
        if not self._stopping:
            with_reasons = not os.environ.get(CONSOLE_BESIDE)
            self._journal.report(conclusion.brief, with_reasons)

    def _publish_diagnostics(self, conclusion: Conclusion) -> None:
        figures = self._outputs.age, self._solve_time, self._method, self._time_base
        formation = formation_status(self.get_fully_qualified_name(), conclusion.report, *figures)
        statuses = [formation, self._input_status]
        self._diagnostics.publish(DiagnosticArray(header=self._header(), status=statuses))

    def _on_solver(self, method: str) -> None:
        gc.freeze()  # or a full collection would walk all of numba, and delay a report
        self._method = method
        if not self._stopping:
            self.get_logger().info(f"From now on solving by {method}.")

    def _header(self) -> Header:
        return Header(stamp=self.get_clock().now().to_msg())
