"""A report reduced to one row of a time series."""

from typing import NamedTuple

from ..formation.report import Report
from ..formation.wording import link_name


class Row(NamedTuple):
    """The fields are the columns of `--csv`. New ones go at the end."""

    time: float
    status: str
    agents: int
    links: int
    components: int
    algebraic_connectivity: float
    spectral_radius: float
    frustration: float
    convergence_rate: float
    delay_margin: float
    max_control_period: float
    gain_margin: float
    worst_translation_error: float
    worst_rotation_error: float
    worst_shape_error: float
    suspect_links: str
    weakest_cut: str
    reasons: str
    connectivity_rate: float
    time_to_disconnect: float
    checked_links: int
    findings: str
    oscillation_amplitude: float
    oscillation_period: float
    oscillation_growth: float
    separation: float
    time_to_min_separation: float
    worst_attitude_error: float
    heading_oscillation_amplitude: float
    heading_oscillation_period: float
    heading_oscillation_growth: float

    @staticmethod
    def of(time: float, report: Report) -> "Row":
        return Row(
            round(time, 9),
            report.status.name,
            len(report.agents),
            len(report.links),
            len(report.components),
            report.algebraic_connectivity,
            report.spectral_radius,
            report.frustration,
            report.convergence_rate,
            report.delay_margin,
            report.max_control_period,
            report.gain_margin,
            max((link.translation_error for link in report.links), default=0.0),
            max((link.rotation_error for link in report.links), default=0.0),
            max(report.shape_errors.values(), default=0.0),
            ", ".join(link_name(link.agents) for link in report.links if link.suspect),
            ", ".join(report.weakest_cut),
            " ".join(report.reasons),
            report.connectivity_rate,
            report.time_to_disconnect,
            sum(link.verifiable for link in report.links),
            " ".join(dict.fromkeys(each.code for each in report.findings)),
            report.oscillation_amplitude,
            report.oscillation_period,
            report.oscillation_growth,
            report.separation,
            report.time_to_min_separation,
            max(report.attitude_errors.values(), default=0.0),
            report.heading_oscillation_amplitude,
            report.heading_oscillation_period,
            report.heading_oscillation_growth,
        )
