"""The ways in which a camera can deliver frames, and which of them to ask for."""

import re
from typing import NamedTuple

from streamcc.core.errors import StreamccError
from streamcc.core.settings.options import Options

DEFAULT_SIZE = (1280, 720)
DEFAULT_RATE = 30.0
CODED = {"mjpeg": 1, "h264": 2}  # by how much they lose
ANY = "any"  # the pixel format, where the driver chooses it


class Mode(NamedTuple):
    """A size and a rate; or, with `least`, the top of a range of them."""

    pixel_format: str
    width: int
    height: int
    rate: float
    least: tuple[int, int, float] | None = None


def ranged(pixel_format: str, low: tuple[int, int, float], top: tuple[int, int, float]) -> Mode:
    """A mode from both ends of its range."""
    return Mode(pixel_format, *top, None if low == top else low)


def parse(log: str) -> list[Mode]:
    """Modes from FFmpeg's log of DirectShow or AVFoundation."""
    end = r"s=(\d+)x(\d+) fps=(\d[\d.]*(?:e\+\d+)?)"
    rows = re.findall(rf"(?:vcodec|pixel_format)=(\w+)\s+min {end} max {end}", log)
    for width, height, low, top in re.findall(r"(\d+)x(\d+)@\[([\d.]+) ([\d.]+)\]fps", log):
        rows.append((ANY, width, height, low, width, height, top))
    found = (
        ranged(name, (int(w0), int(h0), float(r0)), (int(w1), int(h1), float(r1)))
        for name, w0, h0, r0, w1, h1, r1 in rows
    )
    return list(dict.fromkeys(found))


def _within(mode: Mode, width: int, height: int, rate: float) -> list[Mode]:
    """The nearest point of a range; then the top, which some drivers alone accept."""
    top = mode._replace(least=None)
    if mode.least is None:
        return [top]
    ends = zip((width, height, rate), mode.least, top[1:4], strict=True)
    w, h, r = (min(max(wanted, low), high) for wanted, low, high in ends)
    near = top._replace(width=int(w), height=int(h))
    return [near._replace(rate=r), near, top]


def ranked(offered: list[Mode], options: Options) -> list[Mode]:
    """First the nearest in size, then those that reach the rate, then those not compressed."""
    wanted = options.pixel_format
    matching = [m for m in offered if wanted is None or m.pixel_format in (wanted, ANY)]
    if offered and not matching:
        names = ", ".join(dict.fromkeys(mode.pixel_format for mode in offered))
        raise StreamccError(f"the camera has no pixel format {wanted}; it has {names}")
    (width, height) = options.size or DEFAULT_SIZE
    rate = options.rate or DEFAULT_RATE

    def cost(mode: Mode) -> tuple[float, ...]:
        wrong_size = abs(mode.width - width) + abs(mode.height - height)
        too_slow = max(rate * 0.99 - mode.rate, 0)
        first = (wrong_size, too_slow) if options.size else (too_slow, wrong_size)
        return (*first, round(abs(mode.rate - rate), 2), CODED.get(mode.pixel_format, 0))

    points = (point for mode in matching for point in _within(mode, width, height, rate))
    return sorted(dict.fromkeys(points), key=cost)


def described(mode: Mode) -> tuple[str, str]:
    """Its size and its rate in words."""
    width, height, rate = mode.least or mode[1:4]
    sizes = dict.fromkeys((f"{width}x{height}", f"{mode.width}x{mode.height}"))
    return " to ".join(sizes), "-".join(dict.fromkeys((f"{rate:.4g}", f"{mode.rate:.4g}")))
