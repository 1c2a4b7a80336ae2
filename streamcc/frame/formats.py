"""FFmpeg's pixel formats, and how the kernels find the samples in each."""

import re
from functools import cache
from typing import NamedTuple

import av

from streamcc.errors import StreamccError
from streamcc.frame.pixels import Layout

MAX_PIXELS = 8192 * 8192

_SUBSAMPLING = {"444": (0, 0), "422": (0, 1), "420": (1, 1), "440": (1, 0), "411": (0, 2)}
_SEMI_PLANAR = {"nv12": "420", "nv21": "420", "nv16": "422", "nv24": "444"}


class _Channel(NamedTuple):
    plane: int
    position: int = 0
    step: int = 1
    shift_y: int = 0
    shift_x: int = 0


class _Format(NamedTuple):
    layout: Layout
    bits: int
    channels: tuple[_Channel, ...]


def _yuv(bits: int, sampling: str, chroma: str, alpha: bool = False, shift: int = 0) -> _Format:
    sub_y, sub_x = _SUBSAMPLING[sampling]
    rows, columns = 1 << sub_y, 1 << sub_x
    places = {"planes": ((0, 0), (1, 0)), "uv": ((0, 0), (0, 1)), "vu": ((0, 1), (0, 0))}[chroma]
    counts = (1, 1) if chroma == "planes" else (2,)
    layout = Layout(
        "u1" if bits == 8 else "u2",
        (columns,) * rows + counts,
        tuple((rows + row, position) for row, position in places),
        tuple((row, column) for row in range(rows) for column in range(columns)),
        shift,
    )
    cb, cr = (_Channel(1 + row, position, counts[0], sub_y, sub_x) for row, position in places)
    return _Format(layout, bits, (_Channel(0), cb, cr, _Channel(3))[: 4 if alpha else 3])


@cache
def describe(name: str) -> _Format | None:
    """None for a format that the kernels do not read."""
    if match := re.fullmatch(r"yuv([aj]?)(444|422|420|440|411)p(?:(\d+)le)?", name):
        return _yuv(int(match[3] or 8), match[2], "planes", match[1] == "a")
    if name in _SEMI_PLANAR:
        return _yuv(8, _SEMI_PLANAR[name], "vu" if name == "nv21" else "uv")
    if match := re.fullmatch(r"p([024])(1[026])le", name):
        sampling = {"0": "420", "2": "422", "4": "444"}[match[1]]
        return _yuv(int(match[2]), sampling, "uv", shift=16 - int(match[2]))
    if name in ("yuyv422", "uyvy422", "yvyu422"):
        y, u, v = (name.index(letter) for letter in "yuv")
        layout = Layout("u1", (4,), ((0, u), (0, v)), ((0, y), (0, y + 2)))
        return _Format(layout, 8, (_Channel(0, y, 2), *(_Channel(0, p, 4, 0, 1) for p in (u, v))))
    if match := re.fullmatch(r"gbr(a?)p(?:(\d+|f32)le)?", name):
        dtype = {None: "u1", "f32": "f4"}.get(match[2], "u2")
        layout = Layout(dtype, (1, 1, 1), ((2, 0), (0, 0), (1, 0)))
        planes = (2, 0, 1, 3)[: 3 + len(match[1])]
        return _Format(layout, int((match[2] or "8").lstrip("f")), tuple(map(_Channel, planes)))
    if match := re.fullmatch(r"([a0]?(?:rgb|bgr)[a0]?)(?:24|(48|64)le)?", name):
        order = match[1]
        places = tuple((0, order.index(c)) for c in "rgb")
        channels = tuple(_Channel(0, order.index(c), len(order)) for c in "rgba" if c in order)
        layout = Layout("u2" if match[2] else "u1", (len(order),), places)
        return _Format(layout, 16 if match[2] else 8, channels)
    return None


def depth(pixel_format: av.VideoFormat) -> int:
    """Bits in a sample."""
    return max(component.bits for component in pixel_format.components)


def is_float(pixel_format: av.VideoFormat) -> bool:
    """Whether samples are floats, with white at 1."""
    return "f32" in pixel_format.name


def has_alpha(pixel_format: av.VideoFormat) -> bool:
    """Whether pixels can be transparent."""
    return pixel_format.has_palette or len(pixel_format.components) in (2, 4)


def is_gray(pixel_format: av.VideoFormat) -> bool:
    """Whether there is no colour to correct."""
    return len(pixel_format.components) < 3 and not pixel_format.has_palette


def is_rgb(pixel_format: av.VideoFormat) -> bool:
    """Whether samples are R, G, B or stand for them."""
    return pixel_format.is_rgb or pixel_format.has_palette


def too_large(name: str) -> StreamccError:
    """The refusal of a frame beyond `MAX_PIXELS`."""
    return StreamccError(f"{name} has frames beyond the limit of 8192×8192 pixels; scale it down")
