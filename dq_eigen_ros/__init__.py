"""Dual quaternion eigensolver and formation stability monitor."""

# A colcon install replaces this file with the message generator's empty one, so nothing may be
# defined here. The search path is widened so that a checkout or a pip-installed copy does not hide
# the generated `dq_eigen_ros.msg`.
from pkgutil import extend_path

__path__ = extend_path(__path__, __name__)
