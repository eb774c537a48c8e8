"""One fleet gives one report, however it is published and in whatever order that arrives."""

import itertools

import fleets
import numpy as np
import pytest
from layouts import LAYOUTS, RADIUS, Feed, anywhere, at, neighbours

from dq_eigen_ros.formation import Status


def random_fleet(rng, split):
    """Robots that each have a neighbour. With `split`, the last two stand 300 m away."""
    while True:
        fleet = {f"robot{k + 1}": anywhere(rng, 2.5) for k in range(rng.integers(4, 8))}
        for name in list(fleet)[-2:] if split else ():
            fleet[name] = at(300) @ fleet[name]
        if all(neighbours(fleet, name) for name in fleet):
            return fleet


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_report(layout):
    statuses = set()
    for seed in range(6):
        rng = np.random.default_rng(seed)
        fleet = random_fleet(rng, split=seed % 3 == 0)
        names, places = list(fleet), [matrix[:3, 3] for matrix in fleet.values()]
        pairs = [
            (i, j)
            for i, j in itertools.combinations(range(len(names)), 2)
            if np.linalg.norm(places[i] - places[j]) <= RADIUS
        ]
        spectrum = np.linalg.eigvalsh(fleets.plain_laplacian(len(names), pairs))
        settings, messages = LAYOUTS[layout](fleet, rng)
        slots = {
            name: (m[:3, 3], fleets.Rotation.from_matrix(m[:3, :3]).as_quat())
            for name, m in fleet.items()
        }

        # The slots show that every pose is right. They also name the agents, so do without too.
        for target in (None, slots):
            feed = Feed(**settings, target_formation=target)
            for k in rng.permutation(len(messages)):
                feed.send(messages[k])
                if seed % 2:
                    feed.report()
            report = feed.report()
            assert report.status == (Status.STABLE if spectrum[1] > 1e-9 else Status.DISCONNECTED)
            assert report.agents == tuple(names)
            assert [link.agents for link in report.links] == [
                (names[i], names[j]) for i, j in pairs
            ]
            assert np.allclose(report.eigenvalues, np.column_stack([spectrum, 0 * spectrum]))
            assert max(link.translation_error + link.rotation_error for link in report.links) < 1e-9
            statuses.add(report.status)
        assert max(report.shape_errors.values()) < 1e-6
    assert statuses == {Status.STABLE, Status.DISCONNECTED}
