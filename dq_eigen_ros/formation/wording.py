"""Names, in sentences for people."""

import re
from collections.abc import Sequence

MAX_LISTED = 10


def listing(names: Sequence[str], limit: int = MAX_LISTED) -> str:
    """`a, b, c`, cut short if long."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def link_name(agents: tuple[str, str]) -> str:
    return f"{agents[0]} - {agents[1]}"


def gist(reason: str) -> str:
    """What kind of reason it is, without the names and figures that change in every report."""
    return " ".join(re.findall(r"[^\W\d]+", reason)[:3])
