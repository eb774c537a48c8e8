"""Stability, written straight to CDR: rclpy takes longer over its links than the analysis does.

A released message type never changes, so its layout can be fixed here.
"""

import struct
from collections.abc import Sequence
from functools import lru_cache

from std_msgs.msg import Header

from dq_eigen_ros.msg import Stability

from ..formation import Link, Report
from .conversions import with_figures

_FIGURES = [k for k, kind in Stability.get_fields_and_field_types().items() if kind == "double"]
_LINK_END = struct.Struct("<dd??")


class _Writer:
    """Each number is aligned to its own size. `data` lacks the 4-byte preamble."""

    def __init__(self, start: int = 0) -> None:
        self.data = bytearray(start)

    def numbers(self, code: str, *values: float) -> None:
        self.data += bytes(-len(self.data) % struct.calcsize(code))
        self.data += struct.pack(f"<{len(values)}{code}", *values)

    def string(self, text: str) -> None:
        self.data += bytes(-len(self.data) % 4) + _string(text)

    def strings(self, texts: Sequence[str]) -> None:
        self.numbers("I", len(texts))
        for text in texts:
            self.string(text)

    def groups(self, groups: Sequence[Sequence[str]]) -> None:
        self.numbers("I", len(groups))
        for group in groups:
            self.strings(group)

    def links(self, links: Sequence[Link]) -> None:
        self.numbers("I", len(links))
        data, end = self.data, _LINK_END.pack
        for link in links:
            data += _link_start(link.agents, len(data) % 8)
            data += end(link.translation_error, link.rotation_error, link.verifiable, link.suspect)


def _string(text: str) -> bytes:
    encoded = text.encode(errors="replace") + b"\0"
    return struct.pack("<I", len(encoded)) + encoded


@lru_cache(maxsize=16384)
def _link_start(agents: tuple[str, str], offset: int) -> bytes:
    writer = _Writer(offset)
    writer.strings(agents)
    writer.numbers("d")
    return bytes(writer.data[offset:])


def stability_bytes(report: Report, header: Header) -> bytes:
    writer, figures = _Writer(), with_figures(Stability(), report)
    writer.numbers("i", header.stamp.sec, header.stamp.nanosec)
    writer.string(header.frame_id)
    writer.numbers("B", report.status)
    writer.strings(report.reasons)
    writer.strings(report.agents)
    writer.groups(report.components)
    writer.numbers("d", *(getattr(figures, name) for name in _FIGURES))
    writer.links(report.links)
    writer.strings(report.critical_agents)
    writer.groups(report.critical_links)
    writer.strings(report.weakest_cut)
    writer.numbers("I", len(report.shape_errors))
    for agent, distance in report.shape_errors.items():
        writer.string(agent)
        writer.numbers("d", distance)
    return b"\0\1\0\0" + writer.data + bytes(-len(writer.data) % 4)
