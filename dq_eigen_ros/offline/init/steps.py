"""From a bag to a draft of the settings, step by step, and the trial of that draft."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...fleet.checks.advice import best_patterns
from ...fleet.messages.cdr import NAMED_POSE_TYPES, OWN_POSE_TYPES
from ...fleet.messages.topics import PLACING, Router, TopicPattern
from ...fleet.reading import THE_NAME
from ...formation import Settings
from ...formation.analysis import expected_agents
from ...formation.control.loop import declared_loops
from ...formation.measurement import Pose
from ...formation.settings import link_ends
from ...formation.wording import counted, listing, metres
from ..bags.reader import Bag
from ..bags.survey import nothing_matches, samples_of
from ..errors import NothingToRead
from ..text import MAX_AGENTS_SHOWN
from .command_topics import by_their_messages, command_topics
from .controller import find_controller
from .estimate import Draft, rounded
from .files import as_yaml
from .first_pass import FirstPass
from .limit import MAX_EXTRAPOLATION, rounded_down, safe_gain
from .trial import Trial

LINKS = "sensing_radius or links"
MAX_SUSPECT = 0.02  # of a healthy bag's reports
MAX_STRAY_SHARE = 0.1  # of the run. A name that messages mention for less than this is no robot.
# Of the closest approach in the recording, for the suggested min_separation. It leaves room for a
# flight that is less tidy.
SEPARATION_SHARE = 0.5
NOTABLE_DIP = 0.9  # of the printed margin
WIDER = (1.5, 2.25)  # times the estimated noise, for sensors whose errors have heavy tails


class Setup:
    """Its steps run as it is made, and leave the `draft`, the `shape` and the `trial`."""

    def __init__(
        self,
        bag: Bag,
        start: Settings,
        given: Mapping[str, Any],
        namespace: str,
        command_patterns: Sequence[str],
        shape_at: float | None,
        formation_file: tuple[Path, bool] | None,
    ) -> None:
        """`given` are the values of `start` that the user has set, as they are to be written.

        `formation_file` is the place for a target formation, if any, and whether it is free.
        """
        self._bag, self._start, self._namespace = bag, start, namespace
        self.draft = Draft(given)
        self.shape: tuple[float | None, dict[str, Pose]] | None = None
        """The time that was asked for and the agents' poses then, or None and the law's slots."""

        self._find_topics()
        commands = command_topics(self._unread_topics(), command_patterns, namespace, start)
        self._commands = by_their_messages(commands, bag)
        self._note_other_poses()
        first = self._read(shape_at)
        if self._find_timeout(first):
            first = self._read(shape_at)
        self.notes = [*bag.damage, *bag.notes, *first.replay.notes()]
        self.notes += [
            f"Dropped {counted(n, 'command')} from {t}." for t, n in first.bad_commands.items()
        ]
        self.reading = first.replay.reading()
        agents = self._find_agents(first)
        self._find_links(first)
        self._controller = find_controller(
            self.draft, first.recording, agents, self._settings(), self._commands
        )
        if shape_at is not None:
            self.shape = first.shape(shape_at, agents)
        elif formation_file:
            self._add_target_formation(agents, *formation_file)
        self.comparisons = self._controller.comparisons
        self.trial = self._find_noise(first)
        self._suggest_separation()

    def _settings(self, **changes: Any) -> Settings:
        found = {k: v for k, v in self.draft.values.items() if k not in self.draft.given}
        slots: dict[str, Any] = {"target_formation": self.shape[1]} if self.shape else {}
        return replace(self._start, **found | slots | changes)

    def _find_topics(self) -> None:
        """Keep the patterns if they match anything, and else take those of the advice."""
        bag, samples = self._bag, samples_of(self._bag, self._start)
        router = Router(self._start, lambda text: TopicPattern(text, self._namespace))
        routes = [route for named in bag.topics if (route := router.route(*named))]
        if read := {route.setting for route in routes}.intersection(PLACING):
            for name in read:
                self.draft.add(
                    name,
                    getattr(self._start, name),
                    "The default, which matches topics of the bag.",
                )
        elif not self.draft.given.keys() & set(PLACING):
            for name, patterns in best_patterns(bag.topics, self._start, samples).items():
                self.draft.add(name, patterns, "These topics of the bag say where the robots are.")

    def _unread_topics(self) -> list[tuple[str, str]]:
        """The topics, with their types, that the monitor would not read."""
        router = Router(self._settings(), lambda text: TopicPattern(text, self._namespace))
        routes = {named: router.route(*named) for named in self._bag.topics}
        return [named for named, route in routes.items() if not (route and route.is_read)]

    def _note_other_poses(self) -> None:
        commands = [TopicPattern(text, self._namespace) for text in self._commands.patterns]
        others = sorted(
            topic
            for topic, name in self._unread_topics()
            if name in OWN_POSE_TYPES + NAMED_POSE_TYPES
            and not any(pattern.sender(topic) for pattern in commands)
        )
        if others:
            cause = "If those are further robots, give patterns for all with --pose-topics."
            self.draft.leave_out(f"the poses on {listing(others)}", cause)

    def _read(self, shape_at: float | None) -> FirstPass:
        first = FirstPass(self._bag, self._settings(), self._namespace, self._commands)
        first.run(shape_at)
        if not first.reports:
            raise nothing_matches(self._bag, self._start)
        return first

    def _find_timeout(self, first: FirstPass) -> bool:
        """Whether a longer `timeout` was needed."""
        rates = [each.rate for each in first.replay.reading().agents if each.rate > 0]
        slow = sorted(rate for rate in rates if 0.1 < rate < 1.5 / self._start.timeout)
        if "timeout" in self.draft.given or not slow:
            return False
        how = f"The slowest agent is heard at {slow[0]:.2g} Hz, and may miss one message."
        self.draft.add("timeout", rounded(2.5 / slow[0], 2), how)
        return True

    def _find_agents(self, first: FirstPass) -> list[str]:
        """All that the bag has, but for a name that messages mention only briefly.

        One that has its own topic, gets commands or is in the settings is a robot that failed.
        """
        settings = self._settings()
        # A name stays placed for one timeout after its last message.
        brief = settings.timeout * settings.rate + max(MAX_STRAY_SHARE * first.reports, 2)
        brief = min(brief, first.reports / 3)
        known = first.recording.commanded.union(
            expected_agents(settings), *map(link_ends, settings.links)
        )
        every = [each.agent for each in self.reading.agents]
        unnamed = [each.agent for each in self.reading.agents if THE_NAME in each.guessed]
        phantoms = [n for n in unnamed if 0 < first.placed[n] <= brief and n not in known]
        agents = [name for name in every if name not in phantoms]
        if len(set(agents) & first.placed.keys()) < 2:
            lines = self.reading.lines(10)
            raise NothingToRead(
                f"{self._bag.path}: it places fewer than two robots.",
                *lines,
                *first.doubts.values(),
            )
        how = "All that the bag has. One that falls silent, or never starts, is then missed."
        if phantoms:
            how += f" Heard for a small part of the run, and left out: {listing(phantoms)}."
        self.draft.add("agents", agents, how)
        if first.doubts:
            cause = f"It would hide this: {' '.join(first.doubts.values())}"
            self.draft.leave_out("only_agents", cause)
        else:
            self.draft.add(
                "only_agents", True, "Other names are dropped, so add each new robot to agents."
            )
        return agents

    def _find_links(self, first: FirstPass) -> None:
        if first.radius and not (self._start.links or self._start.sensing_radius):
            digits = 2 - math.floor(math.log10(first.radius))
            radius = math.ceil(first.radius * 10**digits) / 10**digits
            self.draft.leave_out(
                LINKS,
                "Which robots does your controller link? Poses cannot say, and until you do the "
                f"fleet is DISCONNECTED. A sensing_radius of {radius:g} m would have kept it "
                "connected. Run init again with --sensing-radius METRES or --links a:b b:c.",
            )

    def _add_target_formation(self, agents: Sequence[str], path: Path, is_free: bool) -> None:
        slots = self._controller.slots
        if not slots or slots.keys() != set(agents) or "target_formation" in self.draft.given:
            return
        if not is_free:
            cause = (
                f"{path.name} exists already, and is kept. Remove it, or choose another --output."
            )
            self.draft.leave_out("target_formation", cause)
            return
        self.shape = None, slots
        how = "The offsets that your law wants. Remove this if your formation changes its shape."
        self.draft.add("target_formation", str(path.resolve()), how)

    def _suggest_separation(self) -> None:
        closest = self.trial.separation
        if 0 < closest < math.inf and "min_separation" not in self.draft.given:
            self.draft.leave_out(
                "min_separation",
                f"The closest two robots came within {metres(closest)}. To be warned of a "
                f"collision, set min_separation: {rounded(SEPARATION_SHARE * closest, 2):g}, or "
                "the width of a robot if that is more.",
            )

    def _find_noise(self, first: FirstPass) -> Trial:
        """The least noise with which the bag has next to no suspect link, and the trial with it."""
        trials: list[tuple[Trial, dict[str, float], str]] = []
        for values, how in self._noise_models(first):
            values = {name: v for name, v in values.items() if name not in self.draft.given}
            if all(values != tried for _, tried, _ in trials):
                trials.append(
                    (Trial(self._bag, self._settings(**values), self._namespace), values, how)
                )
                if trials[-1][0].suspect_share <= MAX_SUSPECT:
                    break
        trial, values, how = trials[-1] if trials[-1][0].suspect_share <= MAX_SUSPECT else trials[0]
        how += f" With it, {trial.suspect_share:.1%} of the bag's reports have a suspect link."
        for name, value in values.items():
            self.draft.add(name, value, how)
            how = "From the same estimate."
        return trial

    def _noise_models(self, first: FirstPass) -> Iterator[tuple[dict[str, float], str]]:
        model = first.replay.noise.model(self._settings())
        if model is None:
            self.draft.leave_out(
                "the noise model", "No measured links form a loop, so it is not needed."
            )
            yield {}, ""
            return
        how = "From how far the loops of links are from closing, if this recording is healthy."
        values = {name: rounded(value, 2) for name, value in model.items()}
        # Errors that come with motion pass for those of clocks, so the default goes first.
        clocks = {"clock_tolerance": values.pop("clock_tolerance", 0.0)}
        clocks = clocks if clocks["clock_tolerance"] > 2 * Settings.clock_tolerance else {}
        yield values, how
        yield values | clocks, how
        for factor in WIDER:
            wider = {name: rounded(factor * values[name], 2) for name in values if "_noise" in name}
            yield values | wider | clocks, f"{how} Taken {factor:g} times, to cover its outliers."

    def lines(self) -> Iterator[str]:
        """How the bag was read, and what the trial showed."""
        yield "How each agent was read:"
        yield from (f"  {line}" for line in self.reading.lines(MAX_AGENTS_SHOWN))
        if LINKS in self.draft.missing:
            yield self.draft.missing[LINKS]
            return
        yield from self.trial.lines()
        yield from self.limit_lines()
        if self._controller.rotation:
            yield from self._controller.rotation.lines(self.trial.settings)
        if self.trial.suspect_share > MAX_SUSPECT:
            yield (
                f"{self.trial.suspect_share:.0%} of the reports have a suspect link, which is more "
                f"than the {MAX_SUSPECT:.0%} of a healthy recording. Either a link is wrong, or "
                "the noise model does not fit these sensors."
            )

    def limit_lines(self) -> Iterator[str]:
        controller, margin, settings = self._controller, self.trial.margin, self.trial.settings
        if controller.problem:
            yield f"This recording shows no gain limit. {controller.problem}"
            return
        if not margin:
            return
        loops = [*declared_loops(settings), *controller.loops]
        of_model = safe_gain(loops, margin.modes, controller.explained)
        furthest = MAX_EXTRAPOLATION * controller.loops[0].gain if controller.loops else math.inf
        limit = min(of_model, furthest)
        if math.isinf(limit):
            yield "With no delay and no period, no gain is too high."
            return
        if not limit:
            yield "This recording shows no gain limit. It allows a loop that no gain makes stable."
            return
        yield (
            f"Gain margin: {margin.gain_margin:.3g}. Keep the gain under "
            f"{as_yaml(rounded_down(limit))}; it is {settings.gain:g}."
        )
        if furthest < of_model:
            yield (
                f"A recording cannot vouch for more than {MAX_EXTRAPOLATION:g} times its own gain. "
                "To go higher, record again at half of this limit."
            )
        if not controller.loops:
            yield "That rests on the values that you gave, which the recording cannot confirm."
        if scaled := [
            name for name in ("integral_gain", "velocity_gain") if getattr(settings, name)
        ]:
            yield f"That holds if you scale {' and '.join(scaled)} along with the gain."
        if controller.remark:
            yield controller.remark
        if (least := self.trial.least_margin) < NOTABLE_DIP * margin.gain_margin:
            yield f"For a short while on the way, the margin fell to {least:.3g}."
