"""Reading messages in bulk, where each is like its topic's last one in all but the numbers.

That is nearly all of a fleet's traffic, and NumPy reads it for far less than Python does one by
one. Only what is plainly in order is taken here. A topic with anything else in its batch is left
to `StreamStore.add`, which decides what to make of it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..algebra import Floats, length
from ..formation.measurement import MAX_COORDINATE, MAX_WEIGHT, MIN_WEIGHT, NORM_TOLERANCE
from .messages.cdr import Shape, shape_of
from .messages.stream import JUMP, ROW, SPACING, Stream
from .messages.topics import RELATIVE, Route
from .store import StreamStore

WORTH_IT = 16  # messages of one shape, from which arrays are quicker
MAX_TOPICS = 10_000  # that are remembered


class Batch(NamedTuple):
    """The messages that one topic has brought since the last time."""

    route: Route
    messages: Sequence[bytes]
    arrivals: Sequence[float]


class Example(NamedTuple):
    """A topic's last message, and the stream that each of its transforms went into."""

    route: Route
    data: bytes
    streams: list[Stream]


class BulkReader:
    def __init__(self, store: StreamStore) -> None:
        self._store = store
        self._examples: dict[str, tuple[Shape, Example]] = {}

    def learn(self, batches: Sequence[Batch], examples: Iterable[Example]) -> None:
        """Expect more like these examples, where the batches had enough messages of their size."""
        sizes: Counter[int] = Counter()
        for batch in batches:
            sizes[len(batch.messages[-1])] += len(batch.messages)
        for example in examples:
            route, data, streams = example
            # Whether a frame of the tree has ever changed decides what it is.
            plain = all(s.steady and (s.changed or not route.tree) for s in streams)
            plain = plain and not route.near_miss
            if sizes[len(data)] >= WORTH_IT and plain and len({s.stamp for s in streams}) == 1:
                shape = shape_of(route.type_name, data)
                if shape and len(shape.stamps) == len(set(streams)):  # none dropped, none twice
                    self._examples[route.topic] = shape, example
        if len(self._examples) > MAX_TOPICS:
            self._examples.clear()

    def take(self, batches: Sequence[Batch], message: int) -> list[Batch]:
        """Store what can be read in bulk, as the numbered message. Returns the other batches."""
        alike: dict[Shape, list[tuple[Batch, Example]]] = defaultdict(list)
        for batch in batches:
            if known := self._examples.get(batch.route.topic):
                shape, example = known
                if example.route is batch.route and set(map(len, batch.messages)) == {shape.size}:
                    alike[shape].append((batch, example))
        taken: set[str] = set()
        for shape, group in alike.items():
            if sum(len(batch.messages) for batch, _ in group) >= WORTH_IT:
                taken.update(self._take(shape, group, message))
        left = [batch for batch in batches if batch.route.topic not in taken]
        for batch in left:
            self._examples.pop(batch.route.topic, None)
        return left

    def _take(self, shape: Shape, group: list[tuple[Batch, Example]], message: int) -> list[str]:
        """Make the checks of `StreamStore.add` and `Stream.add`. Returns the topics that passed."""
        settings = self._store.settings
        counts = np.array([len(batch.messages) for batch, _ in group])
        ends = np.cumsum(counts)
        starts, total = ends - counts, int(ends[-1])
        data = b"".join([each for batch, _ in group for each in batch.messages])
        raw = np.frombuffer(data, np.uint8).reshape(total, shape.size)
        examples = np.frombuffer(b"".join([t.data for _, t in group]), np.uint8)
        fixed = np.zeros(shape.size, np.uint8)
        fixed[list(shape.fixed)] = 255
        good = ~((raw ^ np.repeat(examples.reshape(-1, shape.size), counts, axis=0)) & fixed).any(
            axis=1
        )

        def numbers(offsets: Sequence[int], dtype: str) -> np.ndarray:
            size = np.dtype(dtype).itemsize
            view: np.ndarray = np.ndarray(
                (total, (shape.size - 4) // size), dtype, data, 4, (shape.size, size)
            )
            return view[:, np.array(offsets) // size]

        nanoseconds = numbers([at + 4 for at in shape.stamps], "<u4")
        stamps = numbers(shape.stamps, "<i4") + 1e-9 * nanoseconds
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
            previous = np.concatenate([[0.0], values[:-1]])
            previous[starts] = before
            return values - previous

        step = since_last(stamp, [example.streams[0].stamp for _, example in group])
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
        taken, keep_from = [], self._store.keep_from
        for (batch, example), fine, start, end, gap, least, weight in zip(
            group, *(c.tolist() for c in columns), strict=True
        ):
            if fine:
                taken.append(batch.route.topic)
                for k, stream in enumerate(example.streams):
                    stream.extend(samples[k][start:end], message, weight[k], gap, least, keep_from)
        return taken
