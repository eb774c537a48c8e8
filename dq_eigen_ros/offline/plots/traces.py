"""The agents' paths and the links' lengths over a run, kept in bounded memory."""

from typing import Any

import numpy as np

from ... import algebra
from ...algebra import Floats
from ...formation.analysis import Assessment
from ...formation.faults.fit import nearest_rotation
from ...formation.wording import link_name
from ..text import printable
from ..thinning import Thinned
from .canvas import GREY

MAX_PLACES = 200_000  # of all agents together
MAX_LINKS, MAX_TIMES = 200, 8000
NAMED_LINKS, NAMED_AGENTS = 4, 30


class Trajectories:
    """In their fixed frame or, with no poses, each shape laid as well as it can be on the last."""

    def __init__(self) -> None:
        self._places = Thinned[dict[str, Floats]]()
        self._last: dict[str, Floats] = {}
        self._anchored = False

    def add(self, assessment: Assessment) -> None:
        report = assessment.report
        if assessment.anchors:
            self._anchored = True
            places = {name: np.array(pose[0]) for name, pose in assessment.anchors.items()}
        elif report.links and not self._anchored:
            places = dict(zip(report.agents, algebra.to_pose(assessment.poses)[0], strict=True))
            places = self._last = self._laid({name: places[name] for name in report.components[0]})
        else:
            places = {}
        self._places.add(places, max(MAX_PLACES // max(len(report.agents), 30), 100))

    def _laid(self, places: dict[str, Floats]) -> dict[str, Floats]:
        if len(common := places.keys() & self._last.keys()) < 2:
            return places
        new, old = (np.array([each[name] for name in common]) for each in (places, self._last))
        start, end = new.mean(axis=0), old.mean(axis=0)
        turn = nearest_rotation((old - end).T @ (new - start) + np.diag([0, 0, 1e-3 * old.var()]))
        return {name: end + turn @ (place - start) for name, place in places.items()}

    def draw(self, axes: Any) -> None:
        names = sorted(set().union(*self._places.kept))
        for name in names:
            x, y, _ = np.transpose(
                [each.get(name, np.full(3, np.nan)) for each in self._places.kept]
            )
            (line,), last = axes.plot(x, y, linewidth=0.8), np.flatnonzero(np.isfinite(x))[-1]
            axes.plot(x[last], y[last], "o", color=line.get_color(), markersize=5)
            if len(names) <= NAMED_AGENTS:
                style = {"textcoords": "offset points", "fontsize": 8}
                axes.annotate(printable(name[:24]), (x[last], y[last]), (4, 4), **style)
        view = "from above" if self._anchored else "less the motion of the whole fleet"
        axes.set_title(f"Trajectories, {view}", fontsize=10)
        axes.set(xlabel="x (m)", ylabel="y (m)")
        axes.set_aspect("equal", "datalim")
        axes.margins(0.1)


class LinkLengths:
    """A long run is thinned to each stretch's two extremes, so that swings keep their size."""

    def __init__(self) -> None:
        self._columns: dict[tuple[str, str], int] = {}
        self._times, self._values = np.empty(MAX_TIMES), np.empty((MAX_TIMES, MAX_LINKS + 20))
        self._count = 0

    def __bool__(self) -> bool:
        return bool(self._columns)

    def add(self, time: float, assessment: Assessment) -> None:
        report, lengths = assessment.report, assessment.lengths
        ages = lengths.ages if lengths else np.zeros(1)
        rows = np.full((len(ages), self._values.shape[1]), np.nan)
        for ends, values in (
            zip(lengths.pairs.T.tolist(), lengths.values, strict=True) if lengths else ()
        ):
            pair = report.agents[min(ends)], report.agents[max(ends)]
            room = rows.shape[1] if pair == report.oscillating_agents else MAX_LINKS
            if pair in self._columns or len(self._columns) < room:
                column = self._columns.setdefault(pair, len(self._columns))
                rows[:, column] = np.fmin(rows[:, column], values)
        if self._count + len(rows) > MAX_TIMES:
            self._thin()
        span = slice(self._count, self._count + len(rows))
        self._times[span], self._values[span], self._count = time - ages, rows, span.stop
        if span.start:  # a slow simulator's ages are not those of the bag
            self._times[span] = np.maximum(self._times[span], self._times[span.start - 1])

    def _thin(self) -> None:
        times, values = self._times[: self._count], self._values[: self._count]
        starts = np.unique(times.searchsorted(np.linspace(times[0], times[-1], MAX_TIMES // 4)))
        ends = np.stack(
            [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)], axis=1
        )
        self._count = 2 * len(starts)
        self._values[: self._count] = ends.reshape(self._count, -1)
        self._times[: self._count] = np.repeat(times[starts], 2)

    def draw(self, axes: Any) -> None:
        """The links that have moved most are named."""
        times, values = self._times[: self._count], self._values[: self._count]
        travel = np.nansum(np.diff(values[::4], axis=0) ** 2, axis=0)
        ranked = sorted(self._columns, key=lambda pair: -travel[self._columns[pair]])
        for pair in ranked[NAMED_LINKS:]:
            axes.plot(times, values[:, self._columns[pair]], color=GREY, linewidth=0.4)
        for pair in ranked[:NAMED_LINKS]:
            label = printable(link_name(pair)[:40])
            axes.plot(times, values[:, self._columns[pair]], linewidth=0.9, label=f" {label}")
        axes.set_ylabel("link lengths (m)")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
