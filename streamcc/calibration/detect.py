"""Finds a chart with OpenCV's detector, on several versions of the picture."""

from collections.abc import Iterator
from types import ModuleType

import numpy as np

from streamcc.calibration import patches
from streamcc.color.spaces import Array
from streamcc.errors import StreamccError, reason

_SIDES = (1000, 600, 1600, 2400, 350)
_CONVINCING = 0.035  # a misfit that needs no second opinion


def _opencv() -> ModuleType:
    try:
        import cv2
    except ImportError as error:
        raise StreamccError(
            f"finding a chart needs OpenCV ({reason(error)}); run `apt install libgl1 "
            "libglib2.0-0`, or give --corners"
        ) from None
    return cv2


def _versions(linear_rgb: Array, cv2: ModuleType) -> Iterator[tuple[Array, Array]]:
    """8-bit BGR pictures, each with the affine map from its pixels back to the original's."""
    size = np.array(linear_rgb.shape[1::-1])
    for side in _SIDES:
        new = np.maximum(size * side // size.max(), 16)
        small = cv2.resize(linear_rgb, new.tolist(), interpolation=cv2.INTER_AREA)
        scale = size / new
        back = np.array([[scale[0], 0], [0, scale[1]], scale / 2 - 0.5])
        mirrored = np.array([[-1, 0, 0], [0, 1, 0], [new[0] - 1, 0, 1]]) @ back
        # A trial balance and exposure; then a darker one, for a chart in bright surroundings.
        level = np.percentile(small[::4, ::4], 97, axis=(0, 1)) + 1e-6
        for gains, power in ((1.0, 0.45), (0.85 / level, 0.45), (0.85 / level, 0.8)):
            bgr = (255 * (small * gains).clip(0, 1) ** power).astype(np.uint8)[..., ::-1]
            yield np.ascontiguousarray(bgr), back
            yield np.ascontiguousarray(bgr[:, ::-1]), mirrored


def find(linear_rgb: Array) -> Array | None:
    """The centres of patches 1, 6, 24 and 19, or None."""
    cv2, found = _opencv(), []
    for bgr, back in _versions(linear_rgb, cv2):
        detector = cv2.mcc.CCheckerDetector.create()
        try:
            charts = detector.getListColorChecker() if detector.process(bgr, 2) else []
        except cv2.error:  # it fails on some degenerate outlines
            continue
        for candidate in charts:
            centres = np.reshape(candidate.getColorCharts(), (24, 4, 2)).mean(1)[patches.CORNERS]
            if np.isfinite(centres).all():
                found.append(patches.orient(linear_rgb, centres @ back[:2] + back[2], slide=True))
        best = min((score for score, _ in found), default=1.0)
        if best < _CONVINCING or len(found) >= (6 if best < patches.ORDER_LIMIT else 16):
            break
    score, corners = min(found, key=lambda pair: pair[0], default=(1.0, None))
    if corners is None or score >= patches.ORDER_LIMIT:
        return None
    return patches.centred(linear_rgb, corners)
