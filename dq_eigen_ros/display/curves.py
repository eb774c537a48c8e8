"""A run's figures as curves over time, in bounded memory, and the panels that show them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..algebra import Floats
from ..formation import Settings, Status
from .envelope import Envelope
from .layout import forecast_horizon
from .series import Row

FIELDS = (
    *("algebraic_connectivity", "spectral_radius", "connectivity_rate", "time_to_disconnect"),
    *("gain_margin", "delay_margin", "max_control_period", "oscillation_amplitude", "separation"),
    *("worst_translation_error", "worst_rotation_error", "worst_shape_error"),
    *("worst_attitude_error", "heading_oscillation_amplitude"),
)


class Curve(NamedTuple):
    label: str
    values: Floats
    """NaN where there is none."""
    limit: float | None = None


class Panel(NamedTuple):
    label: str
    """With a line break where a narrow axis needs one."""
    curves: list[Curve]


class Curves:
    def __init__(self, settings: Settings) -> None:
        self.links_checked = False
        """Whether any link was ever checked against others."""
        self._settings = settings
        self._table = Envelope(len(FIELDS))

    @property
    def times(self) -> Floats:
        """Each value holds from its time until the next."""
        return self._table.times

    def add(self, row: Row) -> None:
        if row.status == Status.NO_DATA.name:
            self.interrupt(row.time)
            return
        self.links_checked |= row.checked_links > 0
        has_targets = bool(self._settings.target_formation or self._settings.target_topics)
        meaningful = {
            "oscillation_amplitude": row.oscillation_period > 0,
            "time_to_disconnect": row.time_to_disconnect <= forecast_horizon(self._settings),
            "worst_translation_error": row.checked_links > 0,
            "worst_rotation_error": row.checked_links > 0,
            "worst_shape_error": has_targets,
            "worst_attitude_error": has_targets,
            "heading_oscillation_amplitude": row.heading_oscillation_period > 0,
        }
        values = np.array(
            [[getattr(row, f) if meaningful.get(f, True) else np.nan for f in FIELDS]]
        )
        values[np.isinf(values)] = np.nan
        self._table.add(np.array([row.time]), values)

    def interrupt(self, time: float) -> None:
        """No figure is known from this time until the next report."""
        self._table.add(np.array([time]), np.full((1, len(FIELDS)), np.nan))

    def curve(self, field: str, label: str, limit: float | None = None) -> Curve:
        return Curve(label, self._table.values[:, FIELDS.index(field)], limit)

    def panels(self, worst_link: str = "worst link") -> list[Panel]:
        """The connectivity, and then every panel that has something to show.

        `worst_link` labels the curve of the largest position error.
        """
        first, *others = (
            Panel(label, [curve for curve in curves if np.isfinite(curve.values).any()])
            for label, curves in self._all_panels(worst_link)
        )
        return [first, *(panel for panel in others if panel.curves)]

    def _all_panels(self, worst_link: str) -> Iterator[tuple[str, list[Curve]]]:
        settings, curve = self._settings, self.curve
        connectivity = curve("algebraic_connectivity", "connectivity", settings.min_connectivity)
        yield "connectivity\n(0 = split)", [connectivity]
        swing = curve("oscillation_amplitude", "amplitude", settings.max_oscillation)
        yield "oscillation (m)", [swing]
        limit = settings.max_heading_oscillation
        yield (
            "heading\noscillation (rad)",
            [curve("heading_oscillation_amplitude", "amplitude", limit)],
        )
        if limit := settings.min_separation:
            yield "separation (m)", [curve("separation", "closest two", limit)]
        if settings.weight_sigma:
            yield "connectivity\nrate (1/s)", [curve("connectivity_rate", "connectivity rate")]
        limit = settings.min_time_to_disconnect
        yield "time to\ndisconnect (s)", [curve("time_to_disconnect", "forecast", limit)]
        if settings.control_delay or settings.control_period:
            yield "largest stable gain\n/ gain", [curve("gain_margin", "gain margin", 1.0)]
        else:
            delay = curve("delay_margin", "longest delay")
            period = curve("max_control_period", "longest period")
            yield f"margins (s)\nat gain {settings.gain:g}", [delay, period]
        link = curve("worst_translation_error", worst_link, settings.max_translation_error)
        shape = curve("worst_shape_error", "worst shape error", settings.max_shape_error)
        yield "position\nerror (m)", [link, shape]
        turn = curve("worst_rotation_error", "worst link", settings.max_rotation_error)
        attitude = curve(
            "worst_attitude_error", "worst attitude error", settings.max_attitude_error
        )
        yield "rotation\nerror (rad)", [turn, attitude]
