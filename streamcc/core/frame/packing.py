"""How the samples lie in each pixel format, by FFmpeg's names. This needs no PyAV."""

import re
from functools import cache, lru_cache
from typing import NamedTuple

from streamcc.core.frame.pixels import Component, Layout, Plane

_SUBSAMPLING = {"444": (0, 0), "422": (0, 1), "420": (1, 1), "440": (1, 0), "411": (0, 2)}
_SEMI_PLANAR = {"nv12": "420", "nv21": "420", "nv16": "422", "nv24": "444"}


class _Channel(NamedTuple):
    plane: int
    position: int = 0
    step: int = 1
    shift_y: int = 0
    shift_x: int = 0
    row: int = 0  # of a mosaic's two


class Packing(NamedTuple):
    """Where each channel lies: R, G, B or Y, Cb, Cr, and then any alpha."""

    layout: Layout
    bits: int
    channels: tuple[_Channel, ...]


def _yuv(bits: int, sampling: str, chroma: str, alpha: bool = False, shift: int = 0) -> Packing:
    sub_y, sub_x = _SUBSAMPLING[sampling]
    rows = 1 << sub_y
    columns = 1 << sub_x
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
    return Packing(layout, bits, (_Channel(0), cb, cr, _Channel(3))[: 4 if alpha else 3])


@cache
def packing(name: str) -> Packing | None:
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
        return Packing(layout, 8, (_Channel(0, y, 2), *(_Channel(0, p, 4, 0, 1) for p in (u, v))))
    if match := re.fullmatch(r"gbr(a?)p(?:(\d+|f32)le)?", name):
        dtype = {None: "u1", "f32": "f4"}.get(match[2], "u2")
        layout = Layout(dtype, (1, 1, 1), ((2, 0), (0, 0), (1, 0)))
        planes = (2, 0, 1, 3)[: 3 + len(match[1])]
        return Packing(layout, int((match[2] or "8").lstrip("f")), tuple(map(_Channel, planes)))
    if match := re.fullmatch(r"([a0]?(?:rgb|bgr)[a0]?)(?:24|(48|64)le)?", name):
        return interleaved(match[1], "u2" if match[2] else "u1")
    return None


def interleaved(order: str, dtype: str) -> Packing:
    """Samples side by side, as in "bgra". A lone channel holds no colour."""
    places = tuple((0, order.index(c)) for c in "rgb" if c in order)
    channels = tuple(_Channel(0, order.index(c), len(order)) for c in "rgbay" if c in order)
    return Packing(Layout(dtype, (len(order),), places), 8 * int(dtype[1]), channels)


def mosaic(pattern: str, dtype: str) -> Packing:
    """A mosaic, by its top-left 2×2 as in "rggb". Its layout lists R, G, B and the other G."""
    sites = pattern.index("r"), pattern.index("r") ^ 1, pattern.index("b"), pattern.index("b") ^ 1
    places = tuple(divmod(site, 2) for site in sites)
    channels = tuple(_Channel(0, column, 2, 1, 1, row) for row, column in places[:3])
    return Packing(Layout(dtype, (2, 2), places), 8 * int(dtype[1]), channels)


@lru_cache(maxsize=256)  # a stream's buffers come round again
def located(
    packed: Packing, width: int, height: int, memory: tuple[tuple[int, int], ...]
) -> tuple[tuple[Plane, ...], tuple[Component, ...]]:
    """The planes and channels of a frame, from each plane's address and stride."""
    size = int(packed.layout.dtype[1])
    tall = packed.layout.is_mosaic
    components = []
    planes = {}
    for index, (plane, position, step, shift_y, shift_x, row) in enumerate(packed.channels):
        address, stride = memory[plane]
        first = address + row * stride + position * size
        components.append(Component(first, stride << tall, step * size, shift_y, shift_x))
        if index < 3:
            row_size = -(-width >> shift_x) * step * size
            planes[plane] = Plane(address, stride, row_size, -(-height >> shift_y) << tall)
    return tuple(planes[index] for index in sorted(planes)), tuple(components)
