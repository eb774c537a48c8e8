"""What is wrong with the declared controller on this graph, and what to do about it."""

import math
from collections.abc import Iterator
from difflib import get_close_matches
from itertools import chain

from ..findings import finding
from ..report import Finding, Report
from ..settings import CONSENSUS, UNKNOWN, Settings, active_leaders, has_response
from ..wording import listing
from .model import Control


def splits(report: Report, control: Control, settings: Settings) -> Iterator[Finding]:
    """Who will drift apart, links or no links."""
    linked = {name for group in report.components if len(group) > 1 for name in group}
    leaders = set(active_leaders(settings))
    for leader in sorted(leaders - linked):
        others = [name for name in report.agents if name not in leaders]
        guess = get_close_matches(leader, others, 1, 0.7)
        text = f"The leader {leader} has no link: it is silent, out of reach or misnamed."
        text += f" The nearest name is {guess[0]}." if guess else ""
        yield finding("leader_unlinked", text, [leader])
    lost = [name for group in control.groups for name in group.lost]
    if leaders:
        apart = [group for group in report.components if leaders.isdisjoint(group)]
        lost += [name for group in apart for name in group]
    if lost:
        text = f"No path to a leader from {listing(sorted(lost))}."
        yield finding("no_path_to_leader", text, lost)
    for group in control.groups:
        if len(group.roots) > (not group.lost):
            roots = listing([" + ".join(root) for root in sorted(group.roots)])
            text = f"Listening to nobody else, and so going their own way: {roots}."
            yield finding("independent_groups", text, chain(*group.roots))


def instability(control: Control, settings: Settings) -> Iterator[Finding]:
    if settings.control_law != UNKNOWN and not control.position_margin > 1:
        yield finding("unstable_loop", _stable_gains(control, settings))
    if not control.attitude_margin > 1:
        gain = settings.rotation_gain
        text = (
            f"The rotation_gain of {gain:g} 1/s is too high for {_timing(settings)}: keep it under "
            f"{gain * control.attitude_margin:.4g} 1/s."
        )
        yield finding("unstable_loop", text)


def _timing(settings: Settings) -> str:
    if not (settings.control_delay or settings.control_period):
        return "this graph"
    return f"a delay of {settings.control_delay:g} s and a period of {settings.control_period:g} s"


def _stable_gains(control: Control, settings: Settings) -> str:
    """Why the position loop is unstable, and with which gains it would be stable."""
    timing = _timing(settings)
    if not control.slots_are_stable:
        return (
            f"The slot_gain of {settings.slot_gain:g} is unstable by itself for {timing}, whatever "
            "the other gains are. Bring it closer to 0."
        )
    if settings.control_order == 2:
        remedy = "Raise velocity_gain or damping against gain, or shorten the delay or the period."
    elif settings.integral_gain:
        remedy = "Lower integral_gain against gain, or shorten the delay or the period."
    else:
        remedy = "Check the declared response and the sign of the commands."
    if not control.stable:
        return f"The loop is unstable for {timing}, however its gains are scaled. {remedy}"

    gain = settings.gain
    is_rate = (settings.control_order, settings.control_law) == (1, CONSENSUS)
    unit = " 1/s" if is_rate and not has_response(settings) else ""
    low, high = max((each for each in control.stable if each[0] < 1), default=control.stable[0])
    bounds = {"over": low, "under": high}
    kept = " and ".join(
        f"{word} {gain * factor:.4g}" for word, factor in bounds.items() if 0 < factor < math.inf
    )
    scaled = {"velocity_gain": settings.velocity_gain, "integral_gain": settings.integral_gain}
    along = " and ".join(
        f"{name} at {value / gain:.4g} times it" for name, value in scaled.items() if value
    )
    text = f"Gain {gain:g}{unit} is too {'high' if low < 1 else 'low'} for {timing}: "
    text += f"keep it {kept}{unit}, with {along}." if along else f"keep it {kept}{unit}."
    return f"{text} Or: {remedy}" if settings.control_order == 2 or settings.integral_gain else text


def weaknesses(report: Report, control: Control, settings: Settings) -> Iterator[Finding]:
    if set(report.agents) <= set(settings.leaders):
        text = "Every agent is a leader, so nothing holds the formation together."
        yield finding("all_leaders", text, report.agents)
    for group in control.groups:
        if not group.lost and [len(root) for root in group.roots] == [1]:
            text = (
                f"{group.roots[0][0]} listens to nobody, and drags the fleet along: check its "
                "sensor, or list it in leaders."
            )
            yield finding("undeclared_leader", text, group.roots[0])
        if group.flexing:
            advice = "If they move in a plane, set planar." if group.flat else "Add links to them."
            text = (
                "The shape can flex with no link changing its length: "
                f"{listing(group.flexing)} can move. {advice}"
            )
            if group.slow:
                text = (
                    "The shape can flex, if only just, and so settles slowly: "
                    f"{listing(group.flexing)} can move a little with no link changing its length. "
                    "Add links, or bend the shape."
                )
            yield finding("flexible", text, group.flexing)
