"""The controller's settings and their comments, from the recorded commands."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...formation import Settings
from ...formation.control.loop import Loop
from ...formation.measurement import Pose
from ...formation.settings import UNKNOWN
from ...formation.wording import listing
from .command_topics import CommandTopics
from .comparison import Comparison, comparisons
from .estimate import CannotTell, Draft, rounded
from .identification import identify
from .law import Law
from .limit import loop_of
from .period import control_periods
from .recording import MAX_AGENTS, STEP, Recording, joined, of_agents
from .regression import DERIVATIVE, GAIN, INTEGRAL, SLOT
from .response import Response
from .response_fit import ResponseFit
from .rotation import ROTATION_GAIN, Rotation, commands_turns, estimate_rotation
from .slots import target_formation
from .told import Told

MAX_PACE_ERROR = 0.1  # by which the stamps may run faster or slower than the recorder's clock
MIN_LAG = 0.03  # s. A shorter one cannot be told from a delay, and is written as one.
MIN_LEAD = 0.002  # s. A shorter one in the numerator changes no margin, and is not written.
MIN_HEIGHT_COMMAND = 1e-6  # m or m/s. If the commands along z vary less, the law does not steer it.
PERIOD, RESPONSE = "control_period", "control_delay and the response"
RESPONSE_SETTINGS = {"response_time", "response_numerator", "response_denominator"}


class Controller(NamedTuple):
    """What the commands showed, besides the settings."""

    loops: Sequence[Loop] = ()
    """All that the recording allows."""
    explained: float = 1.0
    """The share of the robots' motion that the response explains."""
    problem: str = ""
    """Why no limit can be named, and what to record."""
    remark: str = ""
    """What the limit takes for granted."""
    slots: dict[str, Pose] | None = None
    """The target formation, if the law shows it."""
    rotation: Rotation | None = None
    """The attitude consensus, if the commands show one."""
    comparisons: Sequence[Comparison] = ()
    """Of the fitted response with the recording."""


def find_controller(
    draft: Draft,
    recording: Recording,
    agents: Sequence[str],
    settings: Settings,
    topics: CommandTopics,
) -> Controller:
    """Add to the draft what the commands show, and why the rest is left out."""
    try:
        _check(recording, agents, settings, topics)
        period, how, shortest_period = control_periods(recording, agents)
    except CannotTell as cause:
        draft.leave_out(f"{PERIOD}, {RESPONSE}, and {GAIN}", str(cause))
        return _without_limit(draft, str(cause))
    draft.add(PERIOD, period, f"{how} They are those on {listing(topics.patterns)}.")

    stretches = joined([of_agents(each, agents) for each in recording.stretches])
    told = Told([each for each in stretches if each.commands], period, topics.are_setpoints)
    identified = identify(told, settings, draft.given)
    response, response_problem, law, law_problem, loops, has_height = identified
    if response:
        _add_response(draft, response, law, told)
    else:
        draft.leave_out(RESPONSE, response_problem)
    if not law:
        draft.leave_out(GAIN, law_problem)
    if loops and response and law:
        # A faster controller is nearly always the more stable one, but with a derivative term, or
        # with setpoints that start from the robot's own position, it can be the less.
        fastest = loop_of(response.response, law.fit, told, shortest_period)
        found = Controller([*loops, fastest], response.explained)
    else:
        found = _without_limit(draft, f"{response_problem or law_problem} {told.advice()}".strip())
    if law:
        _add_law(draft, law)
    normalize = draft.values.get("normalize", settings.normalize)
    found = found._replace(
        rotation=_add_rotation(draft, told, replace(settings, normalize=normalize)),
        comparisons=comparisons(told, response) if response else (),
    )
    if not law:
        return found

    try:
        slots = target_formation(law, settings, told.are_setpoints)
    except CannotTell as cause:
        slots = None
        if "target_formation" not in draft.given:
            draft.leave_out("target_formation", f"{cause} --shape-at TIME takes it from the poses.")
    return found._replace(remark=_remark(law, told, has_height), slots=slots)


def _add_rotation(draft: Draft, told: Told, settings: Settings) -> Rotation | None:
    if not commands_turns(told):
        return None
    try:
        rotation = estimate_rotation(told, settings)
    except CannotTell as cause:
        if ROTATION_GAIN not in draft.given:
            draft.leave_out(ROTATION_GAIN, str(cause))
        return None
    how = f"A consensus on the headings explains {rotation.explained:.1%} of the rates of turn."
    draft.add(ROTATION_GAIN, rounded(rotation.gain), how)
    return rotation


def _without_limit(draft: Draft, problem: str) -> Controller:
    """The law becomes unknown, unless the user's own values make up for what was not found."""
    known = draft.values.keys()
    has_gain = GAIN in known or GAIN not in " ".join(draft.missing)
    if has_gain and "control_delay" in known and draft.given.keys() & {GAIN, "control_delay"}:
        return Controller()
    draft.add("control_law", UNKNOWN, f"So no margin is judged. {problem}")
    return Controller(problem=problem)


def _check(
    recording: Recording, agents: Sequence[str], settings: Settings, topics: CommandTopics
) -> None:
    if topics.problem:
        raise CannotTell(topics.problem)
    if not recording.commanded:
        raise CannotTell(f"No command on {listing(topics.patterns)} can be read.")
    if recording.commanded.isdisjoint(agents):
        raise CannotTell(
            f"The commands are for {listing(sorted(recording.commanded))}, and the agents are "
            f"{listing(agents)}. Give --command-topics a pattern whose {{agent}} is their name."
        )
    if recording.lacks_poses and not recording.stretches:
        raise CannotTell(
            "Positions and ranges do not show how each robot answers its own commands. Record "
            "one run with full poses, such as a tracker's or a simulator's."
        )
    if settings.control_order != 1:
        raise CannotTell("With control_order 2 the commands are no velocities or positions.")
    if len(agents) > MAX_AGENTS:
        raise CannotTell(f"A controller is identified for up to {MAX_AGENTS} agents.")
    if abs(recording.pace - 1) > MAX_PACE_ERROR:
        raise CannotTell(
            f"The stamps run {recording.pace:.2g} times as fast as the recorder's clock. Record a "
            "simulator with --use-sim-time."
        )


def _add_response(draft: Draft, fitted: ResponseFit, law: Law | None, told: Told) -> None:
    response = fitted.response
    if len(response.denominator) == 2 and response.denominator[0] < MIN_LAG:
        response = Response(response.delay + response.denominator[0], response.numerator)
    if len(response.numerator) == 2 and abs(response.numerator[0]) < MIN_LEAD:
        response = response._replace(numerator=response.numerator[1:])
    loop = loop_of(response, law.fit if law else None, told)
    draft.add("control_delay", round(loop.delay, 3), _delay_comment(fitted, law, told))
    if "control_delay" not in draft.given:
        draft.add("fractional_delay", True, "The delay is measured, and so is not rounded up.")

    numerator, denominator = (tuple(map(rounded, each)) for each in loop[:2])
    filtered = (
        f", with your law's filter of {law.fit.filter_time:g} s"
        if law and law.fit.filter_time
        else ""
    )
    if numerator == (1.0,) and len(denominator) <= 2:
        if len(denominator) == 2 and draft.given.keys().isdisjoint(
            RESPONSE_SETTINGS - {"response_time"}
        ):
            how = f"The velocity builds up in this time{filtered}. Its sum with the delay is surer."
            draft.add("response_time", denominator[0], how)
    elif draft.given.keys().isdisjoint(RESPONSE_SETTINGS):
        command = "a setpoint" if told.are_setpoints else "a command"
        if law and law.fit.gains[SLOT] and not loop.slot_gain:
            command = "a setpoint's offset from the robot"
        how = f"From {command} to the robot's velocity{filtered}, highest power of s first."
        draft.add("response_numerator", numerator, how)
        draft.add("response_denominator", denominator, "From the same fit.")


def _delay_comment(fitted: ResponseFit, law: Law | None, told: Told) -> str:
    age = law.fit.age if law else 0.0
    uncertainty = fitted.uncertainty + (max(law.fit.age_uncertainty, STEP) if law else 0.0)
    sentences = [
        f"To follow a command half of the way, a robot takes {fitted.response.half_time + age:.2f} "
        f"+/- {uncertainty:.2f} s. The commands, in {fitted.frame}, explain {fitted.explained:.0%} "
        "of how the velocities change."
    ]
    if age > 0:
        sentences.append(
            f"That includes the {age:g} s by which the poses are old when they are answered."
        )
    if not law:
        sentences.append("The controller's own computing time is not included.")
    if not fitted.is_level:
        sentences.append("This is the response along z.")
    if told.any_start_is_missing and law:
        sentences.append(
            f"It allows for {fitted.missed_time:g} s of commands that the recorder missed."
        )
    if fitted.left_out:
        sentences.append(f"Not following their commands, and left out: {listing(fitted.left_out)}.")
    return " ".join(sentences)


def _add_law(draft: Draft, law: Law) -> None:
    setting, gains = law.fit.setting, law.fit.gains
    how = f"It explains {law.fit.explained:.1%} of the commands that are under their limit."
    if setting.moving_reference:
        how += " What all robots are told at once is taken for a moving reference."
    if law.left_out:
        how += f" Those of {listing(law.left_out)} do not follow it: if it leads, set leaders."
    fitted = f"By least squares: {gains[GAIN]:.3g} +/- {law.uncertainty:.2g}."
    if draft.values.get("control_law") == UNKNOWN:
        fitted += f" That is for the law {setting.law}. {how}"
    else:
        draft.add("control_law", setting.law, how)
    draft.add(GAIN, rounded(gains[GAIN]), fitted)
    terms = {
        INTEGRAL: "The commands also follow the integral of the errors.",
        DERIVATIVE: "The commands also follow how fast the errors change. With a filter, this is "
        "the derivative gain in your code plus gain times the filter's time constant.",
        SLOT: "The setpoints start from each robot's own position."
        if setting.from_own_position
        else "The commands also pull each robot to its own slot.",
    }
    for name, how in terms.items():
        is_in_response = name == SLOT and setting.from_own_position and law.fit.filter_time
        if gains[name] and not is_in_response:
            draft.add(name, rounded(gains[name]), how)
    if setting.normalize:
        draft.add("normalize", True, "Each command fits best if divided by its robot's links.")
    if law.planar:
        draft.add("planar", True, "The commands lie in one plane.")


def _remark(law: Law, told: Told, has_height: bool) -> str:
    sentences = []
    if told.any_start_is_missing:
        sentences += [
            "The first recorded commands already move the robots, so the limit allows for earlier "
            "ones that the recorder missed.",
            told.advice(),
        ]
    steers_height = any(
        np.ptp(table[:, 3]) > MIN_HEIGHT_COMMAND
        for stretch in told.stretches
        for table in stretch.commands.values()
    )
    if steers_height and not (has_height or law.fit.setting.level):
        sentences.append(
            "The robots hardly climbed, so the limit holds for moves along x and y only. A drone's "
            "limit along z is often lower: record a start from different heights too."
        )
    if law.slot_is_confounded:
        assumed = "allows for such a pull" if law.fit.setting.moving_reference else "assumes none"
        sentences += [
            "In this recording, as on any complete graph, gain and slot_gain cannot be told apart.",
            "If your setpoints start from each robot's own position, give --slot-gain -1."
            if told.are_setpoints
            else "If your law also pulls each robot to its slot, give --slot-gain; the limit "
            f"{assumed}.",
        ]
    return " ".join(sentences)
