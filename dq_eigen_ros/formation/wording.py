"""Names, in sentences for people."""

from collections.abc import Sequence

MAX_LISTED = 10


def listing(names: Sequence[str], limit: int = MAX_LISTED) -> str:
    """`a, b, c`, cut short if long."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def counted(count: int, noun: str) -> str:
    """`1 link`, `2 links`."""
    return f"{count} {noun}{'s' * (count != 1)}"


def link_name(agents: tuple[str, str]) -> str:
    return f"{agents[0]} - {agents[1]}"
