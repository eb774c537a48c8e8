"""Whether a frame that robots call by one name is really one frame.

A robot that calls its own starting place `map` appears on that frame's origin. It leaves it as it
moves, and its pose is no more comparable than before. So the doubt stays, unless it leaps away from
there, as when a tracker or a localiser finds it.

The doubt arises when two robots first appeared, at any time, within WANDER of the origin; in `map`
and `odom`, also BAROMETER above or below it; in one tracker's message, within ONE_SPOT. It also
does when one robot leaps onto the origin, two stand on it, or all stand on one spot.

GPS has no origin that a robot could mistake, but simulated autopilots may share one home. So there
the doubt arises when two stand on one spot, anywhere, for more samples than noise could explain.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...algebra import Floats, length
from ...formation.findings import finding
from ...formation.graph import Flags, Ints
from ...formation.neighbours import pairs_within
from ...formation.report import Finding
from ...formation.settings import Settings
from ...formation.wording import listing
from ..frames.chains import ChainTable
from ..frames.names import words
from ..messages.gps import GPS_FRAME
from ..timing.instant import Instant
from .memory import Memory
from .poses import TOP_SPEED, TWO_PLACES, on_tf_static

ONE_SPOT = 0.04  # m; the smallest robots are 0.1 m wide
WANDER = 0.15  # m that a standing robot's own estimate may be off
BAROMETER = 0.5  # m; the same for its height
LEAP, LEAP_SPEED = 0.25, 2.5  # m, and m/s more, that a robot cannot cover from a standstill
GPS_SAMPLES = 4  # in a row that put two vehicles within WANDER and BAROMETER of each other

LEAP_TIME = 0.1  # s between two looks at a pose

# The columns of what is remembered of each pose, and the kinds of doubt.
DOUBT, TIME, LAST, START = 0, 1, slice(2, 5), slice(5, 8)
NONE, BEGAN_THERE, LEAPT_THERE = 0, 1, 2


class OriginWatch:
    def __init__(self) -> None:
        self._memory = Memory([NONE, *[math.nan] * 7])
        self._table: ChainTable | None = None

    def rewind(self) -> None:
        """The clock has jumped, so each robot appears anew, and may be anywhere."""
        self._memory.values[:, TIME] = math.nan

    def update(self, instant: Instant) -> Iterator[Finding]:
        keys, chains, streams = instant.table.origins
        if not keys:
            return
        if instant.table is not self._table:
            self._prepare(instant.table)
        aligned, state = instant.streams.aligned, self._memory.of(keys)
        fresh = chains.all(aligned.buffer.fresh)
        position = chains.product(aligned.poses_of(aligned.last)).position
        if (new := fresh & np.isnan(state[:, TIME])).any():
            first = chains.product(aligned.poses_of(aligned.first)).position
            state[new, LAST] = state[new, START] = first[new]
            state[new, TIME] = aligned.times[aligned.first[streams[new]]]
            state[new & self._is_on_origin(first), DOUBT] = BEGAN_THERE
        for rows in self._samples_to_follow(instant, state, fresh):
            then = chains.product(aligned.poses_of(rows)).position
            self._follow(state, then, aligned.times[rows[streams]], fresh)
        self._follow(state, position, aligned.newest[streams], fresh)

        for frame, rows in self._frames.items():
            here = rows[fresh[rows]]
            if frame == GPS_FRAME:
                yield from _shared_home(instant, state, here, position[here])
                continue
            if len(rows) == 1:
                if (state[here, DOUBT] == LEAPT_THERE).any():
                    yield _moved_origin(keys[rows[0]][1], frame)
                continue
            together = len(here) > 1 and math.sqrt(position[here].var(axis=0).sum()) < ONE_SPOT
            if together and new[here].any():
                state[here, DOUBT] = BEGAN_THERE
            # Nor can two be on the origin, wherever they began.
            crowd = here if together else here[length(position[here]) < ONE_SPOT]
            doubted, leapt = (
                here[state[here, DOUBT] > NONE],
                here[state[here, DOUBT] == LEAPT_THERE],
            )
            for who, least, verb in [
                (crowd, 2, "stand on one spot in"),
                (doubted, 2, "began on one spot in"),
                (leapt, 1, "leapt onto the origin of"),
            ]:
                if len(who) >= least:
                    yield _shared_origin(
                        [keys[row][1] for row in who], verb, frame, instant.settings
                    )
                    break

    def _samples_to_follow(self, instant: Instant, state: Floats, fresh: Flags) -> Iterator[Ints]:
        """Each stream's row of the buffer, at times LEAP_TIME apart since the last call.

        They are left out if no pose has moved far enough for a leap, as is usual.
        """
        (_, chains, streams), aligned = instant.table.origins, instant.streams.aligned
        end = aligned.newest[streams][fresh].max(initial=-math.inf)
        start = max(state[fresh, TIME].min(initial=math.inf), aligned.common_time - aligned.covered)
        if not end - start > 1.5 * LEAP_TIME:  # No time fits well between the two.
            return
        times = np.arange(start + LEAP_TIME, end, LEAP_TIME)
        rows = np.maximum(aligned.passed(times) - 1, aligned.first[:, None])
        path = chains.product(aligned.poses_of(np.column_stack([rows, aligned.last]))).position
        if (length(path - state[:, None, LAST])[fresh] > LEAP).any():
            yield from rows.T

    def _prepare(self, table: ChainTable) -> None:
        """Group the poses by frame, and say for each how near to the origin is on it."""
        keys, _, streams = table.origins
        frames, self._table, self._reach = defaultdict(list), table, np.empty((len(keys), 2))
        for row, ((frame, _), stream) in enumerate(zip(keys, streams, strict=True)):
            frames[frame].append(row)
            if table.roles.used[stream].route.is_named_poses:  # one tracker
                self._reach[row] = ONE_SPOT
            elif frame == GPS_FRAME:
                self._reach[row] = WANDER, BAROMETER
            else:  # in a tracker's `world`, z may be level
                estimated = {"map", "odom"}.intersection(words(frame)) or not frame
                self._reach[row] = WANDER, BAROMETER if estimated else WANDER
        self._frames: dict[str, Ints] = {f: np.array(frames[f]) for f in sorted(frames)}
        self._has_origin = np.array([frame != GPS_FRAME for frame, _ in keys])

    def _is_on_origin(self, position: Floats) -> Flags:
        return self._is_near(position) & self._has_origin

    def _is_near(self, offset: Floats) -> Flags:
        level, height = self._reach.T
        return (np.hypot(offset[:, 0], offset[:, 1]) < level) & (np.abs(offset[:, 2]) < height)

    def _follow(self, state: Floats, position: Floats, time: Floats, fresh: Flags) -> None:
        """Raise the doubt where a pose leaps onto the origin, and end it where one leaps off."""
        elapsed = time - state[:, TIME]
        step = length(position - state[:, LAST]) * fresh
        if (step > LEAP).any():
            on_origin, span = self._is_on_origin(position), np.maximum(elapsed, 0)
            leaving = self._is_near(state[:, LAST] - state[:, START]) & ~on_origin
            state[leaving & (step > LEAP + LEAP_SPEED * span), DOUBT] = NONE
            # One that comes back on the origin has restarted, however long it was silent.
            leaps = step > TWO_PLACES + TOP_SPEED * np.where(np.isinf(span), 0, span)
            # When all leap at once, a simulator has put them back.
            alone = leaps.sum() < fresh.sum()
            state[leaps & on_origin, DOUBT] = LEAPT_THERE if alone else BEGAN_THERE
            state[leaps & on_origin, START] = position[leaps & on_origin]
        state[fresh, LAST], state[fresh, TIME] = position[fresh], time[fresh]
        state[~fresh & ~np.isnan(elapsed), TIME] = -math.inf


def _shared_origin(agents: list[str], verb: str, frame: str, settings: Settings) -> Finding:
    above = "earth" if frame == "world" else "world"
    text = (
        f"{listing(sorted(agents))} {verb} the frame {frame!r}, so each robot seems to have its "
        f"own origin. Say where those lie, as {above} -> <agent>/{frame or 'odom'} "
        f"{on_tf_static(settings)}. If the frame is shared, add shared_origin to ignore."
    )
    return finding("shared_origin", text, agents)


def _shared_home(
    instant: Instant, state: Floats, here: Ints, position: Floats
) -> Iterator[Finding]:
    """`here` are the rows of the fresh fixes. The doubt stays with those that began on the spot."""
    (keys, _, streams), aligned = instant.table.origins, instant.streams.aligned
    crowd = here[:0]
    if len(here) > 1 and (pairs := here[pairs_within(position, WANDER + BAROMETER)]).size:
        rows = aligned.last[streams[pairs]][..., None] - np.arange(GPS_SAMPLES)
        has_enough = (rows[..., -1] >= aligned.first[streams[pairs]]).all(axis=0)
        first, second = aligned.poses_of(np.maximum(rows, 0)).position
        level, height = length((first - second)[..., :2]), np.abs(first - second)[..., 2]
        crowd = np.unique(pairs[:, has_enough & ((level < WANDER) & (height < BAROMETER)).all(1)])
        is_at_start = length(state[crowd, LAST] - state[crowd, START]) < WANDER + BAROMETER
        state[crowd[is_at_start], DOUBT] = BEGAN_THERE
    doubted = here[state[here, DOUBT] > NONE]
    for who, verb in [(crowd, "stand"), (doubted, "began")]:
        if len(agents := sorted(keys[row][1] for row in who)) > 1:
            text = (
                f"{listing(agents)} {verb} on one spot by GPS, as simulated autopilots do that "
                "share one home. Give each its own home, or check that they read different "
                "receivers."
            )
            yield finding("shared_origin", text, agents)
            return


def _moved_origin(agent: str, frame: str) -> Finding:
    text = (
        f"{agent} leapt onto the origin of the frame {frame!r}, so its estimator seems to have "
        "restarted. Say anew where that origin lies, and call ~/reset."
    )
    return finding("shared_origin", text, [agent])
