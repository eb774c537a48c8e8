"""PX4's axes in those of ROS (REP 103)."""

import math

from ...formation.measurement import BadInput, Pose

NED, FRD = 1, 2  # values of `pose_frame`


def ros_pose(frame: float, position: tuple[float, ...], rotation_wxyz: tuple[float, ...]) -> Pose:
    """The body goes from FRD to FLU, and the world from NED to ENU or from FRD to FLU."""
    a, b, down = position
    # PX4 marks an unknown attitude by NaN in its first number alone.
    w, x, y, z = (math.nan,) * 4 if math.isnan(rotation_wxyz[0]) else rotation_wxyz
    if frame == FRD:  # half a turn about x, on both sides
        return (a, -b, -down), (x, -y, -z, w)
    if frame == NED:  # the same, and then a quarter turn of the world about z
        s = math.sqrt(0.5)
        return (b, a, -down), (s * (x + y), s * (x - y), s * (w - z), s * (w + z))
    raise BadInput(f"pose_frame must be {NED} (NED) or {FRD} (FRD), got {frame}")
