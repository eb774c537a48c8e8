"""A program that uses the public names that this release added."""

import math

import numpy as np

from dq_eigen_ros.algebra import conjugate_transpose, from_pose, matmul, normalize
from dq_eigen_ros.formation import Finding, Measurement, Settings, Status, analyze, laplacian
from dq_eigen_ros.solver import eigh

chain = [Measurement("a", "b", (1, 0, 0)), Measurement("b", "c", (2, 0, 0), range_rate=-0.5)]
agents, matrix = laplacian(chain)
values, vectors = eigh(matrix)
assert list(agents) == ["a", "b", "c"] and np.allclose(values[:, 0], [0, 1, 3])
assert np.allclose(matmul(conjugate_transpose(vectors), vectors)[..., 0], np.eye(3))
pose = from_pose((1, 2, 3), (0, 0, 0, 1))
assert np.allclose(normalize(3 * pose), pose)

report = analyze(chain, Settings(min_separation=1.5))
(found,) = report.findings
assert isinstance(found, Finding) and found.text == report.reasons[0]
assert (found.code, found.status, found.agents) == ("too_close", Status.DEGRADED, ("a", "b"))
assert math.isclose(report.separation, 1) and report.closest_pair == ("a", "b")
assert report.oscillation_amplitude == 0 and report.oscillating_agents == ()

report = analyze(chain, Settings(min_separation=1.5, ignore=["too_close"]))
assert report.status == Status.STABLE and all(isinstance(t, str) for t in report.assumptions)
assert math.isclose(analyze(chain, Settings(min_separation=0.5)).time_to_min_separation, 3)
