"""Whether a definition of another project's message is the one that `cdr` reads.

Only the fields count: their order, types and names. Packages, bounds, defaults, constants and
comments change no byte.

A topic is refused, with the field that differs, if the installed package or the bag's definition
has other fields. On Jazzy and later, so is one whose publisher announces another type hash. A
message whose bytes do not fit exactly is dropped. That last check is the only one for a bag with no
definitions, as Humble records them, and for the sender's side on Humble or from PX4.
"""

from itertools import zip_longest

from .cdr import FOREIGN_TYPES
from .schema import Schema, schema_of_text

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


def change_in_text(type_name: str, text: str) -> str | None:
    """How the .msg or IDL text that a bag stores differs. None also if there is none."""
    if type_name not in FOREIGN_TYPES or not text.strip():
        return None
    return change_in(schema_of_text(type_name, text))


def change_in(schema: Schema) -> str | None:
    """How the fields of one of `cdr.FOREIGN_TYPES` differ from the known ones, if they do."""
    for kind, fields in schema.items():
        if (name := kind.rpartition("/")[2]) not in _KNOWN:
            continue  # it matters only to a message that holds it, and that one differs
        for found, known in zip_longest(map(str, fields), _KNOWN[name].split(", "), fillvalue=""):
            if found != known:
                found, known = (f"'{text:.80}'" if text else "no field" for text in (found, known))
                return f"{name} has {found} where {known} is expected"
    return None
