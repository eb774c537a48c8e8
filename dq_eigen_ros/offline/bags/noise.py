"""The settings of the noise model, estimated from instants spread over a recording.

It takes measured links that form loops, or positions and ranges that are redundant.
Instants far worse than the others are left out.
"""

from collections.abc import Callable, Iterator

from ...fleet.timing.instant import Instant
from ...formation import Settings
from ...formation.faults import calibration
from ...formation.graph import build_graph
from ..thinning import Thinned

MAX_INSTANTS = 48
MAX_MEASUREMENTS = 1200  # of all those together, give or take one instant
ROUNDS = 8


class NoiseSurvey:
    def __init__(self, realigned: Callable[[Instant], Instant]) -> None:
        """`realigned` puts an instant on the clocks that have fitted best by the bag's end."""
        self._realigned, self._instants = realigned, Thinned[Instant]()

    def add(self, instant: Instant) -> None:
        if (size := len(instant.measured.streams)) > 1:
            self._instants.add(instant, max(2, min(MAX_INSTANTS, MAX_MEASUREMENTS // size)))

    def lines(self, settings: Settings) -> Iterator[str]:
        """The estimate, as lines for a parameter file."""
        if model := self.model(settings):
            yield ""
            yield "If this recording is healthy, its noise is that of these parameters:"
            for name, value in model.items():
                yield f"    {name}: {calibration.rounded(value)}"

    def model(self, settings: Settings) -> dict[str, float] | None:
        """By the name of each setting. None if no measured link is checked by others."""
        instants, partial, stamped = [], [], False
        for instant in map(self._realigned, self._instants.kept):
            component = build_graph(len(instant.agents), instant.edges).components[0]
            if not component.edges.are_poses:
                partial.append(component)
            if loops := calibration.linearise(component, instant.timing_noise):
                instants.append(loops)
                stamped |= bool(instant.streams.aligned.synchronised.any())
        translation = calibration.estimate_translation_noise(partial, settings) if partial else 0.0
        if not instants:
            return {"translation_noise": translation} if translation else None
        model = calibration.estimate(instants, ROUNDS)
        # Arrival times have their own allowance, and say nothing of the clocks.
        tolerance = max(model.clock_tolerance * stamped, Settings.clock_tolerance)
        translation = max(translation, model.translation_noise)
        return model._replace(translation_noise=translation, clock_tolerance=tolerance)._asdict()
