"""Frames as a person should see them: upright, small enough, and with a notice if need be."""

import struct

import av
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from streamcc.core.color.spaces import Array
from streamcc.core.frame import video
from streamcc.formats.stills.picture import displayable
from streamcc.formats.stills.reading import display_matrix
from streamcc.sinks.base import Result
from streamcc.sources.base import Source


def _turn(result: Result) -> Array:
    """From a stored point to a shown one, both about the centre: a quarter turn or a mirror."""
    stated = display_matrix(result.picture) if result.picture else None
    if isinstance(result.original, av.VideoFrame):
        stated = stated or video.side_data(result.original).get("DISPLAYMATRIX")
    a, b, _, c, d, *_ = struct.unpack("9i", stated) if stated else (1, 0, 0, 0, 1)
    return np.sign([[a or 1, 0], [0, d or 1]] if abs(a) >= abs(b) else [[0, c or 1], [b, 0]])


def stored_point(result: Result, x: float, y: float) -> Array:
    """Where a point of the upright picture lies in the frame; both from 0 to 1."""
    return _turn(result).T @ (x - 0.5, y - 0.5) + 0.5


def upright(result: Result, source: Source, limit: tuple[int, int], before: bool = False) -> Array:
    """The corrected frame or the original, in RGB with square pixels, within `limit`."""
    frame = result.before() if before else result.after()
    frame = displayable(frame, result.picture)
    turn = _turn(result)
    size = np.array([frame.width * float(source.pixel_shape or 1), frame.height])
    size *= min(1, *(limit / (abs(turn) @ size)))
    rgb = video.convert(
        frame, "rgb24", (max(round(size[0]), 1), max(round(size[1]), 1))
    ).to_ndarray()
    across, down = turn.sum(1)
    return (rgb if turn[0, 0] else rgb.transpose(1, 0, 2))[::down, ::across]


def notice(rgb: Array, text: str) -> Array:
    """The picture dimmed, under a line of text."""
    image = Image.fromarray(rgb // 3)
    font = ImageFont.load_default(
        max(min(image.height // 14, 3 * image.width // (2 * len(text))), 6)
    )
    centre = image.width / 2, image.height / 2
    ImageDraw.Draw(image).text(centre, " ".join(text.split()), "white", font, anchor="mm")
    return np.asarray(image)
