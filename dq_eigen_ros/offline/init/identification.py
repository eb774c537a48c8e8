"""From the recorded commands to a loop, or to the reason why there is none."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ...formation import Settings
from ...formation.control.loop import Loop
from ...formation.settings import UNKNOWN
from .estimate import CannotTell
from .law import Law, estimate_law
from .limit import allowed_loops, highest_gain, is_stable_alone, loop_of
from .response_fit import ResponseFit, estimate_responses
from .simulation import check_against_recording, settled_modes
from .told import Told


class Identification(NamedTuple):
    """A part that the recording does not show is None, and its problem says why."""

    response: ResponseFit | None
    response_problem: str
    law: Law | None
    law_problem: str
    loops: Sequence[Loop] = ()
    """All that the recording allows, if it shows both parts and they agree with it."""
    has_height: bool = False
    """Whether those include a response along z."""


def identify(told: Told, settings: Settings, given: Collection[str]) -> Identification:
    responses, law, response_problem, law_problem = [], None, "", ""
    try:
        responses = estimate_responses(told)
    except CannotTell as cause:
        response_problem = str(cause)
    try:
        law = _law(told, settings, given)
    except CannotTell as cause:
        law_problem = str(cause)
    if not (responses and law):
        return Identification(
            responses[0] if responses else None, response_problem, law, law_problem
        )

    modes = settled_modes(law, settings)
    limits = [highest_gain(loop_of(each.response, law.fit, told), modes) for each in responses]
    tightest, gain = responses[int(np.argmin(limits))], law.fit.gains["gain"]
    try:
        if not is_stable_alone(loop_of(tightest.response, law.fit, told)):
            raise CannotTell("The fitted robot would swing by itself, unlike the recorded ones.")
        if min(limits) <= gain < limits[0] and told.any_start_is_missing:
            raise CannotTell(
                "The first recorded commands already move the robots. Whether the loop is stable "
                "depends on how many came before them."
            )
        check_against_recording(told, responses[0], law, settings, is_stable=limits[0] > gain)
    except CannotTell as cause:
        return Identification(None, str(cause), law, "")
    allowed = [tightest.response, *(response for each in responses for response in each.allowed)]
    loops = list(allowed_loops(allowed, law.allowed, told))
    return Identification(tightest, "", law, "", loops, not all(fit.is_level for fit in responses))


def _law(told: Told, settings: Settings, given: Collection[str]) -> Law:
    if settings.control_law == UNKNOWN:
        raise CannotTell("You have declared the law unknown.")
    if not told.stretches:
        raise CannotTell("The commands never change.")
    measured = any(stretch.measured.any() for stretch in told.stretches)
    if not (settings.links or settings.sensing_radius or measured):
        raise CannotTell(
            "The law depends on who listens to whom: give --links or --sensing-radius."
        )
    return estimate_law(told, settings, given)
