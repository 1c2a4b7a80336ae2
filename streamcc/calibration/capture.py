"""Gets the 24 patches from a picture, a clip, a camera, an array or a table."""

import contextlib
import itertools
import logging
import os
import threading
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast

import numpy as np

from streamcc.calibration import detect, patches
from streamcc.calibration.patches import Patches
from streamcc.core.color.spaces import Array
from streamcc.core.color.transfer import decode
from streamcc.core.errors import FrameError, StreamccError, UsageError
from streamcc.core.frame.arrays import Declared
from streamcc.core.frame.pixels import Encoding
from streamcc.core.frame.reader import Frame, Reader, is_video
from streamcc.core.frame.thumbnail import CLIP_LEVEL
from streamcc.core.settings.options import Options
from streamcc.formats import tables
from streamcc.formats.guard import Guard

if TYPE_CHECKING:
    from streamcc.sources.opening import SourceLike

ChartLike: TypeAlias = "Frame | SourceLike"

log = logging.getLogger(__name__)

_SETTLE_SECONDS = 1.5  # a camera's exposure hunts after it starts
_SEARCHES = 6  # frames of a clip, a second apart, in which to look for the chart
TABLES = (".csv", ".tsv", ".txt")
_MOVED = 0.05


class NoChartError(StreamccError):
    """No chart is in view."""

    PROBLEM = "found no 24-patch chart; show all of it, bring it closer"


class Capture(NamedTuple):
    """The patches, the frames' encoding, and the first picture in linear RGB, if there is one."""

    patches: Patches
    encoding: Encoding
    picture: Array | None = None
    frames: int = 1


def patch_table(path: Path, *columns: str) -> Array:
    """24 rows of three numbers, in order or with a `patch` column; NaN for a missing patch."""
    rows = tables.read(path, *columns)
    values = np.full((24, 3), np.nan)
    if "patch" not in rows[0].cells and len(rows) != 24:
        raise StreamccError(f"{path} has {len(rows)} rows; give 24, or add a `patch` column")
    for index, row in enumerate(rows):
        number = row.numbers("patch")[0] if "patch" in rows[0].cells else index + 1
        if number not in range(1, 25) or not np.isnan(values[int(number) - 1, 0]):
            raise row.error("each patch has a number of its own from 1 to 24")
        values[int(number) - 1] = row.numbers(*columns)
    return values


def _from_values(values: Array, declared: Declared) -> Capture:
    peak = np.nanmax(values)
    transfer = declared.transfer
    white_level = declared.white_level
    if not peak > 0 or np.nanmin(values) < 0:
        raise StreamccError("patch values are positive, and not all zero")
    if white_level is None and peak > 255 and transfer is None:
        raise StreamccError(f"patch values reach {peak:g}; give --transfer and --white-level")
    white = white_level or next((w for w in (1, 255, 65535) if peak <= w), peak)
    linear = decode(np.nan_to_num(values) / white, transfer or "srgb")
    seen = Patches(linear, linear.max(1) > CLIP_LEVEL, np.isnan(values.sum(1)))
    return Capture(seen, Encoding(transfer or "srgb"))


def _linear(frame: Frame, reader: Reader) -> tuple[Array, Encoding]:
    pixels = reader.view(frame)
    encoding = pixels.encoding
    if not pixels.layout.color:
        raise FrameError("a picture of a chart needs colour, but this has one channel")
    if not isinstance(frame, np.ndarray):
        from streamcc.core.frame import video

        codes = cast(Array, video.convert(frame, "gbrp16le").to_ndarray())
        white = 65535.0
    else:
        codes = frame[..., [reader.declared.layout.index(c) for c in "rgb"]]
        white = encoding.white_level
    if codes.dtype.kind == "f":
        unit = np.nan_to_num(codes, posinf=0) / white
        return decode(unit, encoding.transfer).astype(np.float32), encoding
    table = decode(np.arange(np.iinfo(codes.dtype).max + 1) / white, encoding.transfer)
    return table.astype(np.float32)[codes], encoding


def _locate(picture: Array, corners: Array | None) -> Array | None:
    if corners is None:
        return detect.find(picture)
    if (corners < 0).any() or (corners >= picture.shape[1::-1]).any():
        raise UsageError(
            f"the corners lie outside the {picture.shape[1]}×{picture.shape[0]} picture"
        )
    offsets = corners - corners.mean(0)
    around = corners[np.argsort(np.arctan2(offsets[:, 1], offsets[:, 0]))]
    # People mark either the corner patches or the corners of the whole grid.
    inset = (np.array([(0, 0), (5, 0), (5, 3), (0, 3)]) + 0.5) * (5 / 6, 3 / 4)
    trials = [around, *(patches.project(np.roll(around, k, 0), inset) for k in (0, 1))]
    score, best = min(
        (patches.orient(picture, trial, slide=False) for trial in trials),
        key=lambda found: patches.misfit(patches.sample(picture, found[1]).linear_rgb)[1].mean(),
    )
    if score >= 1.5 * patches.ORDER_LIMIT:
        raise StreamccError(
            "the colours within those corners are not a chart's, in any order; give x,y in pixels "
            f"from the top left of the {picture.shape[1]}×{picture.shape[0]} picture"
        )
    return best


def _average(
    frames: Iterator[Frame], reader: Reader, corners: Array | None, count: int, step: int
) -> Capture:
    for frame in itertools.islice(frames, 0, _SEARCHES * step, step):
        picture, encoding = _linear(frame, reader)
        if (found := _locate(picture, corners)) is not None:
            break
    else:
        raise NoChartError(
            f"{NoChartError.PROBLEM}, or give the centres of its four corner patches with --corners"
        )
    first = patches.sample(picture, found)
    rest = (
        patches.sample(_linear(f, reader)[0], found) for f in itertools.islice(frames, count - 1)
    )
    # Frames in which the chart has moved, or the light has changed, are left out.
    steady = [
        p.linear_rgb
        for p in rest
        if np.abs(p.linear_rgb**0.5 - first.linear_rgb**0.5).max() < _MOVED
    ]
    mean = np.mean([first.linear_rgb, *steady], 0)
    return Capture(replace(first, linear_rgb=mean), encoding, picture, 1 + len(steady))


def claim_chart(name: str | None, guard: Guard) -> None:
    """Tell the guard what a source or a reference reads. One that is no file reads nothing."""
    from streamcc.sources.opening import claim_source, parse_source

    if name:
        with contextlib.suppress(StreamccError):
            claim_source(parse_source(name, Options()), guard)


def capture(
    source: ChartLike, reader: Reader, options: Options, corners: Array | None, count: int
) -> Capture:
    """Up to `count` frames are averaged."""
    if isinstance(source, np.ndarray) and source.shape == (24, 3):
        return _from_values(source.astype(float), reader.declared)
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in TABLES:
        return _from_values(patch_table(Path(source), "r", "g", "b"), reader.declared)
    if isinstance(source, np.ndarray) and source.dtype == np.float64:
        source = source.astype(np.float32)
    if isinstance(source, np.ndarray) or is_video(source):
        return _average(iter([source]), reader, corners, 1, 1)

    from streamcc.sources.opening import open_source, parse_source
    from streamcc.sources.span import read

    address = parse_source(cast("SourceLike", source), options)
    with contextlib.ExitStack() as stack:
        opened = stack.enter_context(contextlib.closing(open_source(address, options)))
        if flags := options.unused(opened.used_options):
            log.warning("no effect with this source: %s", ", ".join(flags))
        if opened.live:  # it may die, and would then be waited for without end
            seconds = _SETTLE_SECONDS + _SEARCHES + count / opened.rate + options.timeout
            options = replace(options, duration=seconds)
        timed_frames = read(opened, options, threading.Event())
        stack.enter_context(contextlib.closing(timed_frames))
        frames = (
            s.frame for s in timed_frames if not opened.live or (s.time or 0) > _SETTLE_SECONDS
        )
        step = 1 if opened.stills or opened.name == "frames" else max(round(opened.rate), 1)
        return _average(frames, reader, corners, count, step)
