"""Optional dependencies."""

import importlib

_MODULES = {"bags": ("rosbags.rosbag2", "Reading bags"), "plot": ("matplotlib", "Plotting")}
_REQUIREMENTS = {"bags": "rosbags>=0.11.9", "plot": "matplotlib>=3.7"}


def require(extra: str) -> None:
    module, purpose = _MODULES[extra]
    try:
        importlib.import_module(module)
    except ImportError:
        raise ValueError(
            f"{purpose} needs the `{extra}` extra: run pip install '.[{extra}]' in a clone of "
            f"dq_eigen_ros, or pip install '{_REQUIREMENTS[extra]}'."
        ) from None
