"""The names of the monitor's parameters, and which of them a wrong name stands for."""

from collections.abc import Collection
from dataclasses import fields
from difflib import get_close_matches

from ..formation import Settings

SETTINGS = {setting.name: setting for setting in fields(Settings)}
PARAMETERS = (*SETTINGS, "marker_frame", "use_sim_time")


def near_miss(name: str, known: Collection[str]) -> str | None:
    """The known name that `name` misspells. Strict enough for names that may be another's."""
    plain = name.lower().replace("-", "_")
    shuffled = [other for other in known if sorted(other) == sorted(plain)]
    return next(iter(shuffled + get_close_matches(plain, known, 1, 0.83)), None)


def suggestion(name: str, known: Collection[str]) -> str:
    """A sentence to append, or nothing. It also guesses by the last word, as for `delay`."""
    word = name.lower().replace(".", "_").rpartition("_")[2]
    alike = [other for other in known if other.rpartition("_")[2] == word]
    meant = near_miss(name, known) or next(iter(get_close_matches(name, alike, 1, 0.0)), None)
    return f" Did you mean {meant!r}?" if meant else ""
