"""No loop goes unchecked in silence, whatever the rates and the phases of its links."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from flights import EPOCH, Flight, suspects
from layouts import TF_MESSAGE, Feed, Transform

from dq_eigen_ros.formation import Status

# The links, as observer and target, and those that are named alone if they are wrong.
GRAPHS = {
    "triangle": ("ab bc ca", ""),
    "ring": ("ab bc cg gf fe ea", ""),
    "two teams": ("ab be ea cd dg gc bc eg", ""),
    "complete": ("ab be ef fa ae bf", "ab be ef fa ae bf"),
    "wheel": ("ba bc bg bf be ae ef fg gc ca", "ba bc bg bf be ae ef fg gc ca"),
    "both ways": ("ab ba bf fb fe ef ea ae", "ab ba bf fb fe ef ea ae"),
    "with a tail": ("ab bf fe ea af bc", "af"),
}
EVENTS = ("clock back", "clock forward", "new settings", "reset")
SETTINGS = ({}, {}, {"timeout": 3.0}, {"rate": 2.0}, {"rate": 1.0, "timeout": 2.0}, {"rate": 20.0})
STILL = Flight(speed=0, yaw_rate=0)


@dataclass
class Run:
    """A fleet in which each link has its own rate and phase. Times are the robots', in s."""

    links: dict[str, tuple[float, float]]
    """By link, such as "ab": its period, and the time of its first sample."""
    flight: Flight = field(default_factory=lambda: STILL)
    wrong: tuple[str, ...] = ()
    """The links that are 2 m off. The two directions of a pair agree with each other."""
    wrong_during: tuple[float, float] = (0.0, np.inf)
    stamped: bool = True
    settings: dict = field(default_factory=dict)
    event: tuple[float, str] = (np.inf, "")
    ends: dict[str, float] = field(default_factory=dict)
    """When links are measured for the last time."""
    jitter: float = 0.01

    @property
    def slowest(self):
        return max(period for period, _ in self.links.values())

    def samples(self, seconds):
        """Sorted rows of arrival, time, link and pose."""
        rng, rows = np.random.default_rng(self.flight.seed), []
        for link, (period, first) in self.links.items():
            times = np.arange(first, self.ends.get(link, seconds), period)
            (here, facing), (there, turned) = (self.flight.at(ord(n) - 97, times) for n in link)
            off = (link in self.wrong) * (np.searchsorted(self.wrong_during, times, "right") == 1)
            error = np.outer(off, [1.2, 1.6, 0]) * (1 if link[0] < link[1] else -1)
            offset = facing.inv().apply(there - here + error + rng.normal(0, 0.002, here.shape))
            poses = zip(offset.tolist(), (facing.inv() * turned).as_quat().tolist(), strict=True)
            arrivals = times + rng.uniform(0, self.jitter, len(times))
            rows += zip(arrivals.tolist(), times.tolist(), [link] * len(times), poses, strict=True)
        return sorted(rows, reverse=True)

    def reports(self, seconds):
        """Each report, with its time."""
        intake, clock = Feed(**self.settings).intake, 1000.0
        settings, rows, (due, event) = intake.fleet.settings, self.samples(seconds), self.event
        for tick in (np.arange(1, seconds * settings.rate) / settings.rate).tolist():
            while True:
                time = min(rows[-1][0], tick) if rows else tick
                if time >= due:
                    due, clock = np.inf, clock + {EVENTS[0]: -500, EVENTS[1]: 500}.get(event, 0)
                    if event == "reset":
                        intake.fleet.reset()
                    elif event == "new settings":
                        intake.configure(replace(settings, gain=2.0))
                if not rows or rows[-1][0] > tick:
                    break
                arrival, sampled, (a, b), pose = rows.pop()
                stamp = self.stamped * (EPOCH + clock + sampled)
                seen = Transform(a, b, tuple(map(tuple, pose)), 1.0, stamp)
                intake.fleet.advance(clock + arrival)
                intake.take(intake.route("/relative_poses", TF_MESSAGE), [seen], clock + arrival)
            yield tick, intake.assess(intake.snapshot(clock + tick)).report


def codes(report):
    return {each.code for each in report.findings}


def pair(link):
    return tuple(sorted(link))


def drawn(seed):
    """A healthy run, a link on a loop, and whether that link can be told from all others."""
    rng = np.random.default_rng(seed)
    links, distinct = (text.split() for text in list(GRAPHS.values())[seed % len(GRAPHS)])
    rates = np.clip(np.exp(rng.uniform(-0.6, np.log(rng.choice([4, 60])), len(links))), 1, 50)
    run = Run(
        {k: (1 / rate, rng.uniform(0, 1 / rate)) for k, rate in zip(links, rates, strict=True)},
        Flight(seed, speed=1.5, yaw_rate=0.4) if rng.random() < 0.6 else replace(STILL, seed=seed),
        stamped=rng.random() < 0.6,
        settings=SETTINGS[rng.integers(len(SETTINGS))],
        jitter=rng.choice([0, 0.01]),
    )
    moment = 3 * run.slowest + rng.uniform(1, 2)
    culprit = str(rng.choice(links[:-1] if "af" in links else links))
    return replace(run, event=(moment, EVENTS[seed % len(EVENTS)])), culprit, culprit in distinct


def settled(run):
    """The reports from three of the slowest periods on, and whether the event has just been."""
    moment, event = run.event
    pause = 0 if event == "new settings" else 3 * run.slowest
    for time, report in run.reports(moment + 3 * run.slowest + 1.2):
        if time >= 3 * run.slowest:
            yield time, report, moment <= time < moment + pause


def has_lapsed(run, report):
    """Whether a link is out for a moment, as one is whose period is the timeout."""
    pairs = {pair(link) for link in run.links}
    return len(report.links) < len(pairs) and run.slowest + 0.01 > run.settings.get("timeout", 1)


@pytest.mark.parametrize("seed", range(28))
def test_a_fault_on_a_loop_is_never_stable(seed):
    run, culprit, is_distinct = drawn(seed)
    for time, report, recovering in settled(replace(run, wrong=(culprit,))):
        assert report.status != Status.STABLE, time
        if not (recovering or has_lapsed(run, report)):
            assert "suspect_link" in codes(report) and pair(culprit) in suspects(report), time
            assert len(suspects(report)) == 1 or not is_distinct, time


@pytest.mark.parametrize("seed", range(28))
def test_its_healthy_twin_is_always_stable(seed):
    run, *_ = drawn(seed)
    for time, report, recovering in settled(run):
        if recovering or has_lapsed(run, report):
            assert not codes(report) & {"suspect_link", "unchecked_loop"}, time
        else:
            assert report.status == Status.STABLE, (time, report.reasons)
