"""Reports and poses as messages."""

from collections.abc import Sequence

from geometry_msgs.msg import Point, Pose, Quaternion
from std_msgs.msg import Header

from dq_eigen_ros.msg import AgentGroup, Eigenvalues, Link, ShapeError, Stability

from ..formation import Report


def pose_message(translation: Sequence[float], rotation_xyzw: Sequence[float]) -> Pose:
    x, y, z = map(float, translation)
    qx, qy, qz, qw = map(float, rotation_xyzw)
    return Pose(position=Point(x=x, y=y, z=z), orientation=Quaternion(x=qx, y=qy, z=qz, w=qw))


def eigenvalues_message(report: Report, header: Header) -> Eigenvalues:
    standard, dual = report.eigenvalues.T.tolist()
    return Eigenvalues(header=header, agents=list(report.agents), standard=standard, dual=dual)


def stability_message(report: Report, header: Header) -> Stability:
    return Stability(
        header=header,
        status=int(report.status),
        reasons=list(report.reasons),
        agents=list(report.agents),
        components=[AgentGroup(agents=list(group)) for group in report.components],
        algebraic_connectivity=report.algebraic_connectivity,
        spectral_radius=report.spectral_radius,
        frustration=report.frustration,
        convergence_rate=report.convergence_rate,
        delay_margin=report.delay_margin,
        max_control_period=report.max_control_period,
        gain_margin=report.gain_margin,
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
        critical_links=[AgentGroup(agents=list(pair)) for pair in report.critical_links],
        weakest_cut=list(report.weakest_cut),
        shape_errors=[
            ShapeError(agent=agent, distance=distance)
            for agent, distance in report.shape_errors.items()
        ],
    )
