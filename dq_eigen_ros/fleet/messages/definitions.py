"""Whether a definition of another project's message is the one that `cdr` reads.

Only the fields count: their order, types and names. Packages, bounds, defaults, constants and
comments change no byte.

A topic is refused, with the field that differs, if the installed package or the bag's definition
has other fields. On Jazzy and later, so is one whose publisher announces another type hash. A
message whose bytes do not fit exactly is dropped. That last check is the only one for a bag with no
definitions, as Humble records them, and for the sender's side on Humble or from PX4.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import zip_longest

from .cdr import FOREIGN_TYPES

Struct = tuple[str, list[str]]
"""A message's name without its package, and its fields as in "float32[3] position"."""

# px4_msgs 1.14 to 1.18, vision_msgs 4, motion_capture_tracking 1.0, and mocap4r2_msgs.
_KNOWN = {
    "Time": "int32 sec, uint32 nanosec",
    "Header": "Time stamp, string frame_id",
    "Point": "float64 x, float64 y, float64 z",
    "Vector3": "float64 x, float64 y, float64 z",
    "Quaternion": "float64 x, float64 y, float64 z, float64 w",
    "Pose": "Point position, Quaternion orientation",
    "PoseWithCovariance": "Pose pose, float64[36] covariance",
    "NamedPoseArray": "Header header, NamedPose[] poses",
    "NamedPoseArrayV2": (
        "Header header, uint64 timestamp, LatencyInfo[] latencies, NamedPose[] poses"
    ),
    "LatencyInfo": "string source, uint32 latency",
    "NamedPose": "string name, Pose pose",
    "RigidBodies": "Header header, uint32 frame_number, RigidBody[] rigidbodies",
    "RigidBody": "string rigid_body_name, Marker[] markers, Pose pose",
    "Marker": "int8 id_type, int32 marker_index, string marker_name, Point translation",
    "Detection3DArray": "Header header, Detection3D[] detections",
    "Detection3D": (
        "Header header, ObjectHypothesisWithPose[] results, BoundingBox3D bbox, string id"
    ),
    "ObjectHypothesisWithPose": "ObjectHypothesis hypothesis, PoseWithCovariance pose",
    "ObjectHypothesis": "string class_id, float64 score",
    "BoundingBox3D": "Pose center, Vector3 size",
    "VehicleOdometry": (
        "uint64 timestamp, uint64 timestamp_sample, uint8 pose_frame, float32[3] position, "
        "float32[4] q, uint8 velocity_frame, float32[3] velocity, float32[3] angular_velocity, "
        "float32[3] position_variance, float32[3] orientation_variance, "
        "float32[3] velocity_variance, uint8 reset_counter, int8 quality"
    ),
}
_IDL_NAMES = {
    "float": "float32",
    "double": "float64",
    "long": "int32",
    "unsigned long": "uint32",
    "unsigned long long": "uint64",
}
_IDL_TEXT = re.compile(r'"(?:\\.|[^"\\])*"|//[^\n]*|/\*.*?\*/', re.DOTALL)
_IDL_ANNOTATION = re.compile(r"@\w+\s*(\([^()]*\))?")
_IDL_DECLARATION = re.compile(r"(.*[\s>])(\w+) ?(\[\d+\])?")


def change_in_text(type_name: str, text: str) -> str | None:
    """How the .msg or IDL text that a bag stores differs. None also if there is none."""
    if type_name not in FOREIGN_TYPES or not text.strip():
        return None
    is_idl = re.search(r"^\s*(IDL: |module\s+\w+\s*\{)", text, re.MULTILINE)
    return _change(_idl_structs(text) if is_idl else _msg_structs(type_name, text))


def change_in_fields(messages: Iterable[tuple[str, dict[str, str]]]) -> str | None:
    """The same for message classes, each as its name and `get_fields_and_field_types()`."""
    return _change(
        (name, [f"{_plain_type(kind)} {field}" for field, kind in fields.items()])
        for name, fields in messages
    )


def _change(structs: Iterable[Struct]) -> str | None:
    for name, fields in structs:
        if name not in _KNOWN:
            continue  # it matters only to a message that holds it, and that one differs
        for found, known in zip_longest(fields, _KNOWN[name].split(", "), fillvalue=""):
            if found != known:
                found, known = (f"'{text:.80}'" if text else "no field" for text in (found, known))
                return f"{name} has {found} where {known} is expected"
    return None


def _plain_type(spelling: str) -> str:
    """A type of .msg, IDL or rclpy as .msg has it, without its package and its bounds."""
    spelling = re.sub(r"<=\d+|<\s*\d+\s*>|,\s*\d+\s*(?=>)", "", spelling)
    spelling = re.sub(r"sequence\s*<\s*(.*?)\s*>", r"\1[]", spelling)
    name, bracket, size = re.split("/|::", spelling)[-1].partition("[")
    return _IDL_NAMES.get(name.strip(), name.strip()) + bracket + size


def _msg_structs(type_name: str, text: str) -> Iterator[Struct]:
    parts = [type_name, *re.split(r"^MSG: *(\S+)", text, flags=re.MULTILINE)]
    for name, body in zip(parts[::2], parts[1::2], strict=True):
        lines = (line.partition("#")[0].strip() for line in body.splitlines())
        fields = (line.split() for line in lines if not re.match(r"=|$|\S+\s+\w+\s*=", line))
        yield _plain_type(name), [" ".join([_plain_type(f[0]), *f[1:2]]) for f in fields]


def _idl_structs(text: str) -> Iterator[Struct]:
    text = " ".join(_IDL_ANNOTATION.sub(" ", _IDL_TEXT.sub(" ", text)).split())
    aliases: dict[str, str] = {}

    def declared(declaration: str) -> tuple[str, str]:
        if not (match := _IDL_DECLARATION.fullmatch(declaration.strip())):
            return declaration, ""
        kind = _plain_type(match[1].strip())
        return aliases.get(kind, kind) + (match[3] or ""), match[2]

    for typedef in re.findall(r"\btypedef ([^;]*);", text):
        kind, alias = declared(typedef)
        aliases[alias] = kind
    for name, body in re.findall(r"\bstruct (\w+) ?\{([^}]*)", text):
        yield name, [" ".join(declared(member)) for member in body.split(";") if member.strip()]
