"""No loop goes unchecked in silence, whatever the rates and the phases of its links."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from flights import EPOCH, Flight, suspects, watch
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
SEEDS = [*range(9), 21]  # in 21, the clock jumps forward while a loop waits for its search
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
        pipeline, clock = Feed(**self.settings).pipeline, 1000.0
        settings, rows, (due, event) = pipeline.settings, self.samples(seconds), self.event
        for tick in (np.arange(1, seconds * settings.rate) / settings.rate).tolist():
            while True:
                time = min(rows[-1][0], tick) if rows else tick
                if time >= due:
                    due, clock = np.inf, clock + {EVENTS[0]: -500, EVENTS[1]: 500}.get(event, 0)
                    if event == "reset":
                        pipeline.reset()
                    elif event == "new settings":
                        pipeline.configure(replace(settings, gain=2.0))
                if not rows or rows[-1][0] > tick:
                    break
                arrival, sampled, (a, b), pose = rows.pop()
                stamp = self.stamped * (EPOCH + clock + sampled)
                seen = Transform(a, b, tuple(map(tuple, pose)), 1.0, stamp)
                pipeline.take(
                    pipeline.router.route("/relative_poses", TF_MESSAGE), [seen], clock + arrival
                )
            yield tick, pipeline.step(clock + tick).report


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


@pytest.mark.parametrize("seed", SEEDS)
def test_a_fault_on_a_loop_is_never_stable(seed):
    run, culprit, is_distinct = drawn(seed)
    for time, report, recovering in settled(replace(run, wrong=(culprit,))):
        assert report.status != Status.STABLE, time
        if not (recovering or has_lapsed(run, report)):
            assert "suspect_link" in codes(report) and pair(culprit) in suspects(report), time
            assert len(suspects(report)) == 1 or not is_distinct, time


@pytest.mark.parametrize("seed", SEEDS)
def test_its_healthy_twin_is_always_stable(seed):
    run, *_ = drawn(seed)
    for time, report, recovering in settled(run):
        if recovering or has_lapsed(run, report):
            assert not codes(report) & {"suspect_link", "unchecked_loop"}, time
        else:
            assert report.status == Status.STABLE, (time, report.reasons)


def two_teams(period, phase=0.5, more="", **options):
    """Two triangles at 10 Hz, joined by the slow links bc and eg, `phase` periods apart."""
    links = dict.fromkeys(["ab", "be", "ea", "cd", "dg", "gc"], (0.1, 0.013))
    slow = {"bc": (period, 0.013), "eg": (period, 0.013 + phase * period)}
    return Run(links | slow | {link: slow[link[::-1]] for link in more.split()}, **options)


def seen(run, start, end):
    """The sets of codes that the reports have between two times."""
    return {frozenset(codes(r)) for time, r in run.reports(end) if time >= start}


QUIET, SUSPECT, UNCHECKED = (
    {frozenset(text.split())} for text in ("", "suspect_link", "unchecked_loop")
)
SQUARE = GRAPHS["complete"][0].split()


@pytest.mark.parametrize("period", [0.4, 1.0, 1.3])
def test_two_slow_links_are_searched_from_their_second_samples_on(period):
    start = 1.5 * period + 0.2
    assert seen(two_teams(period, wrong=("eg",)), start, start + 3) == SUSPECT
    assert seen(two_teams(period), 0.2, start + 3) == QUIET


@pytest.mark.parametrize("event", ["", "reset"])
def test_two_directions_that_are_wrong_alike_do_not_vouch_for_each_other(event):
    run = two_teams(0.8, more="cb ge", wrong=("eg", "ge"), event=(3.305, event))
    assert all("suspect_link" in each for each in seen(run, 2.4, 6))


@pytest.mark.parametrize("event", EVENTS)
def test_a_wrong_link_is_missed_until_it_is_back(event):
    """The fast links connect the fleet long before the slow one is heard again."""
    links = dict.fromkeys(SQUARE, (0.1, 0.013)) | {"ae": (0.9, 0.05)}
    for time, report in Run(links, wrong=("ae",), event=(2.0, event)).reports(4):
        if time > 2.05:
            assert [(f.code, f.agents) for f in report.findings] == [("suspect_link", ("a", "e"))]


@pytest.mark.parametrize("event", EVENTS)
@pytest.mark.parametrize("spread", [0, 0.015])
def test_an_ordinary_fleet_waits_for_nothing(event, spread):
    links = {link: (0.1, 0.005 + spread * k) for k, link in enumerate(SQUARE)}
    assert seen(Run(links, event=(1.002, event)), 0.1, 3) == QUIET


def test_a_slow_fleet_in_flight_is_not_taken_for_a_still_one_after_a_reset():
    links = {"ab": (0.95, 0.05), "bc": (0.95, 0.15), "ca": (0.95, 0.3)}
    run = Run(links, Flight(1), event=(2.8, "reset"))
    assert not any("suspect_link" in each for each in seen(run, 2.8, 5))


@pytest.mark.parametrize("period", [0.1, 0.9])
def test_a_mended_link_clears(period):
    run = two_teams(period, wrong=("eg",), wrong_during=(0, 3))
    assert seen(run, 2.7, 3.8) == SUSPECT
    assert seen(run, 4.1 + 2 * period, 7) == QUIET


def test_a_mended_link_clears_after_the_clock_has_jumped_back():
    run = two_teams(0.9, wrong=("eg",), wrong_during=(0, 3), event=(3, "clock back"))
    assert seen(run, 5, 6) == QUIET


@pytest.mark.parametrize("gone", ["eg", "bc"])
def test_a_fault_ends_when_its_link_or_its_loop_is_gone(gone):
    assert seen(two_teams(0.5, wrong=("eg",), ends={gone: 2}), 4.8, 6) == QUIET


@pytest.mark.parametrize("until", [0.1, 1.0], ids=["seen once", "seen for a while"])
def test_a_link_that_has_left_the_view_is_not_waited_for(until):
    run = two_teams(0.1, flight=Flight(), ends={"eg": until}, settings={"timeout": 10})
    assert seen(run, 0.5, 4) == QUIET


def test_two_measurements_by_hand_that_disagree_are_not_passed_over():
    run = two_teams(4.0, wrong=("eg",), ends={"bc": 1, "eg": 3}, settings={"timeout": 60})
    assert seen(run, 3.6, 5) == UNCHECKED
    assert seen(replace(run, wrong=()), 0.1, 5) == QUIET


def test_links_that_expire_in_turn_are_a_finding_whose_advice_works():
    run = two_teams(2.0, flight=Flight(speed=0.5, yaw_rate=0.2))
    *_, (_, report) = run.reports(8)
    (found,) = report.findings
    assert (found.code, report.status) == ("unchecked_loop", Status.DEGRADED)
    assert found.agents == ("b", "c", "e", "g") and "b - c, e - g" in found.text
    *_, (_, report) = replace(run, settings={"ignore": ["unchecked_loop"]}).reports(8)
    assert report.status == Status.STABLE

    timeout = float(re.search(r"raise timeout to ([\d.]+) s", found.text)[1])
    assert seen(replace(run, settings={"timeout": timeout}), 6, 11) == QUIET
    assert seen(replace(run, settings={"timeout": timeout}, wrong=("eg",)), 6, 11) == SUSPECT


def test_links_that_agree_whenever_they_were_measured_need_no_common_time():
    assert seen(two_teams(2.0), 1, 9) == QUIET
    assert seen(two_teams(2.0, wrong=("eg",)), 7, 9) == UNCHECKED


def test_links_that_are_further_apart_than_the_history_are_a_finding_whose_advice_works():
    options = {"flight": Flight(speed=0.5, yaw_rate=0.2), "settings": {"timeout": 10, "rate": 5}}
    run = two_teams(4.0, wrong=("eg",), **options)
    *_, (_, report) = run.reports(12)
    assert codes(report) == {"unchecked_loop"}
    assert "more often, or measure them at the same moments" in report.reasons[0]
    assert seen(two_teams(2.0, **options), 6, 12) == QUIET
    assert seen(two_teams(4.0, phase=0, **options), 1, 12) == QUIET


def test_a_suspect_is_not_cleared_by_an_error_that_interpolation_happens_to_halve():
    run, culprit, _ = drawn(352)
    rng = np.random.default_rng(352)
    periods = np.minimum(rng.uniform(0.7, 1.1, len(run.links)), 1)
    links = {k: (p, rng.uniform(0, p)) for k, p in zip(run.links, periods, strict=True)}
    run = Run(links, Flight(352), wrong=(culprit,), stamped=False, jitter=run.jitter)
    assert all("suspect_link" in each for each in seen(run, 2, 5))


def test_a_suspicion_from_the_very_first_samples_lasts_no_longer_than_timeout():
    assert not any(
        "suspect_link" in codes(r) for r in watch(Flight(2).sightings(12, 1.1, 180)[:35], 2.3)
    )


def test_a_fault_stands_while_its_link_expires_between_messages():
    links = dict.fromkeys(SQUARE, (0.1, 0.013)) | {"ae": (1.3, 0.05)}
    assert seen(Run(links, wrong=("ae",)), 1.5, 5) == SUSPECT


def test_a_reset_just_before_a_rare_report_does_not_end_a_fault():
    links = dict.fromkeys(SQUARE, (0.1, 0.013)) | {"ae": (0.5, 0.05)}
    run = Run(links, wrong=("ae",), event=(3.8, "reset"), settings={"rate": 0.5})
    assert seen(run, 2, 7) == SUSPECT


def test_a_fault_that_interpolation_excuses_from_the_start_is_not_stable():
    run, culprit, _ = drawn(356)
    rng = np.random.default_rng(356)
    periods = np.minimum(rng.uniform(0.7, 1.1, len(run.links)), 1)
    links = {k: (p, rng.uniform(0, p)) for k, p in zip(run.links, periods, strict=True)}
    assert not seen(Run(links, Flight(356), wrong=(culprit,), jitter=run.jitter), 3, 5) & QUIET
