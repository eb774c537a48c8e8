"""Robots that were level with the others, and now lie on their side or their back.

Level is where the vertical axes of most robots point, so no frame has to have z up, and a formation
may roll as a whole. A robot that never was level, such as one whose body frame is upside down, is
not judged. Nor is one whose target asks it to tilt, until it is level again.
"""

from collections.abc import Iterator

import numpy as np

from ... import algebra
from ...algebra import Floats, length
from ...formation.faults.examination import Examination
from ...formation.findings import finding
from ...formation.graph import Flags
from ...formation.intent import Intent
from ...formation.report import Finding
from ...formation.vertical import Y, Z, may_have_y_up
from ...formation.wording import listing
from ..timing.instant import Instant

LEVEL = 0.5  # rad from the others, within which a robot is level
TIPPED = 1.2  # rad. A drone that banks this far needs nearly three times its weight to stay up.
LASTING = 0.7  # s for which a robot has to be tilted so far. A flip is over sooner.
MAX_VOTERS = 32  # robots that say where up is. The work grows with the square of their number.


class TiltWatch:
    def __init__(self) -> None:
        self._were_level: set[str] = set()
        self._tilted: dict[str, tuple[float, float]] = {}  # since when, and by what angle now
        self._axes = [Z]  # of the bodies, that may be the vertical one
        self._level: tuple[str, Floats] | None = None  # a fixed frame, and those axes in it
        self._time = 0.0

    @property
    def is_alert(self) -> bool:
        return bool(self._tilted)

    def update(
        self, instant: Instant, examination: Examination, intent: Intent, time: float
    ) -> None:
        self._time, agents = time, set(instant.agents)
        self._were_level &= agents
        self._tilted = {name: each for name, each in self._tilted.items() if name in agents}
        members = examination.graph.components[0].members.tolist()
        rows = [k for k in members if instant.agents[k] not in intent.unoriented]
        rows = [k for k in rows if k not in examination.unoriented]
        if len(rows) < 2:
            return
        names, poses = [instant.agents[k] for k in rows], examination.poses[rows]
        if not self._were_level:
            self._axes, self._level = [Z, Y] if may_have_y_up(poses) else [Z], None
        tilts = self._tilts(instant, names, poses)
        is_tilted = bool(self._tilted) or (tilts > LEVEL).any()
        asked = self._asked_to_tilt(intent) if is_tilted else set()
        for name, tilt in zip(names, tilts.tolist(), strict=True):
            if tilt < LEVEL:
                self._were_level.add(name)
            elif name in asked:
                self._were_level.discard(name)
            since, _ = self._tilted.pop(name, (time, 0.0))
            has_tipped = time - since >= LASTING
            if name in self._were_level and tilt > (LEVEL if has_tipped else TIPPED):
                self._tilted[name] = since, tilt

    def findings(self) -> Iterator[Finding]:
        tilts = {n: tilt for n, (t, tilt) in self._tilted.items() if self._time - t >= LASTING}
        if tilts:
            angles = listing([f"{name} by {tilts[name]:.1f} rad" for name in sorted(tilts)])
            yield finding("tipped_over", f"Tipped over, against the others: {angles}.", tilts)

    def _tilts(self, instant: Instant, names: list[str], poses: Floats) -> Floats:
        """Each robot's angle from level. If two axes may be the vertical, the smaller counts."""
        ups = algebra.rotate(poses[:, :4], np.array(self._axes)[:, None])
        voters = np.array([name in self._were_level and name not in self._tilted for name in names])
        frame = next(iter(instant.located)) if instant.known_poses is not None else None
        before = self._level[1] if self._level and self._level[0] == frame else None
        if before is None or not self._tilted:  # Those that fall later do not become the level.
            earlier = [None] * len(ups) if before is None else before
            before = np.array([_level(*each, voters) for each in zip(ups, earlier, strict=True)])
        self._level = None if frame is None else (frame, before)
        return _angles(ups, before[:, None]).min(axis=0)

    def _asked_to_tilt(self, intent: Intent) -> set[str]:
        agents, poses, oriented = intent.targets
        if not oriented.any():
            return set()
        ups = algebra.rotate(poses[:, :4], np.array(self._axes)[:, None])
        levels = np.array([_level(each, None, oriented) for each in ups])
        is_asked = oriented & (_angles(ups, levels[:, None]).min(axis=0) > LEVEL)
        # Of targets that are split evenly, nothing says which half is the level one.
        is_split = 2 * is_asked.sum() >= oriented.sum()
        return {name for name, asked in zip(agents, is_asked, strict=True) if asked or is_split}


def _angles(first: Floats, second: Floats) -> Floats:
    return np.arccos(np.clip((first * second).sum(axis=-1), -1, 1))


def _level(ups: Floats, earlier: Floats | None, voters: Flags) -> Floats:
    """The mean of the voters' axes around the one that is nearest to all. All vote if none may.

    The `earlier` level has half a vote, which decides between two robots.
    """
    votes = ups[voters] if voters.any() else ups
    votes = votes[:: -(-len(votes) // MAX_VOTERS)]
    apart = _angles(votes[:, None], votes)
    score = apart.sum(axis=1) + (0 if earlier is None else _angles(votes, earlier) / 2)
    mean = votes[apart[score.argmin()] < LEVEL].sum(axis=0)
    return mean / length(mean)
