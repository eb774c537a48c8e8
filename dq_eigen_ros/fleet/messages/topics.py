"""Which topics are read, and what their names say.

In a pattern, `*`, `{agent}` and `{target}` stand for text within one segment, and `**` for any
segments. A type is read by the user's row for it if there is one, and otherwise as it is built in.

Unless `only_agents` is set, the topic that lacks only a pattern's namespace, such as `/tf` for
`/{agent}/tf`, is searched for a robot too.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

from ...formation.measurement import Detail
from ...formation.message_fields import Row, parse_row
from ...formation.settings import Settings, check_pattern
from ...formation.wording import listing
from ...lazy import lazy
from . import cdr
from .built_in import ROWS, TRAJECTORY_SETPOINT
from .cdr import FRAME_TYPES, NAMED_POSE_TYPES, OWN_POSE_TYPES, RELATIVE_TYPES, TF_MESSAGE
from .schema import Schema, short_name
from .suggestion import suggested_row

RELATIVE, POSES, TF = "relative_pose_topics", "pose_topics", "tf_topics"
TARGETS = "target_topics"
_POSE_TYPES = (*OWN_POSE_TYPES, *NAMED_POSE_TYPES, *FRAME_TYPES)
# The types that need no row. A topic that matches several settings is read under the first that
# takes its type.
TYPES = {TARGETS: _POSE_TYPES, RELATIVE: RELATIVE_TYPES, POSES: _POSE_TYPES, TF: FRAME_TYPES}
PLACING = (RELATIVE, POSES)
"""The settings whose topics show that a robot exists."""
MAX_KNOWN_TOPICS = 8192  # whose routes are kept, since the node asks for all several times a second
_FOR_A_PAIR = (
    "If it is what one robot measures of another, name both in a pattern of relative_pose_topics, "
    "as in /{agent}/sees/{target}."
)


def prefix(name: str) -> str:
    """All of a topic's or a frame's name before its last slash."""
    return name.rpartition("/")[0]


def leaf(name: str) -> str:
    """All of it after its last slash."""
    return name.rpartition("/")[2]


def _regex(segment: str) -> str:
    """The expression for one segment and the slash before it; wildcard segments are captured."""
    if segment == "**":
        return "(?:/(.+))?"
    regex = re.sub(r"\*+", "[^/]*", segment)
    regex = re.sub(r"\{(agent|target)\}", r"(?P<\1>[^/]+)", regex)
    return f"/({regex})" if "*" in segment else f"/{regex}"


class TopicPattern:
    def __init__(self, text: str, namespace: str = "/") -> None:
        """A pattern with no leading slash lies under `namespace`."""
        check_pattern(text)
        self.text = text if text.startswith("/") else f"{namespace.rstrip('/')}/{text}"
        self.names_agent, self.names_target = "{agent}" in text, "{target}" in text
        self.literal = not self.names_agent and "*" not in text
        self._regex = re.compile("".join(map(_regex, self.text.split("/")[1:])))

    def sender(self, topic: str) -> str | None:
        """The agent that a topic's name suggests, or None if the topic does not match.

        That is `{agent}`, or else the segments with wildcards, or else the topic's namespace.
        """
        match = self._regex.fullmatch(topic)
        if match is None:
            return None
        if self.names_agent:
            return match["agent"]
        return "/".join(filter(None, match.groups())) or prefix(topic[1:]) or topic[1:]

    def target(self, topic: str) -> str:
        """What `{target}` is in a matching topic's name. Empty if the pattern has none."""
        match = self._regex.fullmatch(topic)
        return match["target"] if match and self.names_target else ""

    def without_namespace(self) -> "TopicPattern | None":
        """The pattern for a robot that has no namespace: `/{agent}/odom` gives `/odom`."""
        segments = self.text.split("/")
        rest = [each for each in segments if "*" not in each and "{agent}" not in each]
        if len(rest) != len(segments) - 1 or rest[-1] != segments[-1] or self.names_target:
            return None
        return TopicPattern("/".join(rest))

    def namespace(self, topic: str) -> str:
        """A matching topic's name, up to the end of the segment that holds its sender."""
        match = self._regex.fullmatch(topic)
        assert match
        if not match.lastindex:
            return prefix(topic[1:])
        end = match.end("agent" if self.names_agent else match.lastindex)
        return topic[1:end] + topic[end:].partition("/")[0]


@dataclass(frozen=True)
class Route:
    """How to read one topic."""

    topic: str
    type_name: str
    setting: str
    """The key of TYPES that it is read under."""
    sender: str | None = None
    """The agent that the topic names, whatever the frames say."""
    likely_sender: str | None = None
    """What `*` matched, which may be an agent (`robot1`) or a sensor (`uwb`)."""
    namespace: str = ""
    """The topic's name up to the sender's, or all before `/tf` or `/tf_static`."""
    tree: bool = False
    """Whether it carries a part of the frame tree, as `/tf` does."""
    static: bool = False
    """Whether what it carries is sent once, and holds for ever."""
    gives_poses: bool = False
    """Whether `pose_topics` has it, perhaps beside the setting that it is read under."""
    near_miss: str = ""
    """The setting whose pattern it would match, if it had a namespace."""
    is_read: bool = True
    """False for a near miss that no pattern matches. It is only searched for a robot."""
    names_agents: bool = False
    """Whether its transforms have agents' names in place of frames, so that no rule applies."""
    target: str = ""
    """The agent that the topic of a pair is about."""
    row: Row | None = None
    """How its messages are read. None for a type that `cdr` decodes by hand."""
    detail: Detail = Detail.POSE
    """How much each of its measurements says."""

    @lazy
    def is_own_pose(self) -> bool:
        """Whether each message is one pose, of the agent that the topic names."""
        is_single = not self.row.target if self.row else self.type_name in OWN_POSE_TYPES
        return is_single and self.setting != RELATIVE

    @lazy
    def is_named_poses(self) -> bool:
        """Whether each message has the poses of agents, each under its name."""
        has_names = bool(self.row.target) if self.row else self.type_name in NAMED_POSE_TYPES
        return has_names and self.setting != RELATIVE

    @lazy
    def is_gps(self) -> bool:
        return self.type_name in cdr.GPS_TYPES and not self.row

    @property
    def has_own_origin(self) -> bool:
        """Whether its frame is the sender's own, and never shared."""
        return self.type_name in (cdr.VEHICLE_ODOMETRY, TRAJECTORY_SETPOINT)

    @property
    def latest_only(self) -> bool:
        """Whether each message is void once the next has come."""
        is_whole_fleet = self.is_named_poses and not self.row
        return self.is_own_pose or is_whole_fleet or bool(self.target)

    @lazy
    def tracks_bodies(self) -> bool:
        """Whether each transform is a body's pose, so that no frame depends on its orientation."""
        is_one_body = self.setting == POSES and bool(self.sender) and not self.tree
        return self.is_own_pose or self.is_named_poses or is_one_body or self.setting == TARGETS

    @lazy
    def scopes(self) -> tuple[str, ...]:
        """The prefixes under which the tree may know a bare frame of this topic, nearest first."""
        parts = self.topic[1:].split("/")
        namespaces = ["/".join(parts[:end]) for end in range(len(parts) - 1, 0, -1)]
        return tuple(filter(None, [self.sender or self.likely_sender, *namespaces]))


def detail_of(type_name: str, row: Row | None) -> Detail:
    if row and row.detail is not None:
        return row.detail
    return Detail.POSITION if type_name in cdr.POSITION_TYPES else Detail.POSE


class Router:
    """How the topics are read under one set of settings. Nothing changes it once it is made."""

    def __init__(
        self, settings: Settings, resolve: Callable[[str], TopicPattern] = TopicPattern
    ) -> None:
        """`resolve` puts a pattern in its namespace."""
        self._patterns = [
            (setting, text, resolve(text))
            for setting in TYPES
            for text in getattr(settings, setting)
        ]
        self._near_misses = [
            (setting, bare.text)
            for setting, _, pattern in self._patterns
            if setting in PLACING
            and not settings.only_agents
            and (bare := pattern.without_namespace())
        ]
        self.own_rows = [parse_row(text) for text in settings.message_fields]
        self.route = lru_cache(MAX_KNOWN_TOPICS)(self._route)
        self.watches = lru_cache(MAX_KNOWN_TOPICS)(self._watches)

    def reads(self, route: Route) -> bool:
        """Whether these patterns read a topic as that route does."""
        return self.route(route.topic, route.type_name) == route

    def _route(self, topic: str, type_name: str) -> Route | None:
        """None unless the topic matches a pattern for its type, or would with a namespace."""
        route = self._matching_route(topic, type_name)
        if route is None or route.setting == TF:
            for setting, text in self._near_misses:
                if text == topic and type_name in TYPES[setting]:
                    tree = type_name in FRAME_TYPES and (setting == POSES or leaf(topic) == "tf")
                    route = route or Route(topic, type_name, TF, tree=tree, is_read=False)
                    return replace(route, near_miss=setting)
        return route

    def _matching_route(self, topic: str, type_name: str) -> Route | None:
        matches = [
            (setting, text, pattern)
            for setting, text, pattern in self._matches(topic)
            if self.takes(setting, type_name, pattern.names_target)
        ]
        if not matches:
            return None
        setting, _, pattern = matches[0]
        row = self.row(setting, type_name, pattern.names_target)
        route = Route(topic, type_name, setting, target=pattern.target(topic), row=row)
        sender, namespace = pattern.sender(topic), pattern.namespace(topic)
        has_sender = (pattern.names_agent or route.is_own_pose) and not (row and row.observer)
        if setting == TARGETS:
            named = sender if has_sender else None
            return replace(route, sender=named, likely_sender=sender, namespace=namespace)
        has_frames = type_name in FRAME_TYPES and not row
        # The pattern as written counts too, for a /tf_static that is remapped.
        names = [topic, *(text for kind, text, _ in matches if kind == TF)]
        if has_frames and any(leaf(name).endswith("tf_static") for name in names):
            namespace = prefix(topic[1:]) if leaf(topic) == "tf_static" else ""
            return Route(topic, type_name, TF, namespace=namespace, tree=True, static=True)
        tree = has_frames and (
            len(names) > 1 or leaf(topic) == "tf" or (setting, type_name) == (POSES, TF_MESSAGE)
        )
        gives_poses = any(kind == POSES for kind, *_ in matches)
        route = replace(route, tree=tree, gives_poses=gives_poses)
        if setting == RELATIVE:
            route = replace(route, detail=detail_of(type_name, row))
        if has_sender:
            return replace(route, sender=sender, namespace=namespace)
        if tree:
            sender = namespace = prefix(topic[1:]) if leaf(topic) == "tf" else ""
        return replace(route, likely_sender=sender if namespace else None, namespace=namespace)

    def row(self, setting: str, type_name: str, names_target: bool = False) -> Row | None:
        """The row by which a setting reads a type. `names_target` is for the topic of a pair."""
        for row in (*self.own_rows, *ROWS):
            if row.type_name == type_name and row.detail is not None and setting != TF:
                has_target = bool(row.target or names_target)
                if has_target if setting == RELATIVE else not row.is_relative:
                    return row
        return None

    def takes(self, setting: str, type_name: str, names_target: bool = False) -> bool:
        is_decoded = type_name in TYPES[setting] or (names_target and type_name in cdr.PAIR_TYPES)
        return is_decoded or bool(self.row(setting, type_name, names_target))

    def knows(self, type_name: str) -> bool:
        """Whether any setting can read this type."""
        return any(self.takes(setting, type_name, setting == RELATIVE) for setting in TYPES)

    def _watches(self, topic: str) -> bool:
        return any(self._matches(topic)) or any(text == topic for _, text in self._near_misses)

    def owner(self, topic: str) -> Route | None:
        """What a watched topic's name alone says, for one whose messages cannot be read."""
        setting = next((setting for setting, *_ in self._matches(topic)), None)
        return self.route(topic, TYPES[setting][0]) if setting else None

    def complaint(self, topic: str, type_name: str, schema: Schema | None = None) -> str:
        """Why a watched topic has no route. Empty if it matches no pattern anyway."""
        setting, _, pattern = next(self._matches(topic), ("", "", None))
        if pattern is None:
            return ""
        supported = ", ".join(dict.fromkeys(map(leaf, TYPES[setting])))
        text = f"{topic} matches {setting}, but its type {type_name} is not one of {supported}."
        if other := next((name for name in PLACING if self.takes(name, type_name)), None):
            text += f" That type belongs in {other}."
        if setting == TF:
            return text
        if self.takes(RELATIVE, type_name, names_target=True):
            is_for_a_pair = setting == RELATIVE or not other
            return f"{text} {_FOR_A_PAIR}" if is_for_a_pair else text
        if other:
            return text
        if row := suggested_row(type_name, schema or {}, pattern.sender(topic) or ""):
            return f"{text} To read it, check this row and add it to message_fields: '{row}'."
        example = f"{short_name(type_name)} each=LIST target=robot{{FIELD}} range=FIELD"
        return f"{text} To read it, add a row to message_fields, as in '{example}'."

    def describe(self) -> str:
        """A sentence that lists the patterns through which agents can be found."""
        texts = {
            setting: [pattern.text for kind, _, pattern in self._patterns if kind == setting]
            for setting in PLACING
        }
        watched = [f"{setting} {listing(each)}" for setting, each in texts.items() if each]
        return f"Watching {' and '.join(watched) or 'no topics'}."

    def _matches(self, topic: str) -> Iterator[tuple[str, str, TopicPattern]]:
        return (entry for entry in self._patterns if entry[2].sender(topic) is not None)
