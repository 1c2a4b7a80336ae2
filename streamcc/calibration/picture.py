"""A picture of a calibration: the patches found, and swatches of before, after and reference."""

import numpy as np
from PIL import Image, ImageDraw

from streamcc.calibration import chart
from streamcc.calibration.report import Calibration
from streamcc.core.color.spaces import XYZ_TO_SRGB, Array, Bool, UInt8
from streamcc.core.color.transfer import encode

# In pixels.
_CELL = 120  # the side of a patch's place
_MARGIN = 6  # inside a cell
_STRIPE = 36  # the width of each of a patch's three swatches
_CAPTION_HEIGHT = 24

_WIDEST_PHOTO = 4  # times its height
_CAPTION = "each patch: before | after | reference, at the same exposure"


def _shown(linear_srgb: Array) -> UInt8:
    encoded = encode(linear_srgb.clip(0, 1), "srgb")
    return np.asarray(np.rint(255 * encoded), np.uint8)


def draw(calibration: Calibration) -> Image.Image:
    """One row for each light."""
    rows = [_row(one) for one in calibration.each or [calibration]]
    sheet = Image.new("RGB", (max(row.width for row in rows), rows[0].height * len(rows)))
    for index, row in enumerate(rows):
        sheet.paste(row, (0, index * row.height))
    return sheet


def _number(
    pen: ImageDraw.ImageDraw,
    xy: tuple[float, float],
    index: int,
    used: Bool,
    anchor: str | None = None,
) -> None:
    """Patches that were left out are marked in red."""
    color = "white" if used[index] else "red"
    pen.text(xy, str(index + 1), color, anchor=anchor, stroke_width=1, stroke_fill="black")


def _swatches(swatches_xyz: dict[str, Array], used: Bool) -> Image.Image:
    grid_height = chart.ROWS * _CELL
    image = Image.new("RGB", (chart.COLUMNS * _CELL, grid_height + _CAPTION_HEIGHT))
    pen = ImageDraw.Draw(image)
    reference_luminance = swatches_xyz["reference"][used, 1].sum()
    for stripe, xyz in enumerate(swatches_xyz.values()):
        exposure = reference_luminance / xyz[used, 1].sum()
        colors = _shown(xyz @ XYZ_TO_SRGB.T * exposure)
        for index, color in enumerate(colors.tolist()):
            row, column = divmod(index, chart.COLUMNS)
            left = column * _CELL + _MARGIN + _STRIPE * stripe
            top = row * _CELL + _MARGIN
            pen.rectangle((left, top, left + _STRIPE - 1, top + _CELL - 2 * _MARGIN), tuple(color))
            if stripe == 0:
                _number(pen, (left + 2, top), index, used)
    pen.text((_MARGIN, grid_height + 4), _CAPTION, "white")
    return image


def _photo(linear_rgb: Array, centres_xy: Array, used: Bool, height: int) -> Image.Image:
    step = max(len(linear_rgb) // height // 2, 1)  # leaves twice the pixels that are shown
    photo = Image.fromarray(_shown(linear_rgb[::step, ::step]))
    photo.thumbnail((_WIDEST_PHOTO * height, height))
    pen = ImageDraw.Draw(photo)
    scale = photo.height / len(linear_rgb)
    for index, (x, y) in enumerate((centres_xy * scale).tolist()):
        _number(pen, (x, y), index, used, anchor="mm")
    return photo


def _row(calibration: Calibration) -> Image.Image:
    """The photograph, if there is one, beside the swatches."""
    capture = calibration.capture
    used = calibration.profile.patches_rgb.max(1) > 0
    swatches = _swatches(calibration.swatches_xyz, used)
    if capture.picture is None or capture.patches.centres_xy is None:
        return swatches
    photo = _photo(capture.picture, capture.patches.centres_xy, used, swatches.height)
    both = Image.new("RGB", (photo.width + swatches.width, swatches.height))
    both.paste(photo)
    both.paste(swatches, (photo.width, 0))
    return both
