"""The settings of the noise model, estimated from instants spread over a recording.

It takes measured links that form loops. Instants far worse than the others are left out.
"""

from collections.abc import Iterator

from ...fleet.snapshot import Snapshot
from ...formation import Settings
from ...formation.faults import calibration
from ...formation.graph import build_graph
from ..thinning import Thinned

MAX_INSTANTS = 48
MAX_MEASUREMENTS = 1200  # of all those together, give or take one instant
ROUNDS = 8


class NoiseSurvey:
    def __init__(self) -> None:
        self._snapshots = Thinned[Snapshot]()

    def add(self, snapshot: Snapshot) -> None:
        if (size := len(snapshot.instant.measured.streams)) > 1:
            self._tracker = snapshot.trackers.faults  # the last knows best whose stamps to trust
            self._snapshots.add(snapshot, max(2, min(MAX_INSTANTS, MAX_MEASUREMENTS // size)))

    def lines(self) -> Iterator[str]:
        """The estimate, as lines for a parameter file."""
        if model := self.model():
            yield ""
            yield "If this recording is healthy, its noise is that of these parameters:"
            for name, value in model._asdict().items():
                yield f"    {name}: {calibration.rounded(value)}"

    def model(self) -> calibration.NoiseModel | None:
        """None if no measured links form a loop."""
        instants, stamped = [], False
        for snapshot in self._snapshots.kept:
            buffer = snapshot.instant.streams.aligned.buffer
            instant = snapshot.instant.at(self._tracker.interpolate(buffer, snapshot.now))
            component = build_graph(len(snapshot.agents), instant.edges).components[0]
            if loops := calibration.linearise(component, instant.timing_noise):
                instants.append(loops)
                stamped |= bool(instant.streams.aligned.synchronised.any())
        if not instants:
            return None
        model = calibration.estimate(instants, ROUNDS)
        # Arrival times have their own allowance, and say nothing of the clocks.
        tolerance = max(model.clock_tolerance * stamped, Settings.clock_tolerance)
        return model._replace(clock_tolerance=tolerance)
