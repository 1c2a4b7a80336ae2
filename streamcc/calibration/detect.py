"""Finds a chart in several versions of the picture, by OpenCV's detector and then by our own."""

import contextlib
from collections.abc import Callable, Iterator
from types import ModuleType

import numpy as np

from streamcc.calibration import patches, squares
from streamcc.core.color.spaces import Array
from streamcc.core.errors import StreamccError, reason

_SIDES = (1000, 600, 1600, 2400, 350)
_CONVINCING = 0.035  # a misfit that needs no second opinion
Detector = Callable[[Array, ModuleType], Iterator[Array]]


def _opencv() -> ModuleType:
    try:
        import cv2
    except ImportError as error:
        raise StreamccError(
            f"finding a chart needs OpenCV ({reason(error)}); run `apt install libgl1 "
            "libglib2.0-0`, or give --corners"
        ) from None
    return cv2


def _versions(linear_rgb: Array, cv2: ModuleType, mirrors: bool) -> Iterator[tuple[Array, Array]]:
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
            if mirrors:
                yield np.ascontiguousarray(bgr[:, ::-1]), mirrored


def _detected(bgr: Array, cv2: ModuleType) -> Iterator[Array]:
    """As `squares.candidates`."""
    detector = cv2.mcc.CCheckerDetector.create()
    with contextlib.suppress(cv2.error):  # it fails on some degenerate outlines
        for found in detector.getListColorChecker() if detector.process(bgr, 2) else []:
            yield np.reshape(found.getColorCharts(), (24, 4, 2)).mean(1)[patches.CORNERS]


def _search(linear_rgb: Array, detector: Detector, cv2: ModuleType) -> list[tuple[float, Array]]:
    """Each candidate's misfit and corners."""
    found = []
    for bgr, back in _versions(linear_rgb, cv2, mirrors=detector is _detected):
        for centres in detector(bgr, cv2):
            if np.isfinite(centres).all():
                found.append(patches.orient(linear_rgb, centres @ back[:2] + back[2], slide=True))
                if found[-1][0] < _CONVINCING and detector is not _detected:
                    break
        best = min((score for score, _ in found), default=1.0)
        if best < _CONVINCING or len(found) >= (6 if best < patches.ORDER_LIMIT else 16):
            break
    return [pair for pair in found if pair[0] < patches.ORDER_LIMIT]


def find(linear_rgb: Array) -> Array | None:
    """The centres of patches 1, 6, 24 and 19, or None."""
    cv2 = _opencv()
    has_detector = int(cv2.__version__.partition(".")[0]) >= 5
    found = _search(linear_rgb, _detected, cv2) if has_detector else []
    found = found or _search(linear_rgb, squares.candidates, cv2)
    return patches.centred(linear_rgb, min(found, key=lambda pair: pair[0])[1]) if found else None
