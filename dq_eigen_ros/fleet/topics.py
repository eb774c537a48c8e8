"""Topic patterns: `*` and `{agent}` stand for text within one segment, `**` for any segments."""

import re

from ..formation.settings import check_pattern
from .frames import agent_of


def _regex(segment: str) -> str:
    """The expression for one segment and the slash before it; wildcard segments are captured."""
    if segment == "**":
        return "(?:/(.+))?"
    regex = re.sub(r"\*+", "[^/]*", segment).replace("{agent}", "(?P<agent>[^/]+)")
    return f"/({regex})" if "*" in segment else f"/{regex}"


class TopicPattern:
    def __init__(self, text: str, namespace: str = "/") -> None:
        """A pattern with no leading slash lies under `namespace`."""
        check_pattern(text)
        self.text = text if text.startswith("/") else f"{namespace.rstrip('/')}/{text}"
        self.names_agent = "{agent}" in text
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
        return "/".join(filter(None, match.groups())) or agent_of(topic.lstrip("/"))
