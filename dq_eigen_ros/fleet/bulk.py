"""Transform many messages at once, where each repeats its topic's last one in all but the numbers.

That is nearly all of a large fleet's traffic, and reading it one by one would be most of the
node's load. Only what is plainly in order is taken here. A topic with anything else in its batch
goes the ordinary way, which decides what to make of it.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..algebra import Floats, length
from ..formation.measurement import MAX_COORDINATE, MAX_WEIGHT, MIN_WEIGHT, NORM_TOLERANCE
from .messages.cdr import Shape, shape_of
from .messages.stream import JUMP, ROW, SPACING, Stream
from .messages.topics import RELATIVE, Route
from .state import Fleet

WORTH_IT = 16  # messages of one shape, from which arrays are quicker
MAX_SHAPES, MAX_TEMPLATES = 1000, 10_000


class Batch(NamedTuple):
    route: Route
    messages: Sequence[bytes]
    arrivals: Sequence[float]


class _Template(NamedTuple):
    route: Route
    shape: int
    """Its number, which is quicker to compare."""
    example: bytes
    streams: list[Stream]
    """One for each transform. The example was the last to add to all of them."""


class BulkReader:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._templates: dict[str, _Template] = {}
        self._shapes: dict[Shape, int] = {}

    def learn(self, route: Route, data: bytes, streams: list[Stream]) -> None:
        """From a message that has just been read the ordinary way, into these streams."""
        if len(self._shapes) > MAX_SHAPES or len(self._templates) > MAX_TEMPLATES:
            self._templates, self._shapes = {}, {}
        one_stamp = len({stream.stamp for stream in streams}) == 1
        shape = shape_of(route.type_name, data) if one_stamp else None
        if shape and len(set(streams)) != len(shape.stamps):  # one was dropped, or came twice
            return
        # Whether a frame of the tree has ever moved decides what it is.
        if shape and all(s.steady and (s.moved or not route.tree) for s in streams):
            number = self._shapes.setdefault(shape, len(self._shapes))
            self._templates[route.topic] = _Template(route, number, data, streams)

    def take(self, batches: Sequence[Batch], message: int) -> list[Batch]:
        """Add what can be added, as the numbered message. Returns the other batches, in order."""
        alike: dict[int, list[tuple[Batch, _Template]]] = defaultdict(list)
        for batch in batches:
            template = self._templates.get(batch.route.topic)
            if (
                template
                and template.route is batch.route
                and set(map(len, batch.messages)) == {len(template.example)}
            ):
                alike[template.shape].append((batch, template))
        taken: set[str] = set()
        shapes = list(self._shapes)
        for number, group in alike.items():
            if sum(len(batch.messages) for batch, _ in group) >= WORTH_IT:
                taken.update(self._take(shapes[number], group, message))
        left = [batch for batch in batches if batch.route.topic not in taken]
        for batch in left:
            self._templates.pop(batch.route.topic, None)
        return left

    def _take(self, shape: Shape, group: list[tuple[Batch, _Template]], message: int) -> list[str]:
        settings = self._fleet.settings
        counts = np.array([len(batch.messages) for batch, _ in group])
        ends = np.cumsum(counts)
        starts, total = ends - counts, int(ends[-1])
        data = b"".join([each for batch, _ in group for each in batch.messages])
        raw = np.frombuffer(data, np.uint8).reshape(total, shape.size)
        examples = np.frombuffer(b"".join([t.example for _, t in group]), np.uint8).reshape(
            -1, shape.size
        )
        fixed = np.zeros(shape.size, np.uint8)
        fixed[list(shape.fixed)] = 255
        good = ~((raw ^ np.repeat(examples, counts, axis=0)) & fixed).any(axis=1)

        def numbers(offsets: Sequence[int], dtype: str) -> np.ndarray:
            size = np.dtype(dtype).itemsize
            view: np.ndarray = np.ndarray(
                (total, (shape.size - 4) // size), dtype, data, 4, (shape.size, size)
            )
            return view[:, np.array(offsets) // size]

        stamps = numbers(shape.stamps, "<i4") + 1e-9 * numbers(
            [at + 4 for at in shape.stamps], "<u4"
        )
        stamp, arrival = stamps[:, 0], np.array([t for batch, _ in group for t in batch.arrivals])
        poses = numbers(shape.poses, "<f8").reshape(total, -1, 7)
        weights = numbers(shape.weights, "<f8") if shape.weights else np.ones(poses.shape[:2])
        limit = [
            settings.max_distance if t.route.setting == RELATIVE else MAX_COORDINATE
            for _, t in group
        ]
        with np.errstate(all="ignore"):
            norm = length(poses[..., 3:])
            sound = (np.abs(norm - 1) <= NORM_TOLERANCE) & (stamps == stamp[:, None])
            sound &= length(poses[..., :3]) <= np.repeat(limit, counts)[:, None]
            good &= (sound & (weights >= MIN_WEIGHT) & (weights <= MAX_WEIGHT)).all(axis=1)
            poses[..., 3:] /= norm[..., None]

        def since_last(values: Floats, before: list[float]) -> Floats:
            previous = np.roll(values, 1)
            previous[starts] = before
            return values - previous

        step = since_last(stamp, [template.streams[0].stamp for _, template in group])
        # A stream that has been voided or removed is not taken, since its interval is endless.
        interval = since_last(arrival, [min([s.arrival for s in t.streams]) for _, t in group])
        follows = (stamp != 0) & (stamp != step) & (step >= SPACING) & (step < interval + JUMP)
        unstamped = (stamp == 0) & (step == 0) & (interval >= SPACING)
        good &= (follows | unstamped) & (interval < settings.timeout)

        rows = np.empty((poses.shape[1], total, ROW))
        rows[..., 0], rows[..., 1], rows[..., 2:] = arrival, stamp, poses.transpose(1, 0, 2)
        samples, last, size = [each.tobytes() for each in rows], ends - 1, 8 * ROW
        columns = (
            np.logical_and.reduceat(good, starts),
            size * starts,
            size * ends,
            interval[last],
            np.minimum.reduceat(step, starts),
            weights[last],
        )
        taken, horizon = [], self._fleet.horizon
        for (batch, template), fine, start, end, gap, least, weight in zip(
            group, *(c.tolist() for c in columns), strict=True
        ):
            if fine:
                taken.append(batch.route.topic)
                for k, stream in enumerate(template.streams):
                    stream.extend(samples[k][start:end], message, weight[k], gap, least, horizon)
        return taken
