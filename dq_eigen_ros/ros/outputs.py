"""The monitor's topics. All but the status are built only while somebody subscribes to them."""

import time
from dataclasses import replace

from rclpy.node import Node
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from dq_eigen_ros.msg import (
    Attitude,
    Eigenvalues,
    Findings,
    Modes,
    Motion,
    Outlook,
    Stability,
    Summary,
)

from ..display.layout import arrange
from ..fleet.parents import parents
from ..fleet.timing.instant import Instant
from ..formation import Report, Settings
from ..formation.conclusion import Conclusion, no_data
from ..formation.findings import finding
from .conversions import (
    attitude_message,
    eigenvalues_message,
    findings_message,
    modes_message,
    motion_message,
    outlook_message,
    poses_message,
    stability_message,
    summary_message,
)
from .follower import SpectrumFollower
from .markers import marker_array
from .qos import create_publisher

LINGER = 0.3  # s that subscribers get to take the last report before the node ends


class Outputs:
    def __init__(self, node: Node) -> None:
        self._node, self._closed = node, False
        self.last = no_data([], finding("starting", "The monitor is starting."))
        """What was published last."""
        self._published = time.monotonic()
        self._eigenvalues = create_publisher(node, Eigenvalues, "~/eigenvalues", 1)
        self._stability = create_publisher(node, Stability, "~/stability", 1)
        self._extras = [  # each with whether it needs the whole report
            (create_publisher(node, Findings, "~/findings", 1), findings_message, False),
            (create_publisher(node, Summary, "~/summary", 1), summary_message, True),
            (create_publisher(node, Modes, "~/modes", 1), modes_message, False),
            (create_publisher(node, Motion, "~/motion", 1), motion_message, True),
            (create_publisher(node, Attitude, "~/attitude", 1), attitude_message, True),
            (create_publisher(node, Outlook, "~/outlook", 1), outlook_message, True),
        ]
        self._poses = create_publisher(node, TFMessage, "~/poses", 1)
        self._markers = create_publisher(node, MarkerArray, "~/markers", 1)
        self._follower = SpectrumFollower(self._publish_spectrum, node.get_logger().warning)

    @property
    def age(self) -> float:
        """For how long nothing has been published, in s."""
        return time.monotonic() - self._published

    @property
    def _marker_frame(self) -> str:
        return str(self._node.get_parameter_or("marker_frame").value)

    def publish(self, conclusion: Conclusion, header: Header, settings: Settings) -> None:
        report = conclusion.brief
        self._stability.publish(stability_message(report, header))
        self.last, self._published = conclusion, time.monotonic()
        if not report.left_out:
            self._follower.withdraw()
            solved = replace(report, eigenvalues=conclusion.eigenvalues())
            self._eigenvalues.publish(eigenvalues_message(solved, header))
        elif self._eigenvalues.get_subscription_count():
            self._follower.offer(conclusion, header)
        for publisher, message, needs_all in self._extras:
            if publisher.get_subscription_count():
                publisher.publish(message(conclusion.report if needs_all else report, header))
        if self._markers.get_subscription_count():
            header = Header(stamp=header.stamp, frame_id=self._marker_frame)
            assessment = conclusion.assessment
            self._markers.publish(marker_array(assessment, arrange(assessment), header, settings))

    def publish_poses(self, conclusion: Conclusion, header: Header, instant: Instant) -> None:
        if self._poses.get_subscription_count() and conclusion.report.poses:
            frames = parents(instant, self._marker_frame)
            self._poses.publish(poses_message(conclusion.report, header, frames))

    def close(self, header: Header, settings: Settings) -> None:
        """Publish that the monitor has stopped."""
        self._closed, cause = True, finding("stopped", "The monitor has stopped.")
        if self._node.context.ok():
            self.publish(no_data(self.last.brief.agents, cause), header, settings)
            # A busy subscriber can lose a message whose publisher has gone, and keep its STABLE.
            if self._stability.get_subscription_count():
                time.sleep(LINGER)

    def _publish_spectrum(self, report: Report, header: Header) -> None:
        if not self._closed and self.last.brief.left_out:  # or a newer one has gone out
            self._eigenvalues.publish(eigenvalues_message(report, header))
