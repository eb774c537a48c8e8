"""Reading messages in bulk, where each is like its topic's last one in all but the numbers.

That is nearly all of a fleet's traffic, and NumPy reads it for far less than Python does one by
one. Only what is plainly in order is taken here. A topic with anything else in its batch is left
to `StreamStore.add`, which decides what to make of it.

A topic's last message that was read one by one is its example. The example's shape says at which
bytes the stamps, poses and weights lie, and which bytes hold the frames' names and have to stay the
same. All messages of one shape, from however many topics, are then laid out as the rows of one
table, and are checked and decoded column by column.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..algebra import Floats, length
from ..formation.graph import Flags
from ..formation.measurement import MAX_COORDINATE, MAX_WEIGHT, MIN_WEIGHT, NORM_TOLERANCE
from .messages.cdr import MAX_SHAPES, Shape, shape_of
from .messages.layout import Layout
from .messages.stream import JUMP, ROW, SPACING, Stream
from .messages.topics import RELATIVE, Route
from .store import StreamStore

LEAST_MESSAGES = 16  # of one shape. For fewer, setting up the arrays costs more than it saves.
CDR_HEADER = 4  # bytes that say how a message is encoded, before its first field
MAX_TOPICS = 10_000  # whose examples are kept, which bounds the memory if topics come and go


class Batch(NamedTuple):
    """The messages that one topic has brought since the last time."""

    route: Route
    messages: Sequence[bytes]
    arrivals: Sequence[float]
    layout: Layout | None = None
    """The route's row, held against the type as the sender has it. None if it has no row."""


class Example(NamedTuple):
    """A topic's last message, and the stream that each of its transforms went into."""

    route: Route
    data: bytes
    streams: list[Stream]


def _is_ordinary(example: Example) -> bool:
    """Whether more messages like it can only add samples, and change nothing else."""
    route, _, streams = example
    # The first change of a transform in the tree may turn a landmark into a robot.
    may_change_role = route.tree and not all(stream.changed for stream in streams)
    has_one_stamp = len({stream.stamp for stream in streams}) == 1
    is_steady = all(stream.steady for stream in streams)
    return has_one_stamp and is_steady and not (may_change_role or route.near_miss)


@lru_cache(maxsize=MAX_SHAPES)
def _fixed_bytes(shape: Shape) -> np.ndarray:
    """A mask for the bytes that all messages of a topic have in common."""
    mask = np.zeros(shape.size, np.uint8)
    mask[list(shape.fixed)] = 0xFF
    return mask


class _Table:
    """The messages of several topics that have one shape, a row for each, topic after topic."""

    def __init__(self, shape: Shape, group: Sequence[tuple[Batch, Example]]) -> None:
        self._shape, self._examples = shape, [example for _, example in group]
        self._data = b"".join([each for batch, _ in group for each in batch.messages])
        self.counts = np.array([len(batch.messages) for batch, _ in group])
        self.ends = self.counts.cumsum()
        self.starts, self.total = self.ends - self.counts, int(self.ends[-1])

    def is_like_its_example(self) -> Flags:
        """Whether each message has its example's bytes, wherever the shape says that they stay."""
        size = self._shape.size
        messages = np.frombuffer(self._data, np.uint8).reshape(-1, size)
        examples = np.frombuffer(b"".join([each.data for each in self._examples]), np.uint8)
        differences = messages ^ examples.reshape(-1, size).repeat(self.counts, axis=0)
        return np.logical_not((differences & _fixed_bytes(self._shape)).max(axis=1))

    def numbers(self, offsets: Sequence[int], dtype: str) -> np.ndarray:
        """(messages, offsets): the numbers at these offsets from the end of the CDR header."""
        size, width = self._shape.size, np.dtype(dtype).itemsize
        columns, strides = (size - CDR_HEADER) // width, (size, width)
        view: np.ndarray = np.ndarray((self.total, columns), dtype, self._data, CDR_HEADER, strides)
        return view[:, np.array(offsets) // width]

    def differences(self, values: Floats, before: Sequence[float]) -> Floats:
        """Each value less the one before it on its topic. `before` precedes each topic's first."""
        previous = np.concatenate([[0.0], values[:-1]])
        previous[self.starts] = before
        return values - previous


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
            if not route.row and sizes[len(data)] >= LEAST_MESSAGES and _is_ordinary(example):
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
            if sum(len(batch.messages) for batch, _ in group) >= LEAST_MESSAGES:
                taken.update(self._take(shape, group, message))
        left = [batch for batch in batches if batch.route.topic not in taken]
        for batch in left:
            self._examples.pop(batch.route.topic, None)
        return left

    def _take(self, shape: Shape, group: list[tuple[Batch, Example]], message: int) -> list[str]:
        """Store the batches that have nothing but good messages, and return their topics."""
        settings, table = self._store.settings, _Table(shape, group)
        examples = [example for _, example in group]
        nanoseconds = table.numbers([offset + 4 for offset in shape.stamps], "<u4")
        stamps = table.numbers(shape.stamps, "<i4") + 1e-9 * nanoseconds
        stamp, arrival = stamps[:, 0], np.array([t for batch, _ in group for t in batch.arrivals])
        poses = table.numbers(shape.poses, "<f8").reshape(table.total, -1, 7)
        weights = table.numbers(shape.weights, "<f8") if shape.weights else np.ones(stamps.shape)

        # The checks of `StreamStore.add`, on each transform. A NaN fails them, and is not stored.
        reach = [
            settings.max_distance if each.route.setting == RELATIVE else MAX_COORDINATE
            for each in examples
        ]
        with np.errstate(all="ignore"):
            norm = length(poses[..., 3:])
            is_valid = (np.abs(norm - 1) <= NORM_TOLERANCE) & (stamps == stamp[:, None])
            is_valid &= length(poses[..., :3]) <= np.array(reach).repeat(table.counts)[:, None]
            is_valid &= (weights >= MIN_WEIGHT) & (weights <= MAX_WEIGHT)
            poses[..., 3:] /= norm[..., None]

        # Those of `Stream.add`: each message simply follows the last, by its stamp or with none. A
        # stream that has been voided or removed fails them, since its interval is endless.
        step = table.differences(stamp, [each.streams[0].stamp for each in examples])
        last_arrivals = [min([s.arrival for s in each.streams]) for each in examples]
        interval = table.differences(arrival, last_arrivals)
        follows = (stamp != 0) & (stamp != step) & (step >= SPACING) & (step < interval + JUMP)
        unstamped = (stamp == 0) & (step == 0) & (interval >= SPACING)
        is_good = table.is_like_its_example() & is_valid.all(axis=1)
        is_good &= (follows | unstamped) & (interval < settings.timeout)

        # For each of the shape's transforms, the bytes of its samples as a `Stream` keeps them.
        rows = np.empty((poses.shape[1], table.total, ROW))
        rows[..., 0], rows[..., 1], rows[..., 2:] = arrival, stamp, poses.transpose(1, 0, 2)
        samples, last, row_bytes = (
            [each.tobytes() for each in rows],
            table.ends - 1,
            rows.strides[1],
        )
        columns = (
            np.logical_and.reduceat(is_good, table.starts),
            row_bytes * table.starts,
            row_bytes * table.ends,
            interval[last],
            np.minimum.reduceat(step, table.starts),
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
