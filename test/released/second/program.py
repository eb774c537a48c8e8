"""A program that uses every public name of this release."""

import numpy as np

from dq_eigen_ros.algebra import conjugate, from_pose, product, to_pose
from dq_eigen_ros.formation import Link, Measurement, Report, Settings, Status, analyze
from dq_eigen_ros.solver import EighResult, eigh, eigsh, eigvalsh

pose = from_pose((1, 2, 3), (0, 0, 1, 0))
assert np.allclose(to_pose(product(pose, pose))[0], (0, 0, 6))

matrix = np.zeros((2, 2, 8))
matrix[0, 0, 0], matrix[1, 1, 0], matrix[0, 1], matrix[1, 0] = 1, 1, -pose, -conjugate(pose)
result = eigh(matrix, method="lapack")
assert isinstance(result, EighResult) and result.converged and result.method == "lapack"
assert result.eigenvectors.shape == (2, 2, 8)
assert np.allclose(result.eigenvalues, [[0, 0], [2, 0]])
assert np.allclose(eigvalsh(matrix), result.eigenvalues)
assert np.allclose(eigsh(matrix, k=1, which="highest").eigenvalues, [[2, 0]])

chain = [Measurement("a", "b", (1, 0, 0)), Measurement("b", "c", (2, 0, 0), range_rate=0.5)]
report = analyze(chain, Settings(sensing_radius=3, min_time_to_disconnect=5, leaders=["a"]))
assert report.status == Status.DEGRADED and isinstance(report.reasons[0], str)
assert report.links[0] == Link(("a", "b"), 0.0, 0.0, False, False)
assert np.isclose(report.time_to_disconnect, 2) and report.cut_off_agents == ("c",)
assert np.allclose(report.modes, [(3 - 5**0.5) / 2, (3 + 5**0.5) / 2])
assert analyze(chain).status == Status.STABLE and analyze(chain).reasons == ()
assert Report(status=Status.STABLE, reasons=()).agents == ()
