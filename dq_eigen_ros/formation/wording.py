"""Names, in sentences for people."""

from collections.abc import Sequence

MAX_LISTED = 10


def listing(names: Sequence[str], limit: int = MAX_LISTED) -> str:
    """`a, b, c`, cut short if long."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def link_name(agents: tuple[str, str]) -> str:
    return f"{agents[0]} - {agents[1]}"
