"""GPS fixes as poses in metres.

A fix goes from the WGS 84 ellipsoid to earth-centred coordinates, and from there into one frame of
east, north and up. The second step is a rigid motion, so distances are exact anywhere on earth.

A negative status, or a latitude and a longitude of 0, is no fix. A fix with no altitude gets that
vehicle's last one, or else the others' mean.

A vehicle may send the fixes of two receivers on one topic, under two frames. Their antennas are a
metre apart, so only one is used at a time.
"""

import math

import numpy as np

from ...algebra import quaternion_product
from ...formation.measurement import BadInput, Pose

GPS_FRAME = "WGS 84"
SEMI_MAJOR_AXIS, FLATTENING = 6_378_137.0, 1 / 298.257223563
MAX_ALTITUDE = 1e6  # m
MAX_RECEIVERS = 10_000  # whose altitudes are remembered
STATUS_UNKNOWN = -2  # what a NavSatStatus has by default since Jazzy
MAX_BASELINE = 10.0  # m. Two receivers that are further apart are not on one vehicle.

Vector = tuple[float, ...]


def checked_fix(status: float, latitude: float, longitude: float, altitude: float) -> Vector:
    """The three coordinates, in degrees and m. The altitude may be NaN, as in a 2D fix."""
    if status == STATUS_UNKNOWN:
        cause = "the sender left the status of its fix unset (-2); have it send 0 for a valid fix"
        raise BadInput(cause, "no_fix")
    if status < 0:
        raise BadInput(f"the receiver has no fix: its status is {status}", "no_fix")
    if latitude == longitude == 0:
        raise BadInput("the receiver has no fix: latitude and longitude are both 0", "no_fix")
    if not (abs(latitude) <= 90 and abs(longitude) <= 360) or abs(altitude) > MAX_ALTITUDE:
        place = f"latitude {latitude:g}, longitude {longitude:g} and altitude {altitude:g}"
        raise BadInput(f"{place} are no place on earth", "translation")
    return latitude, longitude, altitude


def _axes(latitude: float, longitude: float) -> tuple[Vector, Vector, Vector]:
    """East, north and up in earth-centred coordinates. The angles are in rad."""
    sin_lat, cos_lat = math.sin(latitude), math.cos(latitude)
    sin_lon, cos_lon = math.sin(longitude), math.cos(longitude)
    return (
        (-sin_lon, cos_lon, 0.0),
        (-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat),
        (cos_lat * cos_lon, cos_lat * sin_lon, sin_lat),
    )


def _earth_centred(latitude: float, longitude: float, altitude: float) -> Vector:
    eccentricity_squared = FLATTENING * (2 - FLATTENING)
    radius = SEMI_MAJOR_AXIS / math.sqrt(1 - eccentricity_squared * math.sin(latitude) ** 2)
    x, y, z = _axes(latitude, longitude)[2]
    polar_radius = radius * (1 - eccentricity_squared)
    return (radius + altitude) * x, (radius + altitude) * y, (polar_radius + altitude) * z


class Receivers:
    """Which receiver of each topic is used: the first by name, for as long as it has a fix."""

    def __init__(self) -> None:
        self._used: dict[str, tuple[str, float, Vector]] = {}  # its name, its last time and fix

    def is_spare(self, topic: str, receiver: str, fix: Vector, now: float, patience: float) -> bool:
        """Whether this fix is to be passed over. After `patience` s of silence, a spare is used."""
        used, heard, last = self._used.get(topic, (receiver, now, fix))
        is_same_robot = used.rpartition("/")[0] == receiver.rpartition("/")[0]
        if receiver > used and is_same_robot and 0 <= now - heard < patience:
            here, there = (
                _earth_centred(math.radians(f[0]), math.radians(f[1]), 0.0) for f in (fix, last)
            )
            if math.dist(here, there) < MAX_BASELINE:
                return True
        if topic in self._used or len(self._used) < MAX_RECEIVERS:
            self._used[topic] = receiver, now, fix
        return False


class LocalFrame:
    """East, north and up at the first fix that it is given."""

    def __init__(self) -> None:
        self._origin: tuple[float, float, float] | None = None
        self._altitudes: dict[str, float] = {}

    def pose(self, topic: str, fix: Vector, turn_xyzw: Vector | None = None) -> Pose:
        """A receiver's pose. Its axes are east, north and up at its own place, turned by so much.

        A fix with no altitude is put at the receiver's last one, or else at the others' mean.
        """
        latitude, longitude, altitude = math.radians(fix[0]), math.radians(fix[1]), fix[2]
        known = self._altitudes
        if math.isnan(altitude):
            altitude = known.get(topic, sum(known.values()) / max(len(known), 1))
        elif topic in known or len(known) < MAX_RECEIVERS:
            known[topic] = altitude
        origin = self._origin = self._origin or (latitude, longitude, altitude)
        here, there = _earth_centred(latitude, longitude, altitude), _earth_centred(*origin)
        position = tuple(
            sum(a * (h - t) for a, h, t in zip(axis, here, there, strict=True))
            for axis in _axes(*origin[:2])
        )
        # Tilt the origin's axes until up is the earth's axis, turn about that, and tilt back.
        turn, tilt = (longitude - origin[1]) / 2, (origin[0] - latitude) / 2
        middle = (origin[0] + latitude) / 2
        axes = (
            math.cos(turn) * math.sin(tilt),
            math.sin(turn) * math.cos(middle),
            math.sin(turn) * math.sin(middle),
            math.cos(turn) * math.cos(tilt),
        )
        if turn_xyzw is None:
            return position, axes
        w, x, y, z = quaternion_product(np.roll(axes, 1), np.roll(turn_xyzw, 1)).tolist()
        return position, (x, y, z, w)
