"""The settings of the noise model, estimated from instants spread over a recording."""

from collections.abc import Iterator

from ...fleet.snapshot import Snapshot
from ...formation import Settings
from ...formation.faults import calibration
from ...formation.graph import build_graph

MAX_INSTANTS = 48
MAX_MEASUREMENTS = 1200  # of all those together, give or take one instant
ROUNDS = 8


class NoiseSurvey:
    def __init__(self) -> None:
        self._kept: list[Snapshot] = []
        self._seen, self._stride = 0, 1

    def add(self, snapshot: Snapshot) -> None:
        size = len(snapshot.instant.measured.streams)
        if size < 2:
            return
        self._tracker = snapshot.tracker  # the last one knows best whose stamps to trust
        self._seen += 1
        if self._seen % self._stride == 0:
            self._kept.append(snapshot)
        if len(self._kept) > max(2, min(MAX_INSTANTS, MAX_MEASUREMENTS // size)):
            self._kept, self._stride = self._kept[1::2], 2 * self._stride

    def lines(self) -> Iterator[str]:
        """Nothing if no measured links form a loop."""
        samples, stamped = [], False
        for snapshot in self._kept:
            buffer = snapshot.instant.streams.aligned.buffer
            instant = snapshot.instant.at(self._tracker.interpolate(buffer, snapshot.now))
            component = build_graph(len(snapshot.agents), instant.edges).components[0]
            if sample := calibration.sample(component, instant.timing_noise):
                samples.append(sample)
                stamped |= bool(instant.streams.aligned.synchronised.any())
        if not samples:
            return
        model = calibration.estimate(samples, ROUNDS)
        # Arrival times have their own allowance, and say nothing of the clocks.
        tolerance = max(model.clock_tolerance * stamped, Settings.clock_tolerance)
        yield ""
        yield "If this recording is healthy, its noise is that of these parameters:"
        for name, value in model._replace(clock_tolerance=tolerance)._asdict().items():
            yield f"    {name}: {calibration.rounded(value)}"
