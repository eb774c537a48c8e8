"""Every setting, defined once. ROS parameters and command-line flags are made from these fields."""

import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import Field, dataclass, field, fields
from itertools import dropwhile
from operator import attrgetter
from typing import Any

import numpy as np

from ..solver.limits import MAX_SIZE
from ..solver.options import STARTS
from .findings import check_ignorable
from .measurement import Pose, checked_name, checked_pose
from .message_fields import ROW_SEPARATOR, parse_row

CONSENSUS, UNKNOWN = "consensus", "unknown"
DISTANCE_LAWS = DISTANCE, SQUARED_DISTANCE = ("distance", "squared_distance")
LAWS = (CONSENSUS, *DISTANCE_LAWS, UNKNOWN)
# The highest power of s in a response. No recording supports more, and higher powers overflow.
MAX_RESPONSE_ORDER = 8
MAX_COEFFICIENT = 1e12  # A coefficient that is not 0 lies between its inverse and this.
_controller_of = attrgetter(
    *("gain", "control_law", "control_order", "response_time"),
    *("response_numerator", "response_denominator", "velocity_gain", "integral_gain", "slot_gain"),
    *("directed", "leaders", "normalize", "weight_sigma"),
)


def link_ends(link: str) -> tuple[str, str]:
    """The two agents of an entry of `links`."""
    ends = [end.strip() for end in link.split(":")]
    if len(ends) != 2 or not all(ends) or ends[0] == ends[1]:
        raise ValueError(f"expected two different agents, as in 'a:b', got {link!r}")
    return ends[0], ends[1]


def check_pattern(text: str) -> None:
    plain = text.replace("{agent}", "x").replace("{target}", "x").replace("*", "x")
    if not re.fullmatch(r"/?\w+(/\w+)*", plain, re.ASCII) or text.count("{agent}") > 1:
        raise ValueError(
            f"{text!r} is no topic pattern: expected a topic name, with *, ** or one {{agent}}"
        )
    if text.count("{target}") > text.count("{agent}"):
        raise ValueError(f"{text!r} needs one {{agent}} for the observer, and one {{target}}")


def _check_pattern_of_one(text: str) -> None:
    check_pattern(text)
    if "{target}" in text:
        raise ValueError(f"{text!r} has a {{target}}, so it belongs in relative_pose_topics")


def _number(default: float, low: float, high: float, doc: str, scope: str = "analysis") -> Any:
    return field(default=default, metadata={"doc": doc, "range": (low, high), "scope": scope})


def _flag(doc: str, scope: str = "analysis") -> Any:
    return field(default=False, metadata={"doc": doc, "scope": scope})


def _choice(choices: tuple[str, ...], doc: str) -> Any:
    metadata = {"doc": f"{doc}: {', '.join(choices)}", "choices": choices, "scope": "analysis"}
    return field(default=choices[0], metadata=metadata)


def _names(
    default: tuple[str, ...], check: Callable[[str], object], doc: str, scope: str = "analysis"
) -> Any:
    return field(default=default, metadata={"doc": doc, "check": check, "scope": scope})


def _polynomial(doc: str) -> Any:
    return field(default=(1.0,), metadata={"doc": doc, "polynomial": True, "scope": "analysis"})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The controller, the alarm limits and the inputs. A bad value is a ValueError.

    `analyze` reads the fields up to `agents`. The rest steer the node and the reading of bags.
    `target_formation` maps agent names to `(translation, rotation_xyzw)` or to a translation.
    """

    gain: float = _number(1.0, 1e-9, 1e9, "Gain on position errors, in 1/s; for order 2, in 1/s^2")
    control_delay: float = _number(0.0, 0.0, 1e6, "Delay of the control loop, in s")
    control_period: float = _number(
        0.0, 0.0, 1e6, "Sampling period of the controller, in s; 0 for continuous control"
    )
    fractional_delay: bool = _flag("Order 1: do not round control_delay up to whole periods")
    directed: bool = _flag("An observer listens to its target, and not the other way too")
    leaders: Sequence[str] = _names(
        (), lambda name: checked_name(name, "a leader"), "Agents that listen to nobody"
    )
    normalize: bool = _flag("Each agent divides its command by the sum of its weights")
    control_order: int = _number(1, 1, 2, "1 if the command is a velocity, 2 if an acceleration")
    response_time: float = _number(0.0, 0.0, 1e6, "Order 1: lag of the velocity loop, in s")
    velocity_gain: float = _number(0.0, 0.0, 1e9, "Gain on relative velocities")
    integral_gain: float = _number(0.0, 0.0, 1e9, "Gain on the integral of position errors")
    slot_gain: float = _number(0.0, -1e9, 1e9, "Gain that pulls each robot to its own slot")
    rotation_gain: float = _number(
        0.0, 0.0, 1e9, "Gain of a consensus on the attitudes, in 1/s; 0 for none"
    )
    damping: float = _number(0.0, 0.0, 1e9, "Order 2: damping of a robot's own velocity, in 1/s")
    response_numerator: Sequence[float] = _polynomial(
        "Numerator of the response from a command to the velocity, highest power of s first"
    )
    response_denominator: Sequence[float] = _polynomial(
        "Denominator of that response, highest power of s first"
    )
    control_law: str = _choice(LAWS, "The control law")
    planar: bool = _flag("Under a distance law, the robots move in a plane")
    min_connectivity: float = _number(
        0.01, 0.0, 1e9, "An algebraic connectivity under this is DEGRADED"
    )
    weight_sigma: float = _number(
        0.0, 0.0, 1e9, "If over 0, a link of length d weighs exp(-d^2 / (2 sigma^2)) as much, in m"
    )
    sensing_radius: float = _number(
        0.0, 0.0, 1e9, "Links break at this distance, and poses within it are linked, in m"
    )
    min_time_to_disconnect: float = _number(
        0.0, 0.0, 1e9, "A split that is forecast sooner than this is DEGRADED, in s"
    )
    max_translation_error: float = _number(
        0.2, 1e-6, 1e9, "A link that is further off than this is suspect, in m"
    )
    max_rotation_error: float = _number(
        0.1, 1e-6, 1e9, "A link that is turned further than this is suspect, in rad"
    )
    translation_noise: float = _number(
        0.0, 0.0, 1e6, "Standard deviation of a measured position on each axis, in m"
    )
    rotation_noise: float = _number(
        0.0, 0.0, 1e6, "Standard deviation of a measured rotation about each axis, in rad"
    )
    noise_range: float = _number(
        0.0, 0.0, 1e9, "Range at which the noise holds, and with which it grows, in m; 0 for any"
    )
    max_shape_error: float = _number(
        0.5, 1e-6, 1e9, "An agent further than this from its slot is DEGRADED, in m"
    )
    max_attitude_error: float = _number(
        0.0, 0.0, 1e9, "An agent turned further from its target is DEGRADED, in rad; 0 for off"
    )
    min_separation: float = _number(
        0.0, 0.0, 1e9, "Any two agents that come closer than this are DEGRADED, in m"
    )
    ignore: Sequence[str] = _names(
        (), check_ignorable, "Codes of findings that stay listed, but do not touch the status"
    )
    target_formation: Mapping[str, Any] | None = field(
        default=None,
        metadata={"doc": "YAML file with the slot of each agent", "scope": "analysis"},
    )
    positions_only: bool = _flag("Ignore the orientations of the relative measurements")
    solver_start: str = _choice(STARTS, "The basis that the solver rotates from")
    inactive_agents: Sequence[str] = _names(
        (),
        lambda name: checked_name(name, "an agent"),
        "Agents that are out of the formation for now, whatever else names them",
    )
    agents: Sequence[str] = _names(
        (),
        lambda name: checked_name(name, "an agent"),
        "Agents that belong to the formation, heard from or not",
    )

    relative_pose_topics: Sequence[str] = _names(
        ("/relative_poses", "/*/relative_poses"),
        check_pattern,
        "Patterns of the topics that carry relative poses, positions or ranges",
        "stream",
    )
    pose_topics: Sequence[str] = _names(
        (),
        _check_pattern_of_one,
        "Patterns of the topics that carry poses in a fixed frame",
        "stream",
    )
    target_topics: Sequence[str] = _names(
        (),
        _check_pattern_of_one,
        "Patterns of the topics that say where each robot should be",
        "stream",
    )
    tf_topics: Sequence[str] = _names(
        ("/tf_static", "/*/tf_static"),
        _check_pattern_of_one,
        "Patterns of the topics that carry mounts and origins; add /tf for those that move",
        "stream",
    )
    message_fields: Sequence[str] = field(
        default=(),
        metadata={
            "doc": "For each message type of your own, a row that says where it holds what",
            "check": parse_row,
            "separator": ROW_SEPARATOR,
            "scope": "stream",
        },
    )
    fixed_frames: Sequence[str] = _names(
        ("earth", "map", "odom", "world", "mocap", "optitrack", "qualisys", "vicon"),
        lambda name: checked_name(name, "a frame"),
        "Frames that belong to no robot",
        "stream",
    )
    base_frames: Sequence[str] = _names(
        ("base_link", "base_footprint"),
        lambda name: checked_name(name, "a frame"),
        "Frames that stand for a whole robot, with any prefix",
        "stream",
    )
    only_agents: bool = _flag("Drop every name that is not listed in agents", "stream")
    links: Sequence[str] = _names(
        (), link_ends, "Agents of pose_topics that are always linked, each pair as a:b", "stream"
    )
    rate: float = _number(10.0, 0.01, 1000.0, "Reports per second, in Hz", "stream")
    timeout: float = _number(
        1.0, 1e-3, 1e6, "A measurement expires this long after it arrived, in s", "stream"
    )
    clock_tolerance: float = _number(
        0.01, 0.0, 1e6, "How far the robots' clocks may differ, in s", "stream"
    )
    max_oscillation: float = _number(
        0.1, 1e-6, 1e9, "An oscillation with a larger amplitude is an alarm, in m", "stream"
    )
    max_heading_oscillation: float = _number(
        0.2, 1e-6, 1e9, "A swing in heading with a larger amplitude is an alarm, in rad", "stream"
    )
    forget_after: float = _number(
        0.0, 0.0, 1e9, "A silent agent is forgotten after this long, in s; 0 for never", "stream"
    )
    max_distance: float = _number(
        1e4, 1e-6, 1e9, "A relative pose longer than this is dropped, in m", "stream"
    )
    max_agents: int = _number(1000, 2, MAX_SIZE, "New names are refused past this count", "stream")

    def __post_init__(self) -> None:
        for setting in fields(self):
            try:
                value = _checked(setting, getattr(self, setting.name))
            except ValueError as error:
                raise ValueError(f"{setting.name}: {error}") from None
            object.__setattr__(self, setting.name, value)
        self._check_controller()

    def _check_controller(self) -> None:
        """Refuse what could only be judged as some other controller."""
        if self.damping and self.control_order == 1:
            raise ValueError("damping: it acts on accelerations, so set control_order to 2")
        if self.response_time and self.control_order == 2:
            raise ValueError(
                "response_time: with control_order 2 that is a third-order loop; declare it with "
                "response_denominator in place of both"
            )
        if has_response(self) and (self.response_time or self.control_order == 2):
            name = "response_time" if self.response_time else "control_order"
            raise ValueError(
                f"{name}: response_numerator and response_denominator already describe the robot's "
                "whole response; give one or the other"
            )
        if len(self.response_numerator) > len(self.response_denominator):
            raise ValueError(
                "response_numerator: it has a higher power of s than response_denominator, so the "
                "robot would jump"
            )
        poles = np.roots(self.response_denominator)
        if (poles[poles != 0].real >= -1e-9 * np.abs(poles[poles != 0])).any():
            raise ValueError(
                "response_denominator: a robot with this response would swing or run away by "
                "itself; check the signs, and put the highest power of s first"
            )
        if self.directed and self.control_law in DISTANCE_LAWS:
            raise ValueError(
                f"directed: under control_law {self.control_law}, one-way links can lose a shape "
                "that is rigid, and that cannot be judged"
            )


def declares_controller(settings: Settings) -> bool:
    """Whether any setting of the position loop's law differs from its default."""
    return _controller_of(settings) != _controller_of(Settings)


def active_leaders(settings: Settings) -> list[str]:
    return [name for name in settings.leaders if name not in settings.inactive_agents]


def has_response(settings: Settings) -> bool:
    """Whether the robot's response is declared as a transfer function."""
    return (settings.response_numerator, settings.response_denominator) != ((1.0,), (1.0,))


def _checked_polynomial(value: Any) -> tuple[float, ...]:
    """The coefficients without leading zeros. One number stands for a list of one."""
    is_list = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    coefficients = list(value) if is_list else [value]
    for each in coefficients:
        is_number = isinstance(each, numbers.Real) and not isinstance(each, bool)
        if not is_number or (each and not 1 / MAX_COEFFICIENT <= abs(each) <= MAX_COEFFICIENT):
            raise ValueError(
                f"expected numbers that are 0 or of a size from {1 / MAX_COEFFICIENT:g} to "
                f"{MAX_COEFFICIENT:g}, got {each!r:.80}"
            )
    polynomial = tuple(dropwhile(lambda each: each == 0, map(float, coefficients)))
    if not 0 < len(polynomial) <= MAX_RESPONSE_ORDER + 1:
        raise ValueError(
            f"expected 1 to {MAX_RESPONSE_ORDER + 1} coefficients that are not all 0, "
            f"got {value!r:.80}"
        )
    return polynomial


def _checked(setting: Field[Any], value: Any) -> Any:
    if "polynomial" in setting.metadata:
        return _checked_polynomial(value)
    if "range" in setting.metadata:
        low, high = setting.metadata["range"]
        whole = isinstance(setting.default, int)
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (is_number and low <= value <= high) or (whole and value != int(value)):
            kind = "a whole number" if whole else "a number"
            raise ValueError(f"expected {kind} from {low:g} to {high:g}, got {value!r}")
        return int(value) if whole else float(value)
    if isinstance(setting.default, bool):
        if not isinstance(value, bool | np.bool_):
            raise ValueError(f"expected true or false, got {value!r:.80}")
        return bool(value)
    if "choices" in setting.metadata:
        if not isinstance(value, str) or value not in setting.metadata["choices"]:
            raise ValueError(
                f"expected one of {', '.join(setting.metadata['choices'])}, got {value!r:.80}"
            )
        return value
    if "check" in setting.metadata:
        is_list = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
        names = tuple(value) if is_list else (value,)
        for name in names:
            if not isinstance(name, str):
                raise ValueError(f"expected text, got {name!r}; put it in quotes")
        # ROS cannot carry an empty list, so users write [""].
        names = tuple(name for name in names if name)
        for name in names:
            setting.metadata["check"](name)
        return names
    if value is None:
        return None
    if not isinstance(value, Mapping) or len(value) < 2:
        raise ValueError(f"expected a mapping of two or more agents to poses, got {value!r:.80}")
    return {checked_name(name, "an agent"): _slot(name, slot) for name, slot in value.items()}


def _slot(name: str, slot: Any) -> Pose:
    has_rotation = isinstance(slot, Sequence) and len(slot) == 2 and not np.isscalar(slot[1])
    try:
        return checked_pose(*slot) if has_rotation else checked_pose(slot, (0, 0, 0, 1))
    except ValueError as error:
        raise ValueError(f"agent {name!r}: {error}") from None
