"""From a bag to a draft of the settings, step by step, and the trial of that draft."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...fleet.checks.advice import best_patterns
from ...fleet.messages.cdr import NAMED_POSE_TYPES, OWN_POSE_TYPES
from ...fleet.messages.topics import POSES, RELATIVE, TF, Router, TopicPattern
from ...fleet.reading import THE_NAME
from ...formation import Settings
from ...formation.measurement import Pose
from ...formation.wording import counted, listing
from ..bags.reader import Bag
from ..bags.survey import nothing_matches, samples_of
from ..errors import NothingToRead
from ..text import MAX_AGENTS_SHOWN
from .controller import find_controller
from .estimate import Draft, rounded
from .first_pass import FirstPass
from .trial import Trial

COMMAND_TOPICS = ("/{agent}/cmd_vel",)
LINKS = "sensing_radius or links"
MAX_SUSPECT = 0.02  # of a healthy bag's reports
WIDER = (1.5, 2.25)  # times the estimated noise, for sensors whose errors have heavy tails


class Setup:
    """Its steps run as it is made, and leave the `draft`, the `shape` and the `trial`."""

    def __init__(
        self,
        bag: Bag,
        start: Settings,
        given: Mapping[str, Any],
        namespace: str,
        command_topics: Sequence[str],
        shape_at: float | None,
    ) -> None:
        """`given` are the values of `start` that the user has set, as they are to be written."""
        self._bag, self._start, self._namespace = bag, start, namespace
        self.draft = Draft(given)
        self.shape: tuple[float, dict[str, Pose]] | None = None
        """The time that was asked for, and the agents' poses then."""

        self._find_topics()
        self._note_other_poses()
        first = self._read(command_topics, shape_at)
        if self._find_timeout(first):
            first = self._read(command_topics, shape_at)
        self.notes = [*bag.damage, *bag.notes, *first.replay.notes()]
        self.notes += [
            f"Dropped {counted(n, 'command')} from {t}." for t, n in first.bad_commands.items()
        ]
        self.reading = first.replay.reading()
        agents = self._find_agents(first)
        self._find_links(first)
        find_controller(
            self.draft, first.recording, agents, self._settings(), listing(command_topics)
        )
        if shape_at is not None:
            self.shape = first.shape(shape_at, agents)
        self.trial = self._find_noise(first)

    def _settings(self, **changes: Any) -> Settings:
        found = {k: v for k, v in self.draft.values.items() if k not in self.draft.given}
        slots: dict[str, Any] = {"target_formation": self.shape[1]} if self.shape else {}
        return replace(self._start, **found | slots | changes)

    def _find_topics(self) -> None:
        """Keep the patterns if they match anything, and else take those of the advice."""
        bag, samples = self._bag, samples_of(self._bag)
        router = Router(self._start, lambda text: TopicPattern(text, self._namespace))
        routes = [route for named in bag.topics if (route := router.route(*named))]
        if read := {route.setting for route in routes} - {TF}:
            for name in read:
                self.draft.add(
                    name,
                    getattr(self._start, name),
                    "The default, which matches topics of the bag.",
                )
        elif not self.draft.given.keys() & {RELATIVE, POSES}:
            for name, patterns in best_patterns(bag.topics, self._start, samples).items():
                self.draft.add(name, patterns, "These topics of the bag say where the robots are.")

    def _note_other_poses(self) -> None:
        router = Router(self._settings(), lambda text: TopicPattern(text, self._namespace))
        types = OWN_POSE_TYPES + NAMED_POSE_TYPES
        routes = {t: router.route(t, name) for t, name in self._bag.topics if name in types}
        if others := sorted(t for t, route in routes.items() if not (route and route.is_read)):
            cause = "If those are further robots, give patterns for all with --pose-topics."
            self.draft.leave_out(f"the poses on {listing(others)}", cause)

    def _read(self, command_topics: Sequence[str], shape_at: float | None) -> FirstPass:
        first = FirstPass(self._bag, self._settings(), self._namespace, command_topics)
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
        """All that the bag has, but for a name that came in one or two messages by mistake."""
        settings = self._settings()
        brief = min(settings.timeout * settings.rate + 2, first.reports / 3)
        every = [each.agent for each in self.reading.agents]
        unnamed = [each.agent for each in self.reading.agents if THE_NAME in each.guessed]
        phantoms = [name for name in unnamed if 0 < first.placed[name] <= brief]
        agents = [name for name in every if name not in phantoms]
        if len(set(agents) & first.placed.keys()) < 2:
            lines = self.reading.lines(10)
            raise NothingToRead(
                f"{self._bag.path}: it places fewer than two robots.",
                *lines,
                *first.doubts.values(),
            )
        how = "All that the bag has. One that falls silent, or never starts, is then missed."
        how += f" Seen only for a moment, and left out: {listing(phantoms)}." * bool(phantoms)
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
        model = first.replay.noise.model()
        if model is None:
            self.draft.leave_out(
                "the noise model", "No measured links form a loop, so it is not needed."
            )
            yield {}, ""
            return
        how = "From how far the loops of links are from closing, if this recording is healthy."
        values = {name: rounded(value, 2) for name, value in model._asdict().items()}
        # Errors that come with motion pass for those of clocks, so the default goes first.
        clocks = {"clock_tolerance": values.pop("clock_tolerance")}
        clocks = clocks if clocks["clock_tolerance"] > 2 * Settings.clock_tolerance else {}
        yield values, how
        yield values | clocks, how
        for factor in WIDER:
            wider = {name: rounded(factor * values[name], 2) for name in values if "_noise" in name}
            yield values | wider | clocks, f"{how} Taken {factor:g} times, to cover its outliers."

    def lines(self) -> Iterator[str]:
        """How the bag was read, and what the trial showed."""
        known = self.draft.values.keys()
        yield "How each agent was read:"
        yield from (f"  {line}" for line in self.reading.lines(MAX_AGENTS_SHOWN))
        if LINKS in self.draft.missing:
            yield self.draft.missing[LINKS]
            return
        yield from self.trial.lines("gain" in known, "control_delay" in known)
        if (doubt := self.draft.doubt) > 0.25:
            yield (
                f"The delay is uncertain, so the limit may be {doubt / (1 + doubt):.0%} lower. "
                "Larger first moves would tell it better."
            )
        if self.trial.suspect_share > MAX_SUSPECT:
            yield (
                f"{self.trial.suspect_share:.0%} of the reports have a suspect link, which is more "
                f"than the {MAX_SUSPECT:.0%} of a healthy recording. Either a link is wrong, or "
                "the noise model does not fit these sensors."
            )
