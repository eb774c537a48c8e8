"""The agent poses that best fit one component's measurements, by least squares.

Every measurement counts the same here, whatever its weight. A weight is a controller gain, not a
confidence, and a heavy link must not be able to hide its own fault.

That is why the poses do not come from the lowest eigenvector, which follows the weights. The fit
can also leave out a measurement in O(n^2). An error of over TREE_TOLERANCE needs a slower start.
"""

from typing import NamedTuple

import numpy as np

from ... import algebra
from ...algebra import Floats, conjugate, length, quaternion_product
from ...deferred import scipy
from ..graph import Component, Flags, Ints
from ..memo import remembered
from .resistance import network_of

MAX_STEPS = 60
STEP_TOLERANCE = 1e-10  # rad
# With a loop further off than this, a spanning tree may start the fit in a wrong local minimum.
TREE_TOLERANCE = 1.0  # rad

_UNTURNED = np.array([[1.0, 0.0, 0.0, 0.0]])


class _Layout(NamedTuple):
    """What a fit needs of the graph alone."""

    ends: Ints
    """The first agent of each edge, and then the second of each."""
    slots: Ints
    """Where the three components of those agents lie in a flat (n, 3) array."""
    tree_signs: Floats
    """(n - 1, 4): the factors that turn each edge of the tree to point away from agent 0."""
    ancestors: list[Ints]
    """For each agent, the one that is 1, 2, 4 and so on edges nearer to agent 0, or else 0."""


@remembered
def _layout(first: Ints, second: Ints, tree: Ints) -> _Layout:
    ends = np.concatenate([first, second])
    downward = second[tree] == np.arange(1, len(tree) + 1)
    above, ancestors = np.append(0, np.where(downward, first[tree], second[tree])), []
    while above.any():
        ancestors.append(above)
        above = above[above]
    signs = np.where(downward[:, None], 1.0, conjugate(np.ones(4)))
    return _Layout(ends, (ends[:, None] * 3 + [0, 1, 2]).ravel(), signs, ancestors)


class PoseFit:
    """A fit from which single measurements can be left out, each for one solve."""

    def __init__(self, component: Component) -> None:
        self.component = component
        self._size = n = component.size
        self._first, self._second, self._pose, *_ = component.edges
        self._turn = np.ascontiguousarray(self._pose[:, :4])
        # The offset between the two agents as each of them has it, so that neither is favoured.
        offset = algebra.translation_of(self._pose)
        self._offsets = np.concatenate([offset, algebra.rotate(conjugate(self._turn), offset)])
        self._layout = _layout(self._first, self._second, component.tree)

        self.distance = length(offset)
        self.used = np.ones(len(self._first), dtype=bool)
        self._network = network_of(n, self._first, self._second)
        self._changes: list[tuple[float, Floats]] = []  # to its inverse, each of rank one
        self.share = 1.0 - self._network.resistance
        """The part of its own error that each residual keeps: 1 - effective resistance."""

        self._set_rotation(self._along_tree())
        if length(self.rotation_residual).max() > TREE_TOLERANCE:
            self._set_rotation(self._relaxed())
        self.refit()

    @property
    def on_loop(self) -> Flags:
        """Measurements in use that others can check. Their share is at least 1 / n."""
        return self.used & (self.share > 0.5 / self._size)

    @property
    def pair_share(self) -> Floats:
        """As `share`, for each pair's measurements in use taken together; 0 on no further loop."""
        starts = self.component.starts
        count = np.add.reduceat(1.0 * self.used, starts)
        share = 1.0 - count * (1.0 - self.share[starts])
        return share * ((count > 0) & (share > 0.5 / (1 + count * self._size)))

    def toggle(self, edge: int) -> None:
        """Leave a measurement out, or take it back (Sherman and Morrison). Then call `refit`."""
        i, j = self._first[edge], self._second[edge]
        current = np.zeros((self._size, 1))
        current[[i, j], 0] = 1, -1
        potential = self._potentials(current)[:, 0]
        scale = 1.0 / ((1.0 if self.used[edge] else -1.0) - (potential[i] - potential[j]))
        self._changes.append((scale, potential))
        self.share -= scale * (potential[self._first] - potential[self._second]) ** 2
        self.used[edge] = not self.used[edge]

    def refit(self) -> None:
        """Rotations by Gauss-Newton, then positions. Residuals are (m, 3), in the world frame."""
        for _ in range(MAX_STEPS):
            step = self._solve(self.rotation_residual)
            if np.abs(step).max() < STEP_TOLERANCE:
                break
            turn = algebra.from_rotation_vector(step)
            self._set_rotation(quaternion_product(turn, self.rotation))
        ends, count = self._layout.ends, len(self._first)
        offsets = algebra.rotate(self.rotation.take(ends, axis=0), self._offsets)
        offset = 0.5 * (offsets[:count] + offsets[count:])
        self.position = self._solve(offset)
        fitted = self.position.take(ends, axis=0)
        self.translation_residual = offset - (fitted[count:] - fitted[:count])

    def poses(self) -> Floats:
        """(n, 8): `world_from_agent`, in an arbitrary world frame."""
        return algebra.join(self.position, self.rotation)

    def signs(self) -> Floats:
        """For each measurement q, the sign that puts it nearer to the fitted pose than -q."""
        lean = self._misfit[:, 0].copy()
        level = np.flatnonzero(np.abs(lean) < 1e-9)
        if level.size:
            # Exactly half a turn off. The shift along the axis decides, as in the order of dual
            # numbers. Without one, a fixed direction does, so that the sign as sent never counts.
            poses = self.poses()
            misfit = algebra.product(
                algebra.product(poses[self._first[level]], self._pose[level]),
                conjugate(poses[self._second[level]]),
            )
            by_axis = misfit[:, 1:4] @ [1.0, np.e, np.pi]
            lean[level] = np.where(np.abs(misfit[:, 4]) > 1e-8, misfit[:, 4], by_axis)
        return np.where(lean < 0, -1.0, 1.0)

    def _set_rotation(self, rotation: Floats) -> None:
        self.rotation = rotation
        measured = quaternion_product(rotation.take(self._first, axis=0), self._turn)
        self._misfit = quaternion_product(measured, conjugate(rotation).take(self._second, axis=0))
        self.rotation_residual = algebra.rotation_vector(self._misfit)

    def _solve(self, differences: Floats) -> Floats:
        """The (n, 3) values x whose `x[second] - x[first]` best match the (m, 3) differences."""
        flow = (differences * self.used[:, None]).ravel()
        total = np.bincount(self._layout.slots, np.concatenate([-flow, flow]), 3 * self._size)
        return self._potentials(total.reshape(-1, 3))

    def _potentials(self, currents: np.ndarray) -> Floats:
        potentials = self._network.potentials(currents)
        if self._changes:
            scales, vectors = map(np.array, zip(*self._changes, strict=True))
            potentials += (vectors.T * scales) @ (vectors @ currents)
        return potentials

    def _along_tree(self) -> Floats:
        """Rotations chained along the spanning tree, doubling the reach in each pass."""
        turn = self._turn.take(self.component.tree, axis=0) * self._layout.tree_signs
        rotation = np.concatenate([_UNTURNED, turn])
        for above in self._layout.ancestors:
            rotation = quaternion_product(rotation.take(above, axis=0), rotation)
        return rotation

    def _relaxed(self) -> Floats:
        """Rotations from the three lowest eigenvectors of the Laplacian of rotation matrices.

        Matrices have no sign to get wrong, and the result does not depend on a choice of tree.
        """
        n, axes = self._size, np.arange(3)
        rows, columns = np.broadcast_arrays(
            3 * self._first[:, None, None] + axes[:, None], 3 * self._second[:, None, None] + axes
        )
        upper = scipy.sparse.coo_matrix(
            (_matrices(self._turn).ravel(), (rows.ravel(), columns.ravel())), shape=(3 * n, 3 * n)
        )
        degree = scipy.sparse.diags(np.bincount(self._layout.slots) + 1e-9)
        factor = scipy.sparse.linalg.splu((degree - upper - upper.T).tocsc(), "MMD_AT_PLUS_A")
        basis = _matrices(conjugate(self.rotation)).reshape(-1, 3) / np.sqrt(n)
        for _ in range(MAX_STEPS):
            previous, basis = basis, np.linalg.qr(factor.solve(basis))[0]
            if np.abs(basis - previous @ (previous.T @ basis)).max() < 1e-6:
                break
        blocks = basis.reshape(n, 3, 3)
        if np.linalg.det(blocks).sum() < 0:
            blocks = -blocks
        xyzw = scipy.spatial.transform.Rotation.from_matrix(nearest_rotation(blocks)).as_quat()
        return conjugate(xyzw[:, [3, 0, 1, 2]])


def _matrices(rotation: Floats) -> Floats:
    return scipy.spatial.transform.Rotation.from_quat(rotation[:, [1, 2, 3, 0]]).as_matrix()


def nearest_rotation(matrix: Floats) -> Floats:
    """The rotation matrices nearest to (..., 3, 3) matrices."""
    u, _, vt = np.linalg.svd(matrix)
    u[..., 2] *= np.sign(np.linalg.det(u @ vt))[..., None]
    return u @ vt
