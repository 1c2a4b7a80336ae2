"""A picture of a calibration: the patches found, and swatches of before, after and reference."""

import numpy as np
from PIL import Image, ImageDraw

from streamcc.calibration.report import Calibration
from streamcc.core.color.spaces import XYZ_TO_SRGB, Array
from streamcc.core.color.transfer import encode

_CELL = 120


def _shown(linear_srgb: Array) -> Array:
    return np.asarray(np.rint(255 * encode(linear_srgb.clip(0, 1), "srgb")), np.uint8)


def draw(calibration: Calibration) -> Image.Image:
    """One row for each light."""
    rows = [_row(one) for one in calibration.each or [calibration]]
    sheet = Image.new("RGB", (max(row.width for row in rows), rows[0].height * len(rows)))
    for index, row in enumerate(rows):
        sheet.paste(row, (0, index * row.height))
    return sheet


def _row(calibration: Calibration) -> Image.Image:
    """Patches that were left out are marked in red."""
    taken = calibration.capture
    used = calibration.profile.patches_rgb.max(1) > 0
    swatches = Image.new("RGB", (6 * _CELL, 4 * _CELL + 24))
    pen = ImageDraw.Draw(swatches)
    level = calibration.swatches_xyz["reference"][used, 1].sum()
    for stripe, xyz in enumerate(calibration.swatches_xyz.values()):
        for patch, color in enumerate(
            _shown(xyz @ XYZ_TO_SRGB.T * (level / xyz[used, 1].sum())).tolist()
        ):
            x, y = patch % 6 * _CELL + 6 + 36 * stripe, patch // 6 * _CELL + 6
            pen.rectangle((x, y, x + 35, y + _CELL - 12), tuple(color))
            if stripe == 0:
                pen.text(
                    (x + 2, y),
                    str(patch + 1),
                    "white" if used[patch] else "red",
                    stroke_width=1,
                    stroke_fill="black",
                )
    pen.text(
        (6, 4 * _CELL + 4), "each patch: before | after | reference, at the same exposure", "white"
    )
    if taken.picture is None or taken.patches.centres_xy is None:
        return swatches
    step = max(len(taken.picture) // swatches.height // 2, 1)
    photo = Image.fromarray(_shown(taken.picture[::step, ::step]))
    photo.thumbnail((4 * swatches.height, swatches.height))
    pen = ImageDraw.Draw(photo)
    scale = photo.height / len(taken.picture)
    for patch, (x, y) in enumerate((taken.patches.centres_xy * scale).tolist()):
        color = "white" if used[patch] else "red"
        pen.text((x, y), str(patch + 1), color, anchor="mm", stroke_width=1, stroke_fill="black")
    both = Image.new("RGB", (photo.width + swatches.width, swatches.height))
    both.paste(photo)
    both.paste(swatches, (photo.width, 0))
    return both
