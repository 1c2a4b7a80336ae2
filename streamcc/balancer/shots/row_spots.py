"""What the gray spots of a shot list's row say of its light."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from streamcc.balancer.gains.spots import Spots, box_around, light_on
from streamcc.balancer.parts import Parts
from streamcc.balancer.shots.shot_list import Spot
from streamcc.balancer.shots.track import Track
from streamcc.core.errors import UsageError
from streamcc.core.frame.reader import Frame
from streamcc.core.frame.thumbnail import Region, Size
from streamcc.correction.maps.gain_map import GainMap

_KEPT = 4096  # spots, and rows: each spot costs a seek


class Gray(NamedTuple):
    """Lights are log chroma."""

    light: complex  # the mean of those on the spots
    shift: complex  # of that from the light that `auto` found in the same frames
    gain_map: GainMap | None  # which evens out several


class RowSpots:
    """`of` gives the `Gray` of one spot or more."""

    def __init__(self, track: Track, parts: Parts, frame_at: Callable[[int], Frame]) -> None:
        self._track = track
        self._parts = parts
        self._frame_at = frame_at
        self._read = lru_cache(_KEPT)(self._read_spot)
        self.of = lru_cache(_KEPT)(self._join)

    def _read_spot(self, spot: Spot) -> tuple[Region, Size, complex]:
        pixels = self._parts.reader.view(self._frame_at(spot.frame))
        size = pixels.width, pixels.height
        box = box_around((spot.x, spot.y), size)
        if not pixels.layout.color or (light := light_on(box, pixels)) is None:
            raise UsageError(f"the gray spot at {spot.x:g} {spot.y:g} is black or clipped")
        return box, size, self._parts.maps.without_shading(light, box, size)

    def _join(self, spots: tuple[Spot, ...]) -> Gray:
        """Each is compared with its own frame's light, which may have changed between them."""
        lights = {}
        shifts = {}
        for spot in spots:
            box, size, light = self._read(spot)
            lights[box] = light
            shifts[box] = light - complex(self._track.lights[spot.frame])
        joined = Spots(shifts)
        return Gray(sum(lights.values()) / len(lights), joined.mean, joined.gain_map(size))
