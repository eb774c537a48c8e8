"""Optional dependencies."""

import importlib
import re
from importlib.metadata import version

# What needs each extra, the module that it uses, and the oldest release that will do.
_EXTRAS = {
    "bags": ("Reading bags", "rosbags.rosbag2", "0.11.9"),
    "plot": ("Plotting", "matplotlib", "3.6"),
}


def _numbers(release: str) -> list[int]:
    return [int(part) for part in re.findall("[0-9]+", release)]


def require(extra: str) -> None:
    purpose, module, oldest = _EXTRAS[extra]
    package = module.partition(".")[0]
    try:
        importlib.import_module(module)
        usable = _numbers(version(package)) >= _numbers(oldest)
    except ImportError:
        usable = False
    if not usable:
        raise ValueError(
            f"{purpose} needs the `{extra}` extra: run pip install '.[{extra}]' in a clone of "
            f"dq_eigen_ros, or pip install '{package}>={oldest}'."
        )
