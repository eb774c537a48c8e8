"""Numbers as people save them."""

import re

_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text.replace("\N{MINUS SIGN}", "-")) is not None


class NumberReader:
    """Reads one file's numbers, all of which must have the same decimal mark, point or comma."""

    def __init__(self, usual_mark: str | None) -> None:
        """With a `usual_mark`, the other one may group thousands, until a number rules it out."""
        self._usual_mark = usual_mark
        self._first: tuple[str, int, str] | None = None  # mark, line, text
        self._in_doubt = usual_mark is not None

    def read(self, text: str, line: int, name: str) -> float:
        text = text.replace("\N{MINUS SIGN}", "-")
        if not _NUMBER.fullmatch(text):
            raise ValueError(f"{name} must be a number, got {text!r:.40}")
        mark = "." if "." in text else "," if "," in text else None
        if mark:
            self._first = self._first or (mark, line, text)
            if mark != self._first[0]:
                raise ValueError(
                    f"{name} is {text!r:.40}, but line {self._first[1]} has "
                    f"{self._first[2]!r:.40}: use one decimal mark, and no thousands separators"
                )
            if self._in_doubt and (
                mark == self._usual_mark or not _MAYBE_THOUSANDS.fullmatch(text)
            ):
                self._in_doubt = False
        return float(text.replace(",", "."))

    def doubt(self) -> tuple[int, str] | None:
        """After the last number: the line and the cause, if the file's mark could mean either."""
        if not (self._first and self._in_doubt):
            return None
        mark, line, text = self._first
        return line, (
            f"{text!r} could be a fraction or {text.replace(mark, '')}: "
            f"write decimals with {self._usual_mark!r}, and no thousands separators"
        )
