"""Files, bags, plots and the command line. Needs no ROS."""

from .reading import read_bag

__all__ = ["read_bag"]
