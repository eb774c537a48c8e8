"""Eigenvalues and eigenvectors of dual quaternion Hermitian matrices. Needs no ROS."""

from .api import eigh, eigvalsh
from .result import EighResult

__all__ = ["EighResult", "eigh", "eigvalsh"]
