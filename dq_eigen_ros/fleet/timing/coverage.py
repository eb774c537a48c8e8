"""That no loop goes unchecked: when each measurement was last searched, and where to search next.

A report's own instant leaves out the links that are slow, late or brief. A loop can be searched up
to the newest sample of whichever of its links is furthest behind, so those are the times to try.

The two directions of a link may be wrong alike, so they check each other only where no longer loop
exists. A search gives no verdict on a link that is over four limits off with no excuse but a long
interpolation. After WAIT_PERIODS of the slowest link without a verdict, and at least LEAST_WAIT s,
the samples are compared as they are. If the loop closes even so, as in a fleet that stands still,
it has passed. If not, it is an `unchecked_loop`.
"""

from collections.abc import Iterator

import numpy as np

from ...formation.faults.examination import examine
from ...formation.findings import finding
from ...formation.graph import Flags
from ...formation.report import Finding
from ...formation.wording import link_name, listing
from ..frames.chains import ChainTable
from .buffer import SLACK
from .instant import Instant
from .loops import NO_LOOP, OWN_PAIR, Search, loops_of, outcome
from .traffic import Traffic

STRIDE = 0.25  # s of new samples that make a measurement due for another search
MAX_TRIED = 12  # times that are considered, per report
FIRST_GAP = 1.6  # s that may be interpolated over between a stream's only two samples
# How long a loop may go without a verdict: in the slowest link's periods, and at least in s.
WAIT_PERIODS, LEAST_WAIT = 1.8, 1.3
ADVISED_PERIODS = 1.5  # of the slowest link, as a `timeout` that leaves room for its jitter


class Coverage:
    def __init__(self) -> None:
        self._table: ChainTable | None = None
        # For each stream of that table: the time of the samples that were last searched, and for
        # how long it has been on a loop without a verdict, which is -inf while it is on none.
        self._searched, self._waited = np.zeros(0), np.zeros(0)

    def begin(self, instant: Instant, now: float, elapsed: float) -> Traffic:
        """Begin a report, `elapsed` s after the last. A stream that has expired is new again."""
        table, fresh = instant.table, instant.streams.aligned.buffer.fresh
        if table is not self._table:
            before, self._table = self._table.row if self._table else {}, table
            rows = [before.get(stream, -1) for stream in table.row]
            self._searched = np.append(self._searched, -np.inf)[rows]
            self._waited = np.append(self._waited, -np.inf)[rows]
        self._searched = np.where(fresh, self._searched, -np.inf)
        traffic = Traffic(instant, now, self.ever_searched)
        waited = np.maximum(self._waited + elapsed, 0)
        self._waited = np.where(traffic.loops > NO_LOOP, waited, -np.inf)
        return traffic

    def note(self, search: Search, traffic: Traffic) -> None:
        """Take in a search. It counts for the measurements that had their best kind of loop."""
        counts = search.loops >= np.maximum(traffic.loops, OWN_PAIR)
        news = counts & (search.time > self._searched)
        self._searched = np.where(news, search.time, self._searched)
        decided = counts & (search.passed | search.failed)
        self._waited = np.where(decided, np.minimum(self._waited, 0), self._waited)

    @property
    def ever_searched(self) -> Flags:
        """The measurements that have been searched since they last became fresh."""
        return self._searched > -np.inf

    def catch_up(self, traffic: Traffic) -> Iterator[tuple[float, Instant]]:
        """Times at which a measurement that is due has a loop, oldest first, with their instants.

        `note` each search before taking the next, since one often does for several.
        """
        instant, aligned = traffic.instant, traffic.instant.streams.aligned
        if traffic.complete:
            return
        buffer, needed = aligned.buffer, np.maximum(traffic.loops, OWN_PAIR)
        brief = np.zeros_like(buffer.fresh)
        brief[instant.measured.streams] = ~traffic.sending[instant.measured.streams]
        wanted = buffer.dynamic & (brief | (traffic.loops > NO_LOOP))
        behind = aligned.newest[buffer.dynamic & (aligned.newest < aligned.common_time)]
        times = np.unique(np.append(behind, aligned.common_time))
        due = wanted & (aligned.newest > self._searched + STRIDE)
        times = times[times > self._searched[due].min(initial=np.inf) + SLACK]
        for time in times[:: len(times) // MAX_TRIED + 1].tolist():
            due = wanted & (aligned.newest > self._searched + STRIDE)
            due &= time > self._searched + SLACK
            if due.any():
                then = instant.at(aligned.at(time, gap=FIRST_GAP * (buffer.counts == 2)))
                if (due & then.streams.known).any() and (due & (loops_of(then) >= needed)).any():
                    yield time, then

    def last_resort(self, traffic: Traffic) -> Search | None:
        """For overdue measurements, a search of the samples as they are, however far apart.

        Loops that close even so are right, as in a fleet that stands still. One that does not
        close may only have moved, so this search does not count for it.
        """
        if not (overdue := self._overdue(traffic)).any():
            return None
        aligned = traffic.instant.streams.aligned
        oldest = aligned.times[aligned.first]
        time = float(max(aligned.newest[overdue].min(), oldest[overdue].max()))
        then = traffic.all_at(aligned.at(time))
        search = outcome(time, then, examine(then.agents, then.edges, then.settings))
        loops = np.where(search.passed, search.loops, NO_LOOP)
        return search._replace(faults=[], loops=loops, failed=np.zeros_like(overdue))

    def findings(self, traffic: Traffic) -> Iterator[Finding]:
        """The loops that have waited too long for a verdict."""
        if not (overdue := self._overdue(traffic)).any():
            return
        agents, timeout = traffic.instant.agents, traffic.instant.settings.timeout
        ends, _, streams, _ = traffic.instant.table.measured(traffic.sending)
        rows = np.flatnonzero(overdue[streams])
        rows = rows[np.argsort(-traffic.periods[streams[rows]].round(1), kind="stable")]
        pairs = [(agents[a], agents[b]) for a, b in np.sort(ends[:, rows], axis=0).T.tolist()]
        period = traffic.periods[overdue].max() or traffic.slowest
        if period > timeout + STRIDE:
            cause = f"Messages come up to {period:.2g} s apart, and expire in between: raise "
            cause += f"timeout to {ADVISED_PERIODS * period:.2g} s, or send them more often."
        else:
            cause = "Their samples are too far apart in time to tell motion from a fault: send "
            cause += "the slowest more often, or measure them at the same moments."
        names = listing([link_name(pair) for pair in dict.fromkeys(pairs)])
        text = f"The loops of the links {names} cannot be checked. {cause}"
        yield finding("unchecked_loop", text, (name for pair in pairs for name in pair))

    def _overdue(self, traffic: Traffic) -> Flags:
        overdue = self._waited > LEAST_WAIT
        if overdue.any():
            overdue &= self._waited > WAIT_PERIODS * traffic.slowest
        return overdue
