"""One way in for both kinds of frame, under the caller's declarations."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from streamcc.color.spaces import Array
from streamcc.errors import FrameError, UsageError, check_choice, check_range
from streamcc.frame import arrays
from streamcc.frame.pixels import Pixels, checked_matrix
from streamcc.frame.thumbnail import Region
from streamcc.names import TRANSFERS

if TYPE_CHECKING:
    import av

Frame: TypeAlias = "Array | av.VideoFrame"


class Change(Protocol):
    """Something done to every pixel."""

    changes_nothing: bool

    def apply(self, source: Pixels, target: Pixels, threads: int) -> None: ...


def is_video(frame: object) -> bool:
    """Whether this is a PyAV frame. Users of arrays never import PyAV: it can hang cv2.imshow."""
    return "av" in sys.modules and isinstance(frame, sys.modules["av"].VideoFrame)


def checked_region(what: str, region: Sequence[int] | None) -> Region | None:
    """A user's x, y, width and height."""
    if region is None:
        return None
    values = np.asarray(region)
    if values.shape != (4,) or values.dtype.kind not in "iu" or (values < (0, 0, 1, 1)).any():
        raise UsageError(f"{what} is x, y, width and height in whole pixels, not {region!r}")
    x, y, width, height = values.tolist()
    return x, y, width, height


def checked_mask(mask: ArrayLike | None) -> Array | None:
    """A user's mask, as the sampler takes it."""
    if mask is None:
        return None
    values = np.asarray(mask)
    if values.ndim != 2 or values.dtype.kind not in "buif":
        raise UsageError("a mask has shape (height, width), and is true where the frame counts")
    return np.ascontiguousarray(values != 0)


class Reader:
    """Views frames, and writes changed copies of them."""

    def __init__(
        self,
        order: str = "bgr",
        transfer: str | None = None,
        to_xyz: ArrayLike | None = None,
        white_level: float | None = None,
    ) -> None:
        check_choice("order", order, ("bgr", "rgb"))
        if transfer is not None:
            check_choice("transfer", transfer, TRANSFERS)
        if white_level is not None:
            check_range("white_level", white_level, 1e-6, 1e7)
        self.order, self.transfer = order, transfer
        self._recycler = arrays.Recycler()
        self._blanks: Any = None
        self._to_xyz = None if to_xyz is None else checked_matrix(to_xyz)
        self.white_level = None if white_level is None else float(white_level)

    def view(self, frame: Any) -> Pixels:
        """The frame's pixels, or those of a copy if the kernels cannot read its format."""
        if not is_video(frame):
            arrays.check(frame)
            return arrays.view(frame, self.order, self.transfer, self._to_xyz, self.white_level)
        from streamcc.frame import video

        if not (frame.width and frame.height):
            raise FrameError("the frame is empty")
        pixels = video.view(video.readable(frame), self.transfer)
        if self._to_xyz is None:
            return pixels
        return pixels._replace(encoding=replace(pixels.encoding, matrix_to_xyz=self._to_xyz))

    def check_out(self, frame: Any, out: Any) -> None:
        """Refuse an `out` that cannot take the result."""
        if is_video(frame):
            if not is_video(out) or (out.format.name, out.width, out.height) != (
                frame.format.name,
                frame.width,
                frame.height,
            ):
                raise FrameError("out must be a VideoFrame of the frame's size and format")
        elif not isinstance(out, np.ndarray) or (out.shape, out.dtype) != (
            frame.shape,
            frame.dtype,
        ):
            raise FrameError(f"out must be an array of shape {frame.shape} and dtype {frame.dtype}")
        elif not out.flags.writeable:
            raise FrameError("out is read-only")

    def write(self, frame: Any, pixels: Pixels, change: Change, out: Any, threads: int) -> Any:
        """Put the changed `pixels` of `frame` into `out`, or into a new frame."""
        if is_video(frame):
            return self._write_video(frame, pixels, change, out, threads)
        out = self._recycler.empty(frame.shape, frame.dtype) if out is None else out
        if change.changes_nothing:
            np.copyto(out, frame)
            return out
        work = out if arrays.has_dense_rows(out) else np.empty(frame.shape, frame.dtype)
        target = pixels if work is frame else self.view(work)
        overlap = target.planes != pixels.planes and np.may_share_memory(frame, work)
        if overlap or not arrays.has_dense_rows(frame):
            np.copyto(work, frame)
            pixels = target
        change.apply(pixels, target, threads)
        if work is not out:
            np.copyto(out, work)
        return out

    def _write_video(
        self, frame: Any, pixels: Pixels, change: Change, out: Any, threads: int
    ) -> Any:
        from streamcc.frame import formats, video

        if out is not None:
            out.make_writable()  # a decoder may still predict from these pixels
        if pixels.owner is not frame:
            result = frame
            if not (change.changes_nothing or formats.is_gray(frame.format)):
                change.apply(pixels, pixels, threads)
                result = video.restore(pixels.owner, frame)
            if out is None:
                return video.duplicate(result)
            video.copy_pixels(result, out)
            return video.copy_properties(result, out)
        if out is frame:
            pixels = video.view(frame)
        elif out is None:
            self._blanks = self._blanks or video.Blanks()
            out = self._blanks.like(frame)
        else:
            video.copy_properties(frame, out)
        if out is not frame and (change.changes_nothing or len(pixels.components) > 3):
            video.copy_pixels(frame, out)
        if not change.changes_nothing:
            change.apply(pixels, video.view(out), threads)
        return out
