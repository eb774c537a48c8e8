"""Messages of made-up and foreign types, serialised by rosbags from their .msg text."""

import numpy as np
from rosbags import rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

STORE, EPOCH = get_typestore(Stores.ROS2_JAZZY), 1_700_000_000
VECTORS = "float32[3] position, float32[3] velocity, float32[3] acceleration, float32[3] jerk"
for name, fields in {
    "radio_msgs/Node": "uint8 id, float32 dis, float32 rssi",
    "radio_msgs/Frame": "uint8 id, uint32 local_time, Node[] nodes",
    "lab_msgs/Nothing": "",
    "lab_msgs/Pose": "bool valid, Nothing spare, string name, geometry_msgs/PoseStamped where",
    "lab_msgs/Poses": "std_msgs/Header header, int16[] flags, string[2] notes, Pose[] seen",
    "lab_msgs/Markers": "std_msgs/Header header, int64[] marker_ids, geometry_msgs/Pose[] poses",
    "lab_msgs/Packet": "float32 range, float32 horizontal_bearing, float32 vertical, uint8[] data",
    "lab_msgs/Packets": "Packet[] packets",
    "lab_msgs/Swarm": "builtin_interfaces/Time stamp, radio_msgs/Frame[] frames",
    "lab_msgs/Sighting": "string target, float64[3] ned, float32[4] distances",
    "lab_msgs/Drive": "float32 vx, float32 vy",
    "crazyflie_interfaces/Hover": (
        "std_msgs/Header header, float32 vx, float32 vy, float32 yaw_rate, float32 z_distance"
    ),
    "crazyflie_interfaces/FullState": (
        "std_msgs/Header header, geometry_msgs/Pose pose, geometry_msgs/Twist twist, "
        "geometry_msgs/Vector3 acc"
    ),
    "mavros_msgs/PositionTarget": (
        "std_msgs/Header header, uint8 coordinate_frame, uint16 type_mask, "
        "geometry_msgs/Point position, geometry_msgs/Vector3 velocity, "
        "geometry_msgs/Vector3 acceleration_or_force, float32 yaw, float32 yaw_rate"
    ),
    "px4_msgs/TrajectorySetpoint": f"uint64 timestamp, {VECTORS}, float32 yaw, float32 yawspeed",
    "geographic_msgs/GeoPoint": "float64 latitude, float64 longitude, float64 altitude",
    "geographic_msgs/GeoPose": "GeoPoint position, geometry_msgs/Quaternion orientation",
    "geographic_msgs/GeoPoseStamped": "std_msgs/Header header, GeoPose pose",
}.items():
    STORE.register(get_types_from_msg(fields.replace(", ", "\n"), name.replace("/", "/msg/")))


def make(name, *fields):
    """A bare name is one of geometry_msgs."""
    name = name.replace("/", "/msg/") if "/" in name else f"geometry_msgs/msg/{name}"
    return STORE.types[name](*fields)


def serialised(message, **options):
    return bytes(STORE.serialize_cdr(message, message.__msgtype__, **options))


def definition(type_name):
    return STORE.generate_msgdef(type_name, ros_version=2)[0]


def header(time, frame=""):
    stamp = make("builtin_interfaces/Time", *divmod(EPOCH * 10**9 + round(time * 1e9), 10**9))
    return make("std_msgs/Header", stamp, frame)


def turned(yaw):
    return make("Quaternion", *Rotation.from_euler("z", yaw).as_quat())


def pose(position, yaw=0.0):
    return make("Pose", make("Point", *map(float, position)), turned(yaw))


def range_of(time, distance, frame="", limits=(0.0, 0.0)):
    return make("sensor_msgs/Range", header(time, frame), 0, 0.0, *limits, distance, 0.0)


def radio(own, distances):
    nodes = [make("radio_msgs/Node", k, distance, -80.0) for k, distance in distances.items()]
    return make("radio_msgs/Frame", own, 0, nodes)


def px4_setpoint(position=(np.nan,) * 3, velocity=(np.nan,) * 3, yaw=np.nan, yawspeed=np.nan):
    vectors = np.float32([position, velocity, [np.nan] * 3, [np.nan] * 3])
    return make("px4_msgs/TrajectorySetpoint", 1, *vectors, yaw, yawspeed)


def write(path, rows):
    """Each row is the time of recording, the topic and the message."""
    with rosbag2.Writer(path, version=8) as bag:
        topics = {}
        for time, topic, message in sorted(rows, key=lambda row: row[0]):
            if topic not in topics:
                topics[topic] = bag.add_connection(topic, message.__msgtype__, typestore=STORE)
            bag.write(topics[topic], EPOCH * 10**9 + round(time * 1e9), serialised(message))
    return path
