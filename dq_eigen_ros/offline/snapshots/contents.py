"""What the readers of snapshot files produce."""

from dataclasses import dataclass, field

from ...formation import Measurement, Range

MAX_AGENTS = 50_000
MAX_MEASUREMENTS = 500_000


class LineError(ValueError):
    def __init__(self, line: int, cause: object) -> None:
        super().__init__(str(cause))
        self.line = line


@dataclass
class Contents:
    measurements: list[Measurement | Range] = field(default_factory=list)
    agents: set[str] = field(default_factory=set)
    """Those that the file declares or measures."""
    notes: list[str] = field(default_factory=list)
    """What was passed over."""
    incomplete: bool = False
    """Whether measurements were among that."""

    def declare(self, *names: str) -> None:
        self.agents.update(names)
        if len(self.agents) > MAX_AGENTS:
            raise ValueError(f"more agents than the limit of {MAX_AGENTS}")

    def add(self, measurement: Measurement | Range) -> None:
        if len(self.measurements) == MAX_MEASUREMENTS:
            raise ValueError(f"more measurements than the limit of {MAX_MEASUREMENTS}")
        self.declare(measurement.observer, measurement.target)
        self.measurements.append(measurement)
