"""Joins a lens's shading and the gray spots' map into the one map that a frame gets."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from streamcc.core.color.spaces import Float32, to_log_chroma
from streamcc.core.frame.thumbnail import SIDE, Region, Size, View, view_of
from streamcc.correction.maps.gain_map import GainMap
from streamcc.correction.maps.shading import Shading

_KEPT_VIEWS = 32  # for all cameras together: black bars may come and go


@lru_cache(maxsize=_KEPT_VIEWS)
def _cells(gain_map: GainMap, view: View) -> Float32:
    return gain_map.cells(view, SIDE, SIDE)


def for_thumbnail(gain_map: GainMap | None) -> Callable[[View], Float32] | None:
    """As `thumbnail.sample` takes it."""
    return partial(_cells, gain_map) if gain_map else None


class Maps:
    """The same map is given until it must change, since tables are made from each."""

    def __init__(self, shading: Shading | None, devignette: float) -> None:
        self._shading = shading
        self._devignette = devignette
        self._last: tuple[tuple[object, ...], GainMap] | None = None

    def whole(self, light: complex, of_spots: GainMap | None) -> GainMap | None:
        """Under this light."""
        if self._shading is None:
            return of_spots
        weights = self._shading.weights(light)
        if not (last := self._last) or last[0] != (weights, of_spots):
            logs = self._shading.gain_map(weights, self._devignette).logs
            joined = GainMap(logs + of_spots.logs if of_spots else logs)
            self._last = last = (weights, of_spots), joined
        return last[1]

    def without_shading(self, light: complex, box: Region, size: Size) -> complex:
        """The light that was read in a box, as the frame's centre would show it."""
        if self._shading is None:
            return light
        gain_map = self._shading.gain_map(self._shading.weights(light), 0.0)
        return light + to_log_chroma(np.mean(_cells(gain_map, view_of(box, size)), (0, 1)))
