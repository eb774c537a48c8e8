"""What the readers of the storage formats yield, and the decompression that they share."""

import bz2
import struct
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import lz4.frame

from ...fleet.messages.cdr import TF_MESSAGE
from ..errors import naming

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_UNPACKED = 1 << 30  # bytes of one chunk or message
GARBLED = "a record is garbled"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_DECOMPRESSORS: dict[str, Any] = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}


class Channel(NamedTuple):
    topic: str
    type_name: str
    definition: str
    """Empty if the file has none."""
    ros1: bool
    """Whether the messages are serialized as in ROS 1."""

    @classmethod
    def of(cls, topic: str, type_name: str, definition: str, ros1: bool = False) -> "Channel":
        """With the topic and type as ROS 2 spells them."""
        if type_name.count("/") == 1:
            type_name = type_name.replace("/", "/msg/")
        type_name = TF_MESSAGE if type_name == "tf/msg/tfMessage" else type_name
        return cls(f"/{topic.lstrip('/')}", type_name, definition * bool(definition.strip()), ros1)


class Damage(ValueError):
    """What is wrong with a file, in words for the user."""


class Lost(NamedTuple):
    """Stands where damage was found."""

    cause: str
    hole: bool = True
    """Whether messages are missing here. Otherwise it only casts doubt on the file."""

    @classmethod
    def to(cls, error: Exception, otherwise: str) -> "Lost":
        """The words of a library's error mean nothing to the user, so `otherwise` replaces them."""
        if isinstance(error, OSError) and error.strerror:
            return cls(f"reading it failed: {error.strerror}")
        return cls(str(error) if isinstance(error, Damage) else otherwise)


Message = tuple[Channel, int, bytes | None]
"""The time of recording is in ns. The data is None unless the channel is wanted."""
Wanted = Callable[[Channel], bool]


def sized(data: bytes, at: int) -> tuple[bytes, int]:
    """The bytes after a 32-bit length, and where they end."""
    end = at + 4 + struct.unpack_from("<I", data, at)[0]
    if end > len(data):
        raise Damage(GARBLED)
    return data[at + 4 : end], end


def unpack(compression: str, data: bytes, size: int = MAX_UNPACKED) -> bytes:
    """As much as can be decompressed, up to `size`, of a stream that may be cut short."""
    if compression in ("", "none"):
        return data
    if compression not in _DECOMPRESSORS:
        raise Damage(f"the compression {compression!r:.40} is unknown")
    if compression == "lz4":  # it allocates the whole limit, and packs 255 to 1 at best
        size = min(size, 256 * len(data))
    frames, room = [], min(size, MAX_UNPACKED)
    while data and room:
        decompressor = _DECOMPRESSORS[compression]()
        # One byte more, so that it gets to the checksum at the frame's end.
        try:
            frames.append(decompressor.decompress(data, max_length=room + 1))
        except (OSError, RuntimeError, zstd.ZstdError):  # of bz2, lz4 and zstd
            raise Damage("compressed data is garbled") from None
        data, room = decompressor.unused_data, max(room - len(frames[-1]), 0)
    return b"".join(frames)


def unpack_file(source: Path, target: Path) -> bool:
    """Decompress a `.zstd` storage file, and tell whether it was whole."""
    with zstd.open(source) as packed, naming(f"The unpacked {source.name} in TMPDIR"):
        try:
            with target.open("wb") as plain:
                while block := packed.read1(1 << 16):
                    plain.write(block)
        except (EOFError, zstd.ZstdError):
            return False
    return True
