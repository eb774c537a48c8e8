"""The controller's settings, from the recorded commands."""

from collections.abc import Collection, Sequence

import numpy as np

from ...formation import Settings
from ...formation.settings import LAWS
from ...formation.wording import listing
from .delay import Delay, estimate_delay
from .estimate import CannotTell, Draft, rounded
from .law import Law, estimate_law
from .recording import MAX_AGENTS, STEP, Recording

LEAST_INTERVALS = 10
REGULAR = 0.6  # of the intervals, which have to be near their median
LEAST_LAG = 0.03  # s; a shorter one cannot be told from a delay
TRUE_SCALE = 0.15  # by which a robot's speed may differ from its command before the gain counts it
PERIOD, DELAY, LAW = "control_period", "control_delay and response_time", "control_law and gain"


def find_controller(
    draft: Draft, recording: Recording, agents: Sequence[str], settings: Settings, topics: str
) -> None:
    """Add to the draft what the commands on `topics` show, and why the rest is left out."""
    try:
        _check(recording, agents, settings, topics)
    except CannotTell as cause:
        draft.leave_out(f"{PERIOD}, {DELAY}, {LAW}", str(cause))
        return
    try:
        period, how = _period(recording)
        draft.add(PERIOD, period, how)
    except CannotTell as cause:
        period = float(np.quantile(recording.intervals or [0.0], 0.9))
        draft.leave_out(PERIOD, str(cause))

    delay = law = None
    try:
        delay = estimate_delay(recording.stretches, period)
    except CannotTell as cause:
        draft.leave_out(DELAY, str(cause))
    try:
        law = _law(recording, settings, draft.given.keys())
    except CannotTell as cause:
        draft.leave_out(LAW, f"{cause} Until you set them, consensus with gain 1 is assumed.")
    if delay:
        _add_delay(draft, delay, law, period)
    if law:
        _add_law(draft, law, delay)


def _check(recording: Recording, agents: Sequence[str], settings: Settings, topics: str) -> None:
    if not recording.commanded:
        raise CannotTell(
            f"The bag has no Twist or TwistStamped on {topics}. Record each robot's velocity "
            "commands too, and name their topics with --command-topics if they are others."
        )
    if recording.commanded.isdisjoint(agents):
        raise CannotTell(
            f"The commands are for {listing(sorted(recording.commanded))}, and the agents are "
            f"{listing(agents)}. Give --command-topics a pattern whose {{agent}} is their name."
        )
    if settings.control_order != 1:
        raise CannotTell("With control_order 2 the commands are no velocities.")
    if len(agents) > MAX_AGENTS:
        raise CannotTell(f"They are found for up to {MAX_AGENTS} agents.")
    if abs(recording.pace - 1) > 0.1:
        raise CannotTell(
            f"The stamps run {recording.pace:.2g} times as fast as the recorder's clock. Record a "
            "simulator with --use-sim-time."
        )


def _period(recording: Recording) -> tuple[float, str]:
    """The usual time between two commands, or two changes if each is sent several times."""
    sent, changed = _usual(recording.intervals), _usual(recording.changes)
    if (
        sent
        and changed
        and changed > 1.5 * sent
        and len(recording.changes) > 0.3 * len(recording.intervals) * sent / changed
    ):
        return (
            changed,
            f"The commands come at {1 / sent:.3g} Hz, and change at {1 / changed:.3g} Hz.",
        )
    if not sent:
        raise CannotTell("The commands are too few, or come at no regular rate.")
    return sent, f"The commands come at {1 / sent:.3g} Hz."


def _usual(intervals: Collection[float]) -> float | None:
    values = np.array(list(intervals))
    if len(values) < LEAST_INTERVALS or (median := np.median(values)) < 1e-4:
        return None
    near = values[np.abs(values - median) <= 0.5 * median]
    return rounded(float(near.mean())) if len(near) >= REGULAR * len(values) else None


def _law(recording: Recording, settings: Settings, given: Collection[str]) -> Law:
    stretches = recording.stretches
    if not stretches:
        raise CannotTell("The commands never change.")
    linked = settings.links or settings.sensing_radius or any(s.measured.any() for s in stretches)
    if not linked:
        raise CannotTell(
            "The law depends on who listens to whom: give --links or --sensing-radius."
        )
    laws = [settings.control_law] if "control_law" in given or settings.directed else LAWS
    normalize = [settings.normalize] if "normalize" in given else [False, True]
    return estimate_law(stretches, settings, laws, normalize)


def _add_delay(draft: Draft, delay: Delay, law: Law | None, period: float) -> None:
    age = law.age if law else 0.0
    uncertainty = delay.uncertainty + (max(law.age_uncertainty, STEP + age / 5) if law else 0.0)
    total = max(delay.delay + age + delay.lag, 0.0)
    lag = min(delay.lag, total) * (delay.lag > LEAST_LAG)
    how = (
        f"From a command to its effect it takes {total:.2f} +/- "
        f"{uncertainty:.2f} s{', with response_time' * bool(lag)}. The commands, in "
        f"{delay.frame}, explain {delay.explained:.0%} of how the velocities change."
    )
    if age:
        how += f" That includes the {age:g} s by which the poses are old when they are answered."
    elif not law:
        how += " The controller's own computing time is not included."
    if delay.left_out:
        how += f" Not following their commands, and left out: {listing(delay.left_out)}."
    draft.add("control_delay", round(total - lag, 3), how)
    if lag:
        how = "The part of that time in which the velocity builds up. The sum is the surer figure."
        draft.add("response_time", round(lag, 3), how)
    if "control_delay" not in draft.given:
        draft.doubt = uncertainty / max(total + period / 2, STEP)  # a hold delays by half a period
        draft.add("fractional_delay", True, "The delay is measured, and so is not rounded up.")


def _add_law(draft: Draft, law: Law, delay: Delay | None) -> None:
    how = f"It explains {law.explained:.1%} of the commands that are under their limit."
    if law.left_out:
        how += f" Those of {listing(law.left_out)} do not follow it: if it leads, set leaders."
    draft.add("control_law", law.name, how)
    gain, how = law.gain, f"By least squares: {law.gain:.3g} +/- {law.uncertainty:.2g}."
    if delay and abs(delay.scale - 1) > TRUE_SCALE:
        gain *= delay.scale
        how += f" It is taken {delay.scale:.2f} times, since the robots go that fast for a command."
    draft.add("gain", rounded(gain), how)
    if law.normalize:
        draft.add("normalize", True, "Each command fits best if divided by its robot's links.")
    if law.planar:
        draft.add("planar", True, "The commands lie in one plane.")
