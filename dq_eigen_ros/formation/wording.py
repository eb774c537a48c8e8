"""Names and figures, in sentences for people."""

from collections.abc import Sequence

MAX_LISTED = 10


def listing(names: Sequence[str], limit: int = MAX_LISTED) -> str:
    """`a, b, c`, cut short if long."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def counted(count: int, noun: str) -> str:
    """`1 link`, `2 links`."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def metres(length: float) -> str:
    """`1.25 m`, to the centimetre. Table-top robots need more digits: `0.014 m`."""
    return f"{length:.2g} m" if 0 < length < 0.1 else f"{length:.2f} m"


def link_name(agents: tuple[str, str]) -> str:
    return f"{agents[0]} - {agents[1]}"
