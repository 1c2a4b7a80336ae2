"""Finds the fields of a serialised Image or CompressedImage, so that all else can stay as it is."""

import struct
from typing import NamedTuple

from streamcc.core.errors import FrameError

Data = bytes | bytearray | memoryview
_KINDS = {"sensor_msgs/Image": False, "sensor_msgs/CompressedImage": True}


class Schema(NamedTuple):
    """`cdr` is ROS 2's serialisation, and the other is ROS 1's."""

    compressed: bool
    cdr: bool


def schema_of(type_name: str, serialisation: str) -> Schema | None:
    """None for any other message."""
    compressed = _KINDS.get(type_name.replace("/msg/", "/"))
    if compressed is None or serialisation not in ("cdr", "ros1"):
        return None
    return Schema(compressed, serialisation == "cdr")


class Image:
    """A compressed one has no size or step, and its `encoding` is its format."""

    def __init__(self, message: Data, schema: Schema) -> None:
        self.message = memoryview(message)
        self.compressed = schema.compressed
        self._cdr = schema.cdr
        # Four bytes come first: ROS 1's sequence number, or CDR's byte order.
        self._at = 4
        self._order = ">" if schema.cdr and message[1:2] in (b"\0", b"\6") else "<"
        self.stamp, self.frame_id = (self._number(), self._number()), self._text()
        self.height, self.width = (0, 0) if self.compressed else (self._number(), self._number())
        self.encoding = self._text()
        self.big_endian = not self.compressed and bool(self._bytes(1)[0])
        self.step = 0 if self.compressed else self._number()
        size = self._number()
        self.start, self.data = self._at, self._bytes(size)

    def _bytes(self, count: int) -> memoryview:
        self._at += count
        if self._at > len(self.message):
            raise FrameError("the message is cut short")
        return self.message[self._at - count : self._at]

    def _number(self) -> int:
        self._at += -self._at % 4 if self._cdr else 0
        return int(struct.unpack(f"{self._order}I", self._bytes(4))[0])

    def _text(self) -> str:
        return bytes(self._bytes(self._number())).rstrip(b"\0").decode(errors="replace")

    @property
    def seconds(self) -> float | None:
        """The header's time; None if the driver left it at zero."""
        return self.stamp[0] + self.stamp[1] / 1e9 or None

    def with_data(self, data: Data) -> bytes:
        """The message with other pixels."""
        head = self.message[: self.start - 4]
        tail = self.message[self._at :]
        size = struct.pack(f"{self._order}I", len(data))
        return b"".join((head, size, data, tail if len(data) == len(self.data) else b""))
