"""The formation for RViz."""

from geometry_msgs.msg import Vector3
from rclpy.duration import Duration
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from .. import algebra
from ..algebra import Floats
from ..formation import Link, Report, Status
from .conversions import pose_message

GREEN = ColorRGBA(r=0.1, g=0.75, b=0.35, a=1.0)
AMBER = ColorRGBA(r=1.0, g=0.7, b=0.0, a=1.0)
RED = ColorRGBA(r=0.9, g=0.1, b=0.1, a=1.0)
GREY = ColorRGBA(r=0.55, g=0.55, b=0.55, a=1.0)
WHITE = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)


def _health(link: Link) -> ColorRGBA:
    return RED if link.suspect else GREEN if link.verifiable else GREY


def marker_array(report: Report, poses: Floats, header: Header, lifetime: float) -> MarkerArray:
    """A whole picture that replaces the last one, and fades after `lifetime` s if none follows."""
    markers = [Marker(header=header, action=Marker.DELETEALL)]
    duration = Duration(seconds=lifetime).to_msg()

    def add(namespace: str, number: int, **shape: object) -> None:
        markers.append(Marker(header=header, ns=namespace, id=number, lifetime=duration, **shape))

    if report.status == Status.NO_DATA:
        return MarkerArray(markers=markers)
    main, critical = set(report.components[0]), set(report.critical_agents)
    points = {}
    for number, (name, *pose) in enumerate(
        zip(report.agents, *algebra.to_pose(poses), strict=True)
    ):
        body, label = pose_message(*pose), pose_message(pose[0], (0, 0, 0, 1))
        label.position.z += 0.3
        points[name] = body.position
        colour = RED if name not in main else AMBER if name in critical else WHITE
        size = Vector3(x=0.4, y=0.1, z=0.1)
        add("agents", number, type=Marker.ARROW, pose=body, scale=size, color=colour)
        text = {"text": name, "scale": Vector3(z=0.2), "color": colour}
        add("names", number, type=Marker.TEXT_VIEW_FACING, pose=label, **text)
    if report.links:
        add(
            "links",
            0,
            type=Marker.LINE_LIST,
            scale=Vector3(x=0.03),
            color=WHITE,
            points=[points[name] for link in report.links for name in link.agents],
            colors=[_health(link) for link in report.links for _ in link.agents],
        )
    return MarkerArray(markers=markers)
