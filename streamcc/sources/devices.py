"""The cameras on this machine, and their modes."""

import contextlib
import glob
import re
import sys
from pathlib import Path
from typing import NamedTuple

import av

from streamcc.errors import StreamccError
from streamcc.settings.options import Options
from streamcc.sources import v4l2
from streamcc.sources.v4l2 import Mode
from streamcc.storage.endpoints import natural_order

DRIVER = {"darwin": "avfoundation", "win32": "dshow"}.get(sys.platform, "v4l2")
DEFAULT_SIZE, DEFAULT_RATE = (1280, 720), 30.0
CODED = {"mjpeg": 1, "h264": 2}  # by how much they lose


class Device(NamedTuple):
    """A camera. `address` is what FFmpeg opens."""

    number: int
    name: str
    address: str


def _ffmpeg_says(address: str, options: dict[str, str]) -> str:
    """Windows and macOS list modes only in FFmpeg's log, when an opening fails."""
    level = av.logging.get_level()
    av.logging.set_level(av.logging.INFO)
    try:
        with av.logging.Capture() as lines, contextlib.suppress(av.FFmpegError):
            av.open(address, format=DRIVER, options=options).close()
    finally:
        av.logging.set_level(level)
    return "".join(text for _, _, text in lines)


def cameras() -> list[Device]:
    """Every camera that can be opened."""
    if DRIVER == "v4l2":
        found = []
        for path in sorted(map(Path, glob.glob("/dev/video[0-9]*")), key=natural_order):
            with contextlib.suppress(OSError):
                name, capabilities = v4l2.identify(str(path))
                if capabilities & v4l2.CAPTURE:
                    found.append(Device(int(path.name.removeprefix("video")), name, str(path)))
        return found
    listed = [d for d in av.enumerate_input_devices(DRIVER) if "video" in d.media_types]
    return [
        Device(i, d.description, f"video={d.name}" if DRIVER == "dshow" else f"{i}:none")
        for i, d in enumerate(listed)
    ]


def parse_modes(text: str) -> list[Mode]:
    """Modes from the log of DirectShow or AVFoundation."""
    windows = re.findall(r"(?:vcodec|pixel_format)=(\w+).*?max s=(\d+)x(\d+) fps=([\d.]+)", text)
    mac = re.findall(r"()(\d+)x(\d+)@\[[\d.]+ ([\d.]+)\]fps", text)
    found = (
        Mode(name or "nv12", int(w), int(h), float(rate)) for name, w, h, rate in windows + mac
    )
    return list(dict.fromkeys(found))


def modes(address: str) -> list[Mode]:
    """The modes of a camera; empty if it will not say."""
    if DRIVER == "v4l2":
        return v4l2.modes(address)
    provoke = {"list_options": "true"} if DRIVER == "dshow" else {"video_size": "1x1"}
    return parse_modes(_ffmpeg_says(address, provoke))


def best_mode(offered: list[Mode], options: Options) -> Mode | None:
    """The mode nearest in size, then one that reaches the rate, then one with no compression."""
    matching = [m for m in offered if options.pixel_format in (None, m.pixel_format)]
    if offered and not matching:
        names = ", ".join(dict.fromkeys(mode.pixel_format for mode in offered))
        raise StreamccError(
            f"the camera has no pixel format {options.pixel_format}; it has {names}"
        )
    (width, height), rate = options.size or DEFAULT_SIZE, options.rate or DEFAULT_RATE

    def cost(mode: Mode) -> tuple[float, ...]:
        wrong_size = abs(mode.width - width) + abs(mode.height - height)
        too_slow = max(rate * 0.99 - mode.rate, 0)
        first = (wrong_size, too_slow) if options.size else (too_slow, wrong_size)
        return (*first, abs(mode.rate - rate), CODED.get(mode.pixel_format, 0))

    return min(matching, key=cost, default=None)


def find(name: str) -> Device | None:
    """The camera with this number, or with this in its name."""
    if name.isdecimal() and DRIVER == "v4l2":
        return Device(int(name), name, f"/dev/video{int(name)}")
    found = cameras()
    exact = [d for d in found if name.casefold() in (str(d.number), d.name.casefold())]
    partial = [d for d in found if name.casefold() in d.name.casefold() and not name.isdecimal()]
    return next(iter(exact + partial), None)
