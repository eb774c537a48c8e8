"""The settings that have been found so far, each with how; and the ones that could not be."""

from collections.abc import Mapping
from typing import Any


class Draft:
    def __init__(self, given: Mapping[str, Any]) -> None:
        """`given` are the user's own values, which stand whatever is found."""
        self.given = given
        self.values = dict(given)
        self.comments = dict.fromkeys(given, "As given.")
        self.missing: dict[str, str] = {}
        """By the names of settings, why they are left out."""

    def add(self, name: str, value: Any, how: str) -> None:
        if name not in self.given:
            self.values[name], self.comments[name] = value, how
        elif isinstance(value, float) and value != self.given[name]:
            self.comments[name] = f"As given. The recording says {value:g}. {how}"

    def leave_out(self, names: str, cause: str) -> None:
        self.missing[names] = cause


class CannotTell(Exception):
    """The recording does not support a value. The text says why, and what to record."""


def rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")
