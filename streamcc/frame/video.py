"""PyAV frames: their pixel formats and colour tags."""

import ctypes
import re
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

import av
import av.filter
from av.sidedata.sidedata import SideDataContainer
from av.video.reformatter import Interpolation

from streamcc.color.spaces import PRIMARIES_TO_XYZ
from streamcc.errors import FrameError, StreamccError
from streamcc.frame.pixels import Component, Encoding, Layout, Pixels, Plane

# The codes of ITU-T H.273, which FFmpeg uses. The first code of a name is the one we write.
# SDR camera curves are read as sRGB, so a frame and its RGB array get the same correction.
TRANSFER_CODES = {13: "srgb", 8: "linear", 4: "gamma22", 5: "gamma28", 16: "pq", 18: "hlg"}
PRIMARIES_CODES = {1: "bt709", 5: "bt470bg", 6: "smpte170m", 7: "smpte170m", 9: "bt2020", 12: "p3"}
MATRIX_CODES = {6: "bt601", 5: "bt601", 1: "bt709", 9: "bt2020", 10: "bt2020", 7: "smpte240m"}
RANGE_CODES = {1: "limited", 2: "full"}
UNSPECIFIED = 2
MAX_PIXELS = 8192 * 8192
TAGS = ("colorspace", "color_range", "color_trc", "color_primaries")

_LUMA_WEIGHTS = {
    "bt601": (0.299, 0.114),
    "bt709": (0.2126, 0.0722),
    "bt2020": (0.2627, 0.0593),
    "smpte240m": (0.212, 0.087),
}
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
    return _Format(layout, bits, (_Channel(0), cb, cr, _Channel(3))[: 3 + alpha])


@cache
def _format(name: str) -> _Format | None:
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
    if match := re.fullmatch(r"gbr(a?)p(?:(\d+)le)?", name):
        layout = Layout("u2" if match[2] else "u1", (1, 1, 1), ((2, 0), (0, 0), (1, 0)))
        planes = (2, 0, 1, 3)[: 3 + len(match[1])]
        return _Format(layout, int(match[2] or 8), tuple(map(_Channel, planes)))
    if match := re.fullmatch(r"([a0]?(?:rgb|bgr)[a0]?)(?:24|(48|64)le)?", name):
        order = match[1]
        places = tuple((0, order.index(c)) for c in "rgb")
        channels = tuple(_Channel(0, order.index(c), len(order)) for c in "rgba" if c in order)
        layout = Layout("u2" if match[2] else "u1", (len(order),), places)
        return _Format(layout, 16 if match[2] else 8, channels)
    return None


def too_large(name: str) -> StreamccError:
    """The refusal of a frame beyond `MAX_PIXELS`."""
    return StreamccError(f"{name} has frames beyond the limit of 8192×8192 pixels; scale it down")


def retag(frame: av.VideoFrame, **names: str | None) -> av.VideoFrame:
    """Replace the tags that the user named."""
    tables = {
        "matrix": ("colorspace", MATRIX_CODES),
        "range": ("color_range", RANGE_CODES),
        "transfer": ("color_trc", TRANSFER_CODES),
        "primaries": ("color_primaries", PRIMARIES_CODES),
    }
    for key, name in names.items():
        tag, codes = tables[key]
        if name and not (key in ("matrix", "range") and is_rgb(frame.format)):
            # BT.709's curve stands for a 2.4 display, which has no code of its own.
            setattr(frame, tag, next((code for code in codes if codes[code] == name), 1))
    return frame


def depth(pixel_format: av.VideoFormat) -> int:
    """Bits in a sample."""
    return max(component.bits for component in pixel_format.components)


def has_alpha(pixel_format: av.VideoFormat) -> bool:
    """Whether pixels can be transparent."""
    return pixel_format.has_palette or len(pixel_format.components) in (2, 4)


def is_gray(pixel_format: av.VideoFormat) -> bool:
    """Whether there is no colour to correct."""
    return len(pixel_format.components) < 3 and not pixel_format.has_palette


def is_rgb(pixel_format: av.VideoFormat) -> bool:
    """Whether samples are R, G, B or stand for them."""
    return pixel_format.is_rgb or pixel_format.has_palette


def matrix_code(frame: av.VideoFrame) -> int:
    """The YUV matrix as tagged, or as players guess it from the size."""
    if frame.colorspace in MATRIX_CODES:
        return frame.colorspace
    if frame.color_primaries == 9:
        return 9
    high_definition = frame.width >= 1280 or frame.height > 576
    return 1 if high_definition and not frame.format.name.startswith("yuvj") else 6


def is_full_range(frame: av.VideoFrame) -> bool:
    """The range as tagged; untagged YUV is limited, save for JPEG's."""
    if is_rgb(frame.format):
        return True
    if frame.color_range in RANGE_CODES:
        return frame.color_range == 2
    return frame.format.name.startswith("yuvj") or is_gray(frame.format)


def convert(
    frame: av.VideoFrame,
    pixel_format: str,
    size: tuple[int, int] | None = None,
    coding: tuple[int, bool] | None = None,
) -> av.VideoFrame:
    """The frame in another format, size or `coding` (matrix code, full range), tagged to match."""
    size = size or (frame.width, frame.height)
    same_coding = coding in (None, (matrix_code(frame), is_full_range(frame)))
    if same_coding and (frame.format.name, frame.width, frame.height) == (pixel_format, *size):
        return frame
    from_rgb, to_rgb = is_rgb(frame.format), is_rgb(av.VideoFormat(pixel_format))
    jpeg = pixel_format.startswith("yuvj")
    source = matrix_code(frame)
    target = 6 if jpeg and from_rgb else source
    full = to_rgb or jpeg or (is_full_range(frame) and not from_rgb)
    target, full = coding or (target, full)
    names = {"bt601": "ITU601", "bt709": "ITU709", "bt2020": "BT2020", "smpte240m": "SMPTE240M"}
    # The scaler writes to its input's tags for a while, and other threads may be reading them.
    result = share(frame).reformat(
        *size,
        pixel_format,
        src_colorspace=names[MATRIX_CODES[source]],
        dst_colorspace=names[MATRIX_CODES[target]],
        src_color_range=2 if is_full_range(frame) else 1,
        dst_color_range=2 if full else 1,
        interpolation=int(Interpolation.BILINEAR)
        | int(Interpolation.ACCURATE_RND)
        | int(Interpolation.FULL_CHR_H_INT),
    )
    result.colorspace, result.color_range = 0 if to_rgb else target, 2 if full else 1
    return result


def readable(frame: av.VideoFrame) -> av.VideoFrame:
    """The frame itself, or a copy in the nearest format that the kernels read."""
    source = frame.format
    if _format(source.name):
        return frame
    if _format(little_endian := source.name.removesuffix("be") + "le"):
        return convert(frame, little_endian)
    family = "gbr{}p" if is_rgb(source) or is_gray(source) else "yuv{}444p"
    name = family.format("a" * has_alpha(source)) + "16le" * (depth(source) > 8)
    return convert(frame, name)


def filtered(frame: av.VideoFrame, *filters: tuple[str, str]) -> av.VideoFrame:
    """One frame through FFmpeg filters, each given as a name and its arguments."""
    graph = av.filter.Graph()
    graph.threads = 1
    source = graph.add(
        "buffer",
        video_size=f"{frame.width}x{frame.height}",
        pix_fmt=frame.format.name,
        time_base=str(frame.time_base or Fraction(1, 1000)),
        colorspace=str(frame.colorspace),
        range=str(frame.color_range),
    )
    steps = [graph.add(name, arguments) for name, arguments in filters]
    graph.link_nodes(source, *steps, graph.add("buffersink")).configure()
    graph.vpush(frame)
    result = graph.vpull()
    result.pts = frame.pts
    return result


def share(frame: av.VideoFrame) -> av.VideoFrame:
    """A second frame on the same pixels, with its own copy of every property."""
    return filtered(frame)


def duplicate(frame: av.VideoFrame) -> av.VideoFrame:
    """A copy of the frame and of every property."""
    result = share(frame)
    result.make_writable()
    return result


def restore(frame: av.VideoFrame, original: av.VideoFrame) -> av.VideoFrame:
    """Undo `readable`. A palette or a Bayer mosaic cannot hold the new colours, and stays RGB."""
    if original.format.has_palette or original.format.is_bayer:
        return frame
    return convert(frame, original.format.name)


def copy_planes(source: av.VideoFrame, target: av.VideoFrame) -> av.VideoFrame:
    """Copy a frame of any format into one like it."""
    if source.format.name != target.format.name:
        raise FrameError(f"a corrected {target.format.name} frame cannot go into out=")
    for old, new in zip(source.planes, target.planes, strict=True):
        size = min(abs(old.line_size), abs(new.line_size))
        for y in range(old.height):
            ctypes.memmove(
                new.buffer_ptr + y * new.line_size, old.buffer_ptr + y * old.line_size, size
            )
    return copy_properties(source, target)


def copy_properties(source: av.VideoFrame, target: av.VideoFrame) -> av.VideoFrame:
    """Give `target` the time and the colour tags of `source`."""
    for name in (*TAGS, "pts", "duration"):
        setattr(target, name, getattr(source, name))
    if source.time_base:
        target.time_base = source.time_base
    return target


def copy_pixels(source: av.VideoFrame, target: av.VideoFrame, half: int = 0) -> None:
    """Copy into a frame of the same format, or into one `half` of a frame twice as wide."""
    described, used = view(source), len(source.planes)
    sizes = [plane.row_size for plane in described.planes] + [
        source.width * int(described.layout.dtype[1])
    ]
    for old, new, size in zip(source.planes, target.planes, sizes[:used], strict=True):
        start, end, step, new_step = (
            old.buffer_ptr,
            new.buffer_ptr + half * size,
            old.line_size,
            new.line_size,
        )
        if step == new_step > 0 and source.width == target.width:
            ctypes.memmove(end, start, step * (old.height - 1) + size)
        else:
            for y in range(old.height):
                ctypes.memmove(end + y * new_step, start + y * step, size)


def side_by_side(left: av.VideoFrame, right: av.VideoFrame) -> av.VideoFrame:
    """Two frames of one size and format as one."""
    name, size = readable(right).format.name, (right.width + -right.width % 4, right.height)
    halves = [convert(frame, name, size) for frame in (left, right)]
    both = copy_properties(halves[1], av.VideoFrame(2 * size[0], size[1], name))
    both.colorspace = halves[1].colorspace if is_rgb(both.format) else matrix_code(right)
    for half, frame in enumerate(halves):
        copy_pixels(frame, both, half)
    return both


def side_data(frame: av.VideoFrame) -> dict[str, bytes]:
    """What travels with a frame, by FFmpeg's name for each kind."""
    # `frame.side_data` ties the frame into a reference cycle in PyAV 17.
    try:
        entries: Any = SideDataContainer(frame)  # type: ignore[call-arg]
        return {entries[i].type.name: bytes(entries[i]) for i in range(len(entries))}
    except ValueError:  # a kind newer than PyAV's list
        return {}


def empty_like(frame: av.VideoFrame) -> av.VideoFrame:
    """A frame to correct into, with the same properties and alpha."""
    if frame.interlaced_frame or has_alpha(frame.format) or side_data(frame):
        return duplicate(frame)  # PyAV cannot set these on a new frame
    return copy_properties(frame, av.VideoFrame(frame.width, frame.height, frame.format.name))


@cache
def _encoding(bits: int, matrix: int | None, full: bool, transfer: str, primaries: int) -> Encoding:
    name = PRIMARIES_CODES.get(primaries, "bt2020" if matrix in (9, 10) else "bt709")
    weights = None if matrix is None else _LUMA_WEIGHTS[MATRIX_CODES[matrix]]
    return Encoding(transfer, 2.0**bits - 1, tuple(PRIMARIES_TO_XYZ[name].flat), weights, full)


def view(frame: av.VideoFrame, transfer: str | None = None) -> Pixels:
    """Describe a frame that `readable` returned. `transfer` overrides its tag."""
    described = _format(frame.format.name)
    assert described
    layout, bits, channels = described
    size, width, height = int(layout.dtype[1]), frame.width, frame.height
    memory = [(plane.buffer_ptr, plane.line_size) for plane in frame.planes]
    components, planes = [], {}
    for index, (plane, position, step, shift_y, shift_x) in enumerate(channels):
        address, stride = memory[plane]
        components.append(
            Component(address + position * size, stride, step * size, shift_y, shift_x)
        )
        if index < 3:
            row_size = -(-width >> shift_x) * step * size
            planes[plane] = Plane(address, stride, row_size, -(-height >> shift_y))
    encoding = _encoding(
        bits,
        matrix_code(frame) if layout.luma else None,
        is_full_range(frame),
        transfer or TRANSFER_CODES.get(frame.color_trc, "srgb"),
        frame.color_primaries,
    )
    ordered = tuple(planes[index] for index in sorted(planes))
    interlaced = bool(frame.interlaced_frame)
    return Pixels(width, height, layout, encoding, ordered, tuple(components), frame, interlaced)
