"""Eigenvalues and eigenvectors of dual quaternion Hermitian matrices. Needs no ROS."""

from .api import eigh, eigsh, eigvalsh
from .result import EighResult

__all__ = ["EighResult", "eigh", "eigsh", "eigvalsh"]
