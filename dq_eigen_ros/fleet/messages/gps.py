"""GPS fixes as poses in metres.

A fix goes from the WGS 84 ellipsoid to earth-centred coordinates, and from there into one frame of
east, north and up. The second step is a rigid motion, so distances are exact anywhere on earth.

A negative status, or a latitude and a longitude of 0, is no fix. A fix with no altitude gets that
vehicle's last one, or else the others' mean.
"""

import math

from ...formation.measurement import BadInput, Pose

GPS_FRAME = "WGS 84"
SEMI_MAJOR_AXIS, FLATTENING = 6_378_137.0, 1 / 298.257223563
MAX_ALTITUDE = 1e6  # m
MAX_RECEIVERS = 10_000  # whose altitudes are remembered

Vector = tuple[float, ...]


def checked_fix(status: float, latitude: float, longitude: float, altitude: float) -> Vector:
    """The three coordinates, in degrees and m. The altitude may be NaN, as in a 2D fix."""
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


class LocalFrame:
    """East, north and up at the first fix that it is given."""

    def __init__(self) -> None:
        self._origin: tuple[float, float, float] | None = None
        self._altitudes: dict[str, float] = {}

    def pose(self, topic: str, fix: Vector) -> Pose:
        """A receiver's pose, with the axes east, north and up at its own place.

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
        return position, (
            math.cos(turn) * math.sin(tilt),
            math.sin(turn) * math.cos(middle),
            math.sin(turn) * math.sin(middle),
            math.cos(turn) * math.cos(tilt),
        )
