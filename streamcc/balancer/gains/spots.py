"""Several gray regions: each is measured once, and the overall light goes on being followed.

The map takes the light on each to their mean. Estimates are then shifted by whatever the first
missed that mean by, so the spots are gray at once, and stay so as the overall light changes.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamcc.core.color.spaces import Array, from_log_chroma, to_log_chroma, within_gain_limit
from streamcc.core.errors import UsageError
from streamcc.core.frame.pixels import Pixels
from streamcc.core.frame.reader import checked_region
from streamcc.core.frame.thumbnail import Region, Size, sample
from streamcc.core.settings.declaration import is_list
from streamcc.correction.maps.gain_map import GainMap
from streamcc.correction.maps.spots import evening
from streamcc.estimators.manual import Manual, checked_rgb
from streamcc.estimators.reading import Reading, variance_of
from streamcc.formats import documents

MOST_SPOTS = 16
_SPOTS_PER_SIDE = 40  # along the frame's shorter one
_LEAST_VALID = 0.5  # of a spot's pixels: what is left of a clipped one is its coloured rim
_SPOT_CONFIDENCE = 0.5  # that stands in for an estimator's, if that sees nothing to go by
_MOST_CAST = 10  # in log chroma, in a saved state: beyond any that can be measured


def checked_boxes(regions: Any) -> list[Region]:
    """From the setting `gray_region`, which may be none, one or several."""
    each = regions if is_list(regions) else [regions]
    boxes = [box for one in each if (box := checked_region("gray_region", one))]
    if len(boxes) > MOST_SPOTS or len(set(boxes)) < len(boxes):
        raise UsageError(f"give at most {MOST_SPOTS} gray regions, and none twice")
    return boxes


def checked_colors(colors: Any, boxes: Sequence[Region]) -> dict[Region, complex]:
    """From the setting `gray_colors`, in log chroma."""
    if colors is None:
        return {}
    if not (is_list(colors) and len(colors) == len(boxes) > 1):
        raise UsageError("gray_colors needs several gray regions, and one R, G, B for each")
    lights = [to_log_chroma(checked_rgb("gray_colors", rgb)) for rgb in colors]
    return dict(zip(boxes, lights, strict=True))


def box_around(point: ArrayLike, size: Size) -> Region:
    """Of a spot that is picked at x and y, from 0 to 1 across a frame of this size."""
    sides = np.array(size)
    side = max(sides.min() // _SPOTS_PER_SIDE, 1)
    x, y = (sides * point - side // 2).astype(int).clip(0, sides - side).tolist()
    return x, y, int(side), int(side)


def light_on(box: Region, pixels: Pixels) -> complex | None:
    """None if the spot is black or clipped."""
    thumbnail = sample(pixels, box)
    if thumbnail.valid.mean() < _LEAST_VALID:
        return None
    return to_log_chroma(Manual().estimate(thumbnail).illuminant)


class Spots:
    """Lights are log chroma. `casts` are from the mean of all, and `shift` is that of estimates."""

    def __init__(self, lights: Mapping[Region, complex], is_relative: bool = False) -> None:
        """With `is_relative`, the lights are those under an estimate of white."""
        self.mean = sum(lights.values()) / max(len(lights), 1)
        self.casts = {box: light - self.mean for box, light in lights.items()}
        self.shift = self.mean if is_relative else None
        self.is_relative = is_relative
        self._is_new = not is_relative
        self._map: tuple[Size, GainMap] | None = None

    def lights(self, overall: complex) -> dict[Region, complex]:
        """On each, under this overall light."""
        return {box: overall + cast for box, cast in self.casts.items()}

    def colors(self, boxes: Sequence[Region]) -> list[Array]:
        """As the setting `gray_colors`."""
        lights = self.lights(self.shift or 0j)
        return [within_gain_limit(from_log_chroma(lights[box])) for box in boxes]

    def gain_map(self, size: Size) -> GainMap | None:
        """For the frames that the boxes were drawn on."""
        if len(self.casts) < 2:
            return None
        if not self._map or self._map[0] != size:
            self._map = size, evening([*self.casts], [*self.casts.values()], size)
        return self._map[1]

    def shifted(self, reading: Reading | None, overall: complex) -> Reading | None:
        """An estimate as the spots have it, where `overall` is the light until now."""
        is_new = self._is_new
        self._is_new = False
        if reading is None:
            return Reading(self.mean, variance_of(_SPOT_CONFIDENCE)) if is_new else None
        if self.shift is None:
            self.shift = (self.mean if is_new else overall) - reading.light
        return Reading(reading.light + self.shift, reading.variance)

    def document(self) -> list[dict[str, Any]]:
        """For a saved state."""
        lights = self.lights(self.shift or 0j).items()
        return [{"box": list(box), "light": [light.real, light.imag]} for box, light in lights]


def stored_spots(entries: object) -> Spots:
    """The inverse of `Spots.document`."""
    if not (isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)):
        raise ValueError("its spots are not a list of boxes and lights")
    boxes = checked_boxes([np.asarray(entry["box"]) for entry in entries])
    parts = (documents.numbers(entry, "light", (2,), -_MOST_CAST, _MOST_CAST) for entry in entries)
    lights = (complex(*pair) for pair in parts)
    return Spots(dict(zip(boxes, lights, strict=True)), is_relative=True)
