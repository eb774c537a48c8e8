"""`dq-eigen bag` finds the noise that a recording was made with."""

import textwrap
from pathlib import Path

import numpy as np
import pytest
import yaml
from flights import EPOCH, Flight, off_by

pytest.importorskip("rosbags")

from rosbags.rosbag2 import Writer

from dq_eigen_ros.fleet.messages.cdr import TF_MESSAGE
from dq_eigen_ros.offline.bags.serialization import typestore


def record(sent):
    def make(name, *values):
        return typestore().types[name.replace("/", "/msg/")](*values)

    def transform(reading):
        stamp = make("builtin_interfaces/Time", *divmod(round(reading.stamp * 1e9), 10**9))
        pose = [make(name, *values) for name, values in zip(PARTS, reading.pose, strict=True)]
        header = make("std_msgs/Header", stamp, reading.parent)
        return make(
            "geometry_msgs/TransformStamped",
            header,
            reading.child,
            make("geometry_msgs/Transform", *pose),
        )

    with Writer("run", version=8) as bag:
        topics = {
            t: bag.add_connection(t, TF_MESSAGE, typestore=typestore())
            for t in {m.topic for m in sent}
        }
        for arrival, topic, _, readings in sent:
            data = typestore().serialize_cdr(
                make("tf2_msgs/TFMessage", [*map(transform, readings)]), TF_MESSAGE
            )
            bag.write(topics[topic], round((EPOCH + arrival) * 1e9), data)


def estimated(cli):
    block = cli("bag", "run").out.partition("these parameters:\n")[2]
    Path("p.yaml").write_text(f"/**:\n  ros__parameters:\n{block}")
    return yaml.safe_load(textwrap.dedent(block))


PARTS = ("geometry_msgs/Vector3", "geometry_msgs/Quaternion")
SKEWS = np.linspace(-0.025, 0.025, 8)[[3, 7, 0, 5, 2, 6, 1, 4]]


@pytest.mark.parametrize("grows", [False, True])
def test_sensor_noise(cli, grows):
    record(Flight().sightings(4, noise=lambda d: np.multiply.outer([0.08, 0.02], (d / 4) ** grows)))
    model = estimated(cli)
    assert (model["noise_range"] > 0) == grows
    at_4_m = 4 / model["noise_range"] if grows else 1
    assert model["translation_noise"] * at_4_m == pytest.approx(0.08, rel=0.2)
    assert model["rotation_noise"] * at_4_m == pytest.approx(0.02, rel=0.2)
    assert cli("bag", "run", "--params-file", "p.yaml").code == 0


def test_noise_in_the_plane_alone(cli):
    record(
        Flight(speed=0, weave=0).sightings(
            4, noise=lambda d: np.array([[0.08, 0.08, 0], [0, 0, 0.02]])
        )
    )
    model = estimated(cli)
    assert (model["translation_noise"], model["rotation_noise"]) == pytest.approx(
        (0.08, 0.02), rel=0.2
    )


def test_clocks_despite_a_passing_fault(cli):
    fault = off_by((0, 1, 0), when=lambda frame, t: 2 < t < 2.5)
    record(Flight().sightings(5, 30, stamp=lambda k, t: EPOCH + t + SKEWS[k], fault=fault))
    model = estimated(cli)
    assert model["clock_tolerance"] == pytest.approx(0.05, rel=0.3)
    assert model["translation_noise"] < 0.005
