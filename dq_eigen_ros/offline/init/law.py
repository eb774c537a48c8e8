"""Which control law the commands follow, and with what gain.

Each law is linear in its gain, and in the gain times each link's wanted offset or distance. So it
is fitted by linear least squares, to the commands that are not saturated.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ... import algebra
from ...algebra import Floats, length
from ...formation import Settings
from ...formation.graph import Ints
from ...formation.settings import CONSENSUS, DISTANCE, link_ends
from ...formation.wording import listing
from .delay import BODY, RECORD_FIRST, WORLD
from .estimate import CannotTell
from .recording import CONTEXT, STEP, Stretch

LEAST_EXPLAINED, LEAST_FOR_ONE = 0.95, 0.8  # of all commands, and of one robot's
SATURATED = 0.98  # of a robot's largest command
QUIET = 0.1  # of the fleet's largest commands; what is under it is mostly noise
FLAT = 0.15  # of the commands along their main axis, under which an axis is not driven
MAX_TERMS = 60_000  # commands times their links
AGES = np.array([0, 0.01, 0.02, 0.03, 0.045, 0.06, 0.08, 0.1, 0.13, 0.16, 0.2, 0.25, 0.3])  # s


class Law(NamedTuple):
    name: str
    gain: float
    uncertainty: float
    """Of the gain."""
    normalize: bool
    planar: bool
    age: float
    """How old the poses are that a command answers, in s."""
    age_uncertainty: float
    explained: float
    frame: str
    left_out: list[str]
    """The agent whose commands follow no such law, if there is one."""


class _Commands(NamedTuple):
    """A row for each."""

    stretch: Ints
    agent: Ints
    """By its number among all agents."""
    time: Floats
    velocity: Floats

    def take(self, rows: np.ndarray) -> "_Commands":
        return _Commands._make(column[rows] for column in self)


class _Terms(NamedTuple):
    """A row for each command and each of its robot's links."""

    command: Ints
    neighbour: Ints
    weight: Floats
    offset: Floats
    """(k, 3): from the robot to that neighbour."""


class _Fit(NamedTuple):
    law: Law
    shares: Floats
    """By agent, how much of its commands is explained; NaN if it has too few."""


def estimate_law(
    stretches: Sequence[Stretch], settings: Settings, laws: Sequence[str], normalize: Sequence[bool]
) -> Law:
    """The best of these laws, on the links of `settings`. Raises CannotTell."""
    problem = _Problem(stretches, settings)
    fits = [
        problem.fit(frame, 0.0, name, divided)
        for frame in (WORLD, BODY)
        for name in laws
        for divided in normalize
    ]
    # A wrong age makes the right law look wrong, so the likeliest few are tried with others.
    plain = [fit for fit in fits if fit.law.normalize == normalize[0]]
    starts = sorted(plain, key=lambda fit: -fit.law.explained)[:2]
    best = max((problem.at_its_best_age(fit) for fit in starts), key=lambda fit: fit.law.explained)
    if normalize[1:]:
        other = max(
            (fit for fit in fits if fit.law.normalize != normalize[0]),
            key=lambda f: f.law.explained,
        )
        other = problem.at_its_best_age(other)
        if 1 - other.law.explained < (1 - best.law.explained) / 2:
            best = other

    misfits = [problem.agents[k] for k in np.flatnonzero(best.shares < LEAST_FOR_ONE)]
    if len(problem.agents) > 3 and misfits:  # a leader follows no law, and spoils the others' fit
        worst = problem.agents[int(np.nanargmin(best.shares))]
        rest = _Problem(stretches, settings, worst)
        law = best.law
        again = max(
            (rest.at_its_best_age(rest.fit(law.frame, 0.0, name, law.normalize)) for name in laws),
            key=lambda fit: fit.law.explained,
        )
        if again.law.explained >= 0.99 and not (again.shares < LEAST_EXPLAINED).any():
            return again.law._replace(left_out=[worst])
    if best.law.explained < LEAST_EXPLAINED or misfits:
        who = f", and little of those of {listing(misfits)}" * (
            0 < len(misfits) < len(problem.agents)
        )
        raise CannotTell(
            f"The best of the known laws explains {max(best.law.explained, 0):.0%} of the commands"
            f"{who}. Your law may be another, or the links may not be your controller's, or the "
            f"fleet may have moved too little. {RECORD_FIRST}"
        )
    if best.law.uncertainty > best.law.gain / 2:
        raise CannotTell(
            "The fleet moves too far between two poses to tell its gain. Record the poses faster."
        )
    return best.law


class _Problem:
    def __init__(self, stretches: Sequence[Stretch], settings: Settings, without: str = "") -> None:
        self._stretches, self._settings = stretches, settings
        self.agents = sorted({name for stretch in stretches for name in stretch.agents})
        self._pose_period = max(stretch.pose_period for stretch in stretches)
        self._numbers = [np.array([self.agents.index(n) for n in s.agents]) for s in stretches]
        tables = [
            np.column_stack([np.tile([k, self.agents.index(name)], (len(table), 1)), table[:, :4]])
            for k, stretch in enumerate(stretches)
            for name, sent in stretch.commands.items()
            if name != without and name not in settings.leaders
            # One that is sent again answers the same old poses.
            for table in [sent[np.append(True, np.diff(sent[:, 1:], axis=0).any(axis=1))]]
        ]
        table = np.vstack([np.zeros((0, 6)), *tables])
        ends = STEP * np.array([s.poses.position.shape[1] - 1 for s in stretches])
        stretch, agent = table[:, :2].T.astype(np.intp)
        commands = _Commands(stretch, agent, table[:, 2], table[:, 3:])
        own = (commands.time >= STEP * (CONTEXT - 1)) & (commands.time < ends[commands.stretch])
        self._commands = _telling(commands.take(own))
        self._terms: dict[float, tuple[_Terms, Floats]] = {}
        if len(terms := self._at(0.0)[0].command) > MAX_TERMS:
            share, self._terms = MAX_TERMS / len(terms), {}
            self._commands = self._commands.take(
                np.random.default_rng(0).random(len(self._commands.time)) < share
            )
        if len(np.unique(self._at(0.0)[0].command)) < 5 * len(self.agents):
            raise CannotTell(
                f"Too few commands are under their limit while the poses are known. {RECORD_FIRST}"
            )

    def _at(self, age: float) -> tuple[_Terms, Floats]:
        """The links of each command, `age` s before it; and its robot's rotation then."""
        if age not in self._terms:
            rotations = np.tile(np.eye(4)[0], (len(self._commands.time), 1))
            none = np.zeros(0, np.intp)
            parts = [_Terms(none, none, np.zeros(0), np.zeros((0, 3)))]
            for k in range(len(self._stretches)):
                parts += self._of_stretch(k, age, rotations)
            self._terms[age] = (
                _Terms._make(map(np.concatenate, zip(*parts, strict=True))),
                rotations,
            )
        return self._terms[age]

    def _of_stretch(self, k: int, age: float, rotations: Floats) -> Iterator[_Terms]:
        stretch, settings, numbers = self._stretches[k], self._settings, self._numbers[k]
        rows = np.flatnonzero(self._commands.stretch == k)
        own, every = numbers.searchsorted(self._commands.agent[rows]), np.arange(len(rows))
        step, share = np.divmod((self._commands.time[rows] - age) / STEP, 1)
        position, step = stretch.poses.position.transpose(1, 0, 2), step.astype(np.intp)
        places = position[step] + share[:, None, None] * (position[step + 1] - position[step])
        rotations[rows] = stretch.poses.rotation[own, step]
        offset = places - places[every, own, None]
        distance = length(offset)

        weight = _listed(stretch, settings)[own]
        if stretch.anchored and settings.sensing_radius:
            weight = np.maximum(weight, ~(distance > settings.sensing_radius))
        weight[every, own] = 0
        known = ((weight > 0) & np.isnan(distance)).sum(axis=1) == 0
        command, neighbour = np.nonzero((weight > 0) & known[:, None])
        weight = weight[command, neighbour]
        if settings.weight_sigma:
            weight *= np.exp(-0.5 * (distance[command, neighbour] / settings.weight_sigma) ** 2)
        yield _Terms(rows[command], numbers[neighbour], weight, offset[command, neighbour])

    def at_its_best_age(self, fit: _Fit) -> _Fit:
        """Older poses are tried too, and taken if they fit clearly better."""
        law = fit.law
        fits = [
            fit,
            *(self.fit(law.frame, age, law.name, law.normalize) for age in AGES[1:].tolist()),
        ]
        best = max(fits, key=lambda each: each.law.explained)
        # A fleet that swings at every step has one shape at any age, and only the gain differs.
        slope = abs(fits[1].law.gain - law.gain)
        is_blurred = slope > 0.05 * abs(law.gain) and best.law.age <= self._pose_period
        if is_blurred or 1 - best.law.explained > 0.9 * (1 - law.explained):
            best = fit
        blur = slope * max(self._pose_period / STEP, 1)  # from interpolating the poses
        law = best.law
        as_good = [
            each.law.age for each in fits if 1 - each.law.explained <= 1.15 * (1 - law.explained)
        ]
        spread = 0.0 if is_blurred else max(abs(age - law.age) for age in [*as_good, law.age])
        return best._replace(
            law=law._replace(uncertainty=law.uncertainty + blur, age_uncertainty=spread)
        )

    def fit(self, frame: str, age: float, name: str, normalize: bool) -> _Fit:
        (command, neighbour, weight, offset), rotations = self._at(age)
        used, command = np.unique(command, return_inverse=True)
        agent, told = self._commands.agent[used], self._commands.velocity[used]
        told = algebra.rotate(rotations[used], told) if frame == BODY else told
        if normalize:
            weight = weight / np.bincount(command, weight)[command]
        spread = told - _means(told, agent)
        sizes, axes = np.linalg.svd(spread, full_matrices=False)[1:]
        driven = axes[sizes > 0.01 * sizes[0]].T  # a planar controller may not know the heights
        told, spread, offset = told @ driven, spread @ driven, offset @ driven

        design = _design(name, command, agent[command], neighbour, weight, offset)
        normal = (design.T @ design).toarray()
        scale = np.sqrt(np.maximum(normal.diagonal(), 1e-300))
        inverse = np.linalg.pinv(normal / np.outer(scale, scale), 1e-12, hermitian=True) / np.outer(
            scale, scale
        )
        solution = inverse @ (design.T @ told.ravel())
        left = told - (design @ solution).reshape(told.shape)
        misfit, total = (
            np.bincount(agent, np.square(x).sum(axis=1), len(self.agents)) for x in (left, spread)
        )
        explained = 1 - misfit.sum() / max(total.sum(), 1e-300) if solution[0] > 0 else 0.0
        # A robot that has hardly had to move has little but noise to explain.
        floor = 0.2 * total.sum() * np.bincount(agent, minlength=len(total)) / len(agent)
        shares = np.where(
            total > 0, 1 - misfit / np.maximum(np.maximum(total, floor), 1e-300), np.nan
        )

        pulls = np.bincount(np.repeat(agent, told.shape[1]), (design @ inverse[0]) * left.ravel())
        gain = float(solution[0])
        uncertainty = 3 * math.sqrt(pulls @ pulls) + gain * (0.02 + 2 * (1 - explained))
        planar = name != CONSENSUS and bool(sizes[2] < FLAT * sizes[0])
        law = Law(name, gain, uncertainty, normalize, planar, age, 0.0, explained, frame, [])
        return _Fit(law, shares)


def _means(values: Floats, groups: Ints) -> Floats:
    """For each row, the mean of its group."""
    sums = np.column_stack([np.bincount(groups, column) for column in values.T])
    return sums[groups] / np.bincount(groups)[groups, None]


def _telling(commands: _Commands) -> _Commands:
    """Those that are not saturated, from the times at which the fleet is far from settled."""
    sizes = np.column_stack([length(commands.velocity), np.abs(commands.velocity)])
    limits = np.zeros((commands.agent.max(initial=0) + 1, 4))
    np.maximum.at(limits, commands.agent, sizes)
    limits = limits[commands.agent]
    at_limit = (sizes >= SATURATED * limits) & (limits > 0.3 * limits[:, :1])
    commands = commands.take(~at_limit.any(axis=1) & (sizes[:, 0] > 0))
    if not len(commands.time):
        return commands
    # The fleet's common velocity at each moment, such as a cruise, is no sign of unrest.
    moments = np.unique(commands.stretch * 1000 + commands.time // 0.5, return_inverse=True)[1]
    unrest = np.square(commands.velocity - _means(commands.velocity, moments)).sum(axis=1)
    level = np.sqrt(_means(unrest[:, None], moments)[:, 0])
    return commands.take(level >= min(QUIET * level.max(), np.sort(level)[-min(len(level), 200)]))


def _listed(stretch: Stretch, settings: Settings) -> Floats:
    """(agents, agents): with what weight each listens to each, by measurements and by `links`."""
    weight, rows = np.zeros_like(stretch.measured), {n: k for k, n in enumerate(stretch.agents)}
    for a, b in map(link_ends, settings.links) if stretch.anchored else ():
        if a in rows and b in rows:
            weight[rows[a], rows[b]] = 1
    weight = np.maximum(weight, stretch.measured)
    return weight if settings.directed else np.maximum(weight, weight.T)


def _design(
    name: str, command: Ints, agent: Ints, neighbour: Ints, weight: Floats, offset: Floats
) -> sparse.csr_matrix:
    """A row for each command and axis. The columns: the gain, a common cruise, and the links'."""
    count, axes = command.max() + 1, offset.shape[1]
    pairs = np.minimum(agent, neighbour) * (neighbour.max() + agent.max() + 1) + np.maximum(
        agent, neighbour
    )
    link = np.unique(pairs, return_inverse=True)[1][:, None]
    rows, distance = command[:, None] * axes + np.arange(axes), length(offset)[:, None]
    if name == CONSENSUS:  # k (z - wanted)
        pull, columns = offset, link * axes + np.arange(axes)
        wanted = np.sign(neighbour - agent)[:, None] + 0 * offset
    else:  # k (z - d z / |z|), or k (|z|^2 z - d^2 z)
        pull, columns = offset if name == DISTANCE else distance**2 * offset, link + 0 * rows
        wanted = offset / np.maximum(distance, 1e-9) if name == DISTANCE else offset
    every = np.arange(count * axes)
    values = (weight[:, None] * pull, np.ones(len(every)), -weight[:, None] * wanted)
    places = (rows, every, rows), (0 * rows, 1 + every % axes, 1 + axes + columns)
    flat = [np.concatenate([part.ravel() for part in each]) for each in (values, *places)]
    return sparse.csr_matrix((flat[0], (flat[1], flat[2])))
