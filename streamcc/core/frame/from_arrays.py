"""Arrays of any layout as PyAV frames, for sinks and sources."""

from typing import cast

import av
import numpy as np

from streamcc.core.color.spaces import Array
from streamcc.core.frame.arrays import Declared
from streamcc.core.frame.reader import Frame
from streamcc.core.frame.tags import Curve, Matrix, Range
from streamcc.core.settings.names import YUV_LAYOUTS


def _at_full_scale(frame: Array, declared: Declared) -> Array:
    """Integers that run from 0 to the most that they hold."""
    white = declared.white_level or (1 if frame.dtype.kind == "f" else np.iinfo(frame.dtype).max)
    if frame.dtype.kind == "u" and (declared.black_level, white) == (0, np.iinfo(frame.dtype).max):
        return frame
    unit = (np.nan_to_num(frame) - np.float32(declared.black_level)) / (
        white - declared.black_level
    )
    return np.rint(unit.clip(0, 1) * 65535).astype(np.uint16)


def _filled(samples: Array, name: str, width: int, height: int) -> av.VideoFrame:
    """A frame whose planes hold these samples, one after the other."""
    frame = av.VideoFrame(width, height, name)
    data = samples.ravel().view(np.uint8)
    row_size = len(data) // len(samples)
    for index, plane in enumerate(frame.planes):
        size = row_size // 2 if index and name == "yuv420p" else row_size
        rows = np.frombuffer(cast(bytes, plane), np.uint8).reshape(plane.height, -1)
        rows[:, :size] = data[: plane.height * size].reshape(-1, size)
        data = data[plane.height * size :]
    return frame


def as_video(frame: Frame, declared: Declared) -> av.VideoFrame:
    """A mosaic is interpolated, and stays linear."""
    if isinstance(frame, av.VideoFrame):
        return frame
    (rows, width) = frame.shape[:2]
    layout = declared.layout
    if layout in YUV_LAYOUTS:
        height = rows if frame.shape[2:] == (2,) else rows * 2 // 3
        result = _filled(frame, YUV_LAYOUTS[layout], width, height)
        result.colorspace = Matrix.bt601
        result.color_range = Range.limited
        return result
    frame = _at_full_scale(frame, declared).reshape(rows, width, -1)
    deep = frame.itemsize > 1
    channels = frame.shape[2]
    if layout.startswith("bayer"):
        result = _filled(frame if deep else frame * np.uint16(257), f"{layout}16le", width, rows)
        result = result.reformat(format="rgb48le")
        result.color_trc = Curve.linear
        result.colorspace = Matrix.rgb
        result.color_range = Range.full
        return result
    if layout == "bgr" and channels > 1:
        frame = frame[..., [2, 1, 0, 3][:channels]]
    names = {1: ("gray", "gray16le"), 3: ("rgb24", "rgb48le"), 4: ("rgba", "rgba64le")}
    return _filled(frame, names[channels][deep], width, rows)
