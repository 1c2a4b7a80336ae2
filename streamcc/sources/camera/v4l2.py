"""The few V4L2 requests that FFmpeg does not offer. Layouts are those of linux/videodev2.h."""

import contextlib
import itertools
import os
import struct
from collections.abc import Iterator
from typing import Any

from streamcc.sources.camera.modes import Mode, ranged

CAPTURE = 1
_AUTO_WHITE_BALANCE = 0x0098090C
_DISCRETE = 1
_FFMPEG_NAMES = {
    b"YUYV": "yuyv422",
    b"UYVY": "uyvy422",
    b"NV12": "nv12",
    b"YU12": "yuv420p",
    b"BGR3": "bgr24",
    b"RGB3": "rgb24",
    b"MJPG": "mjpeg",
    b"JPEG": "mjpeg",
    b"H264": "h264",
}


def _request(
    path: str, number: int, layout: str, *values: int, write: bool = True
) -> tuple[Any, ...]:
    import fcntl

    size = struct.calcsize(layout)
    buffer = bytearray(struct.pack(f"{len(values)}I", *values).ljust(size, b"\0"))
    descriptor = os.open(path, os.O_RDWR | os.O_NONBLOCK)
    try:
        fcntl.ioctl(descriptor, (2 + write) << 30 | size << 16 | ord("V") << 8 | number, buffer)
    finally:
        os.close(descriptor)
    return struct.unpack(layout, buffer)


def _entries(path: str, number: int, layout: str, *values: int) -> Iterator[tuple[Any, ...]]:
    with contextlib.suppress(OSError):  # the list ends with EINVAL
        for index in itertools.count():
            yield _request(path, number, layout, index, *values)


def identify(path: str) -> tuple[str, str, int]:
    """The device's name, its place on its bus, and its capabilities, such as `CAPTURE`."""
    _, *texts, _, _, capabilities = _request(path, 0, "16s32s32s3I12x", write=False)
    card, bus = (text.split(b"\0")[0].decode(errors="replace") for text in texts)
    return card, bus, capabilities


def _rates(path: str, code: int, width: int, height: int) -> list[tuple[float, float]]:
    """The least and the greatest of each range. The driver gives seconds for each frame."""
    found = []
    for *_, kind, short, unit, long, long_unit in _entries(path, 75, "9I16x", code, width, height):
        top = unit / short if short else 0.0
        found.append((long_unit / long if kind != _DISCRETE and long else top, top))
    return found or [(0.0, 0.0)]


def modes(path: str) -> list[Mode]:
    """Every mode that FFmpeg can read."""
    found = []
    for *_, fourcc in _entries(path, 2, "3I32s4s16x", CAPTURE):
        code = int.from_bytes(fourcc, "little")
        name = _FFMPEG_NAMES.get(fourcc)
        for _, _, kind, *sizes in _entries(path, 74, "9I8x", code) if name else ():
            least, most = (sizes[:2], sizes[:2]) if kind == _DISCRETE else (sizes[::3], sizes[1::3])
            for low, top in _rates(path, code, *most):
                found.append(ranged(name or "", (least[0], least[1], low), (most[0], most[1], top)))
    return found


def auto_white_balance(path: str, turn: bool | None = None) -> bool | None:
    """Set the camera's own white balance if asked, and read it back; None if it has none."""
    if turn is not None:
        with contextlib.suppress(OSError):
            _request(path, 28, "Ii", _AUTO_WHITE_BALANCE, turn)
    try:
        return bool(_request(path, 27, "Ii", _AUTO_WHITE_BALANCE)[1])
    except OSError:
        return None
