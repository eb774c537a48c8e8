"""What a log has yet to say about a series of reports."""

import re
from functools import lru_cache

from ..formation import Report, Status


@lru_cache(maxsize=64)
def _gist(line: str) -> str:
    """Its first three words, without the figures that change in every report."""
    return " ".join(re.findall(r"[^\W\d]+", line)[:3])


class News:
    """While a status lasts, each kind of finding is said once. So is what a STABLE rests on."""

    def __init__(self) -> None:
        self.status: Status | None = None
        """That of the last report."""
        self._told: set[str] = set()

    def lines(self, report: Report) -> list[str]:
        if report.status != self.status:
            self.status, self._told = report.status, set()
        stable = report.status == Status.STABLE
        heeded = [f"{f.text} [{f.code}]" for f in report.findings if f.text in report.reasons]
        lines = report.assumptions if stable else heeded
        new = [line for line in lines if _gist(line) not in self._told]
        self._told.update(map(_gist, new))
        return [" ".join(new)] if new and stable else new
