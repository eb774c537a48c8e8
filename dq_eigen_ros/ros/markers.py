"""The formation for RViz.

A group with a pose topic is drawn at its real coordinates. Any other is drawn in the frame of its
first agent, and beside the rest. Markers are built only for a subscriber, and fade if the monitor
stops.
"""

from geometry_msgs.msg import Point, Pose, Vector3
from rclpy.duration import Duration
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from .. import algebra
from ..algebra import Floats
from ..display.layout import breaking_soon, gradient_arrows, one_way_links
from ..formation import Link, Report, Settings, Status
from ..formation.conclusion import Assessment
from ..formation.wording import metres
from .conversions import pose_message

GREEN = ColorRGBA(r=0.1, g=0.75, b=0.35, a=1.0)
AMBER = ColorRGBA(r=1.0, g=0.7, b=0.0, a=1.0)
RED = ColorRGBA(r=0.9, g=0.1, b=0.1, a=1.0)
GREY = ColorRGBA(r=0.55, g=0.55, b=0.55, a=1.0)
BLUE = ColorRGBA(r=0.2, g=0.5, b=1.0, a=1.0)
PURPLE = ColorRGBA(r=0.75, g=0.3, b=0.9, a=1.0)
WHITE = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)
# In m: z is the letters' height, and x the width of a space, which RViz makes a metre if it is 0.
TEXT_SIZE = Vector3(x=0.07, z=0.2)
LABEL_HEIGHTS = {"closest": 0.5, "oscillation": 0.8, "heading": 1.1}  # m, so that none overlap


def _attitude_label(name: str, report: Report) -> str:
    """What is wrong with this agent's attitude, if anything."""
    codes = {each.code for each in report.findings if name in each.agents}
    if "tipped_over" in codes:
        return "tipped over"
    return f"turned {report.attitude_errors[name]:.2f} rad" if "misaligned" in codes else ""


def _health(link: Link) -> ColorRGBA:
    return RED if link.suspect else GREEN if link.verifiable else GREY


def _along(a: Point, b: Point, share: float) -> Point:
    return Point(
        x=a.x + share * (b.x - a.x), y=a.y + share * (b.y - a.y), z=a.z + share * (b.z - a.z)
    )


def marker_array(
    assessment: Assessment, poses: Floats, header: Header, settings: Settings
) -> MarkerArray:
    """A whole picture that replaces the last one, and fades if none follows."""
    report = assessment.report
    markers = [Marker(header=header, action=Marker.DELETEALL)]
    duration = Duration(seconds=settings.timeout + 2 / settings.rate).to_msg()

    def add(namespace: str, number: int, **shape: object) -> None:
        markers.append(Marker(header=header, ns=namespace, id=number, lifetime=duration, **shape))

    if report.status == Status.NO_DATA:
        return MarkerArray(markers=markers)
    main, critical = set(report.components[0]), set(report.critical_agents)
    points = {}
    for number, (name, *pose) in enumerate(
        zip(report.agents, *algebra.to_pose(poses), strict=True)
    ):
        body, above = pose_message(*pose), pose_message(pose[0], (0, 0, 0, 1))
        above.position.z += 0.3
        points[name] = body.position
        colour = RED if name not in main else AMBER if name in critical else WHITE
        size = Vector3(x=0.4, y=0.1, z=0.1)
        add("agents", number, type=Marker.ARROW, pose=body, scale=size, color=colour)
        text = {"text": name, "scale": TEXT_SIZE, "color": colour}
        add("names", number, type=Marker.TEXT_VIEW_FACING, pose=above, **text)
        if label := _attitude_label(name, report):
            below = pose_message(pose[0], (0, 0, 0, 1))
            below.position.z -= 0.3
            text = {"text": label, "scale": TEXT_SIZE, "color": RED}
            add("attitude", number, type=Marker.TEXT_VIEW_FACING, pose=below, **text)
        if name in settings.leaders:
            halo = {"scale": Vector3(x=0.6, y=0.6, z=0.02), "color": BLUE}
            add("leaders", number, type=Marker.CYLINDER, pose=body, **halo)
    for number, (listener, source) in enumerate(one_way_links(assessment, settings)):
        ends = [_along(points[listener], points[source], share) for share in (0.45, 0.7)]
        size = Vector3(x=0.03, y=0.15)
        add("listening", number, type=Marker.ARROW, points=ends, scale=size, color=BLUE)
    for number, (x, y, z) in enumerate(gradient_arrows(report, poses).tolist()):
        if x or y or z:
            tail = points[report.agents[number]]
            ends = [tail, Point(x=tail.x + x, y=tail.y + y, z=tail.z + z)]
            size = Vector3(x=0.05, y=0.15)
            add("gradient", number, type=Marker.ARROW, points=ends, scale=size, color=PURPLE)
    if ends := [points[name] for pair in breaking_soon(report, settings) for name in pair]:
        add("breaking", 0, type=Marker.LINE_LIST, points=ends, scale=Vector3(x=0.09), color=AMBER)
    alarms = {each.code for each in report.findings}
    swinging = {each.agents for each in report.findings if each.code == "oscillation"}
    turning = report.heading_oscillating_agents
    angle, period = report.heading_oscillation_amplitude, report.heading_oscillation_period
    swing = f"swing {metres(report.oscillation_amplitude)}, every {report.oscillation_period:.1f} s"
    closest = report.closest_pair if settings.min_separation else ()
    for namespace, pair, label, alarm in [
        ("oscillation", report.oscillating_agents, swing, report.oscillating_agents in swinging),
        ("heading", turning, f"turn {angle:.2f} rad, every {period:.1f} s", turning in swinging),
        ("closest", closest, f"{metres(report.separation)}", "too_close" in alarms),
    ]:
        if ends := [points[name] for name in pair]:
            colour, middle = RED if alarm else BLUE, Pose(position=_along(ends[0], ends[1], 0.5))
            add(
                namespace,
                0,
                type=Marker.LINE_LIST,
                points=ends,
                scale=Vector3(x=0.12),
                color=colour,
            )
            middle.position.z += LABEL_HEIGHTS[namespace]
            text = {"text": label, "scale": TEXT_SIZE, "color": colour}
            add(namespace, 1, type=Marker.TEXT_VIEW_FACING, pose=middle, **text)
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
