"""Reports and poses as messages."""

import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from geometry_msgs.msg import Point, Pose, Quaternion, Transform, TransformStamped, Vector3
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from dq_eigen_ros.msg import (
    AgentGroup,
    Attitude,
    Eigenvalues,
    Finding,
    Findings,
    Link,
    Modes,
    Motion,
    Outlook,
    ShapeError,
    Stability,
    Summary,
)

from .. import algebra
from ..display.series import Row
from ..fleet.messages.fitted import FITTED_PREFIX
from ..fleet.parents import Parent
from ..formation import Report, measurement


def with_figures(message: Any, source: object) -> Any:
    """The message, with each of its float fields taken from the attribute of that name."""
    for name, kind in message.get_fields_and_field_types().items():
        if kind == "double":
            value = float(getattr(source, name))
            try:
                setattr(message, name, value)
            except AssertionError:  # the setters that early Humble generates refuse these
                setattr(message, name, 0.0 if math.isnan(value) else sys.float_info.max)
    return message


def pose_message(translation: Sequence[float], rotation_xyzw: Sequence[float]) -> Pose:
    x, y, z = map(float, translation)
    qx, qy, qz, qw = map(float, rotation_xyzw)
    return Pose(position=Point(x=x, y=y, z=z), orientation=Quaternion(x=qx, y=qy, z=qz, w=qw))


def eigenvalues_message(report: Report, header: Header) -> Eigenvalues:
    standard, dual = report.eigenvalues.T.tolist()
    return Eigenvalues(header=header, agents=list(report.agents), standard=standard, dual=dual)


def _groups(groups: Sequence[Sequence[str]]) -> list[AgentGroup]:
    return [AgentGroup(agents=list(group)) for group in groups]


def stability_message(report: Report, header: Header) -> Stability:
    message = Stability(
        header=header,
        status=int(report.status),
        reasons=list(report.reasons),
        agents=list(report.agents),
        components=_groups(report.components),
        links=[
            Link(
                agents=list(link.agents),
                translation_error=link.translation_error,
                rotation_error=link.rotation_error,
                verifiable=link.verifiable,
                suspect=link.suspect,
            )
            for link in report.links
        ],
        critical_agents=list(report.critical_agents),
        critical_links=_groups(report.critical_links),
        weakest_cut=list(report.weakest_cut),
        shape_errors=[ShapeError(agent=a, distance=d) for a, d in report.shape_errors.items()],
    )
    return with_figures(message, report)


def findings_message(report: Report, header: Header) -> Findings:
    findings = [
        Finding(
            code=each.code,
            status=int(each.status),
            agents=list(each.agents),
            text=each.text,
            ignored=each.text not in report.reasons,
        )
        for each in report.findings
    ]
    status, assumptions = int(report.status), list(report.assumptions)
    return Findings(header=header, status=status, findings=findings, assumptions=assumptions)


def modes_message(report: Report, header: Header) -> Modes:
    real, imaginary = report.modes.real.tolist(), report.modes.imag.tolist()
    return Modes(header=header, model=report.model, real=real, imaginary=imaginary)


def motion_message(report: Report, header: Header) -> Motion:
    swinging, closest = list(report.oscillating_agents), list(report.closest_pair)
    message = Motion(header=header, oscillating_agents=swinging, closest_pair=closest)
    return with_figures(message, report)


def attitude_message(report: Report, header: Header) -> Attitude:
    tipped = (each.agents for each in report.findings if each.code == "tipped_over")
    message = Attitude(
        header=header,
        agents=list(report.attitude_errors),
        attitude_errors=list(report.attitude_errors.values()),
        heading_oscillating_agents=list(report.heading_oscillating_agents),
        tipped_agents=list(next(tipped, ())),
    )
    return with_figures(message, report)


def outlook_message(report: Report, header: Header) -> Outlook:
    message = Outlook(
        header=header,
        agents=list(report.agents),
        rate_known=not math.isnan(report.connectivity_rate),
        multiplicity=report.multiplicity,
        fiedler_vector=report.fiedler_vector.tolist(),
        connectivity_gradient=[
            Vector3(x=x, y=y, z=z) for x, y, z in report.connectivity_gradient.tolist()
        ],
        breaking_links=_groups(report.breaking_links),
        cut_off_agents=list(report.cut_off_agents),
    )
    return with_figures(message, report)


def poses_message(report: Report, header: Header, parents: Mapping[str, Parent]) -> TFMessage:
    """Each fitted pose as a new leaf of the frame tree. `parents` is as `fleet.parents` gives it.

    tf has no way to say that a rotation is unknown, so only whole poses are sent.
    """
    transforms = []
    for members in report.components:
        first = next((name for name in members if name in report.poses), None)
        if first is None or math.isnan(report.poses[first][1][3]):
            continue
        frame, origin = parents[first]
        parent = Header(stamp=header.stamp, frame_id=frame)
        for agent in members:
            if agent in report.poses and not math.isnan(report.poses[agent][1][3]):
                (x, y, z), (qx, qy, qz, qw) = _composed(origin, report.poses[agent])
                pose = Transform(
                    translation=Vector3(x=x, y=y, z=z), rotation=Quaternion(x=qx, y=qy, z=qz, w=qw)
                )
                child = FITTED_PREFIX + agent
                transforms.append(
                    TransformStamped(header=parent, child_frame_id=child, transform=pose)
                )
    return TFMessage(transforms=transforms)


def _composed(origin: measurement.Pose | None, pose: measurement.Pose) -> measurement.Pose:
    if origin is None:
        return pose
    product = algebra.product(algebra.from_pose(*origin), algebra.from_pose(*pose))
    translation, rotation = algebra.to_pose(product)
    return tuple(translation.tolist()), tuple(rotation.tolist())


def summary_message(report: Report, header: Header) -> Summary:
    row = Row.of(0.0, report)
    message = Summary(
        header=header,
        status=report.status.name,
        status_code=int(report.status),
        agents=row.agents,
        links=row.links,
        components=row.components,
        checked_links=row.checked_links,
        suspect_links=sum(link.suspect for link in report.links),
    )
    return with_figures(message, row)
