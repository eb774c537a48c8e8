"""Measurements in, a stability report out. Knows no ROS and no files."""

from .analysis import analyze, laplacian
from .measurement import Measurement, Range
from .report import Finding, Link, Report, Status
from .settings import Settings

__all__ = [
    "Finding",
    "Link",
    "Measurement",
    "Range",
    "Report",
    "Settings",
    "Status",
    "analyze",
    "laplacian",
]
