"""What is wrong with the declared controller on this graph, and what to do about it."""

import math
from collections.abc import Iterator
from difflib import get_close_matches

from ..report import Report
from ..settings import CONSENSUS, Settings
from ..wording import listing
from .model import Control


def splits(report: Report, control: Control, settings: Settings) -> Iterator[str]:
    """Who will drift apart, links or no links."""
    linked = {name for group in report.components if len(group) > 1 for name in group}
    for leader in sorted(set(settings.leaders) - linked):
        others = [name for name in report.agents if name not in settings.leaders]
        guess = get_close_matches(leader, others, 1, 0.7)
        yield f"The leader {leader} has no link: it is silent, out of reach or misnamed." + (
            f" The nearest name is {guess[0]}." if guess else ""
        )
    lost = [name for group in control.groups for name in group.lost]
    if settings.leaders:
        apart = [group for group in report.components if set(settings.leaders).isdisjoint(group)]
        lost += [name for group in apart for name in group]
    if lost:
        yield f"No path to a leader from {listing(sorted(lost))}."
    for group in control.groups:
        if len(group.roots) > (not group.lost):
            roots = listing([" + ".join(root) for root in sorted(group.roots)])
            yield f"Listening to nobody else, and so going their own way: {roots}."


def instability(report: Report, control: Control, settings: Settings) -> Iterator[str]:
    if report.gain_margin > 1:
        return
    gain, velocity_gain = settings.gain, settings.velocity_gain
    unit = "1/s" if (settings.control_order, settings.control_law) == (1, CONSENSUS) else ""
    timing = (
        f"a delay of {settings.control_delay:g} s and a period of {settings.control_period:g} s"
        if settings.control_delay or settings.control_period
        else "this graph"
    )
    remedy = "Raise velocity_gain or damping against gain, or shorten the delay or the period."
    if not control.stable:
        yield f"The loop is unstable for {timing}, however its gains are scaled. {remedy}"
        return
    low, high = max((each for each in control.stable if each[0] < 1), default=control.stable[0])
    bounds = [("over", low)] * (low > 0) + [("under", high)] * (high < math.inf)
    kept = " and ".join(f"{word} {gain * factor:.4g}" for word, factor in bounds)
    along = f", with velocity_gain at {velocity_gain / gain:.4g} times it" * bool(velocity_gain)
    yield (
        f"Gain {f'{gain:g} {unit}'.strip()} is too {'high' if low < 1 else 'low'} for {timing}: "
        f"keep it {f'{kept} {unit}'.strip()}{along}."
        + f" Or: {remedy}"
        * (settings.control_order == 2)
    )


def weaknesses(report: Report, control: Control, settings: Settings) -> Iterator[str]:
    if set(report.agents) <= set(settings.leaders):
        yield "Every agent is a leader, so nothing holds the formation together."
    for group in control.groups:
        if not group.lost and [len(root) for root in group.roots] == [1]:
            yield (
                f"{group.roots[0][0]} listens to nobody, and drags the fleet along: check its "
                "sensor, or list it in leaders."
            )
        if group.flexing:
            advice = "If they move in a plane, set planar." if group.flat else "Add links to them."
            yield (
                "The shape can flex with no link changing its length: "
                f"{listing(group.flexing)} can move. {advice}"
            )
