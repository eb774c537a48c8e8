"""Optional dependencies."""

import importlib
import re
import shlex
import sys
import sysconfig
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np

# What needs each extra, the module that it uses, and the oldest release that will do.
_EXTRAS = {
    "bags": ("Reading bags", "rosbags.rosbag2", "0.11.9"),
    "plot": ("Plotting", "matplotlib", "3.6"),
    "report": ("Writing a report", "plotly.offline", "5.15"),
}


def _numbers(release: str) -> list[int]:
    return [int(part) for part in re.findall("[0-9]+", release)]


def require(extra: str) -> None:
    purpose, module, oldest = _EXTRAS[extra]
    package = module.partition(".")[0]
    try:
        # The package has to load. Its module only has to be there, since loading that can be slow.
        importlib.import_module(package)
        usable = bool(find_spec(module)) and _numbers(version(package)) >= _numbers(oldest)
    except ImportError:
        usable = False
    if not usable:
        command = _install_command(f"{package}>={oldest}")
        raise ValueError(f"{purpose} needs the `{extra}` extra. Add it with: {command}")


def _install_command(requirement: str) -> str:
    """For this interpreter. It keeps NumPy, since ROS and SciPy may be built against that one."""
    options = []
    if sys.prefix == sys.base_prefix:
        options.append("--user")
        if Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists():  # PEP 668
            options.append("--break-system-packages")
    pip = [sys.executable, "-m", "pip", "install"]
    return shlex.join([*pip, *options, requirement, f"numpy=={np.__version__}"])
