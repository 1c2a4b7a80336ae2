"""How the light changed from one frame to the next, measured against a keyframe."""

import math
from typing import NamedTuple

from streamcc.core.color.spaces import DEGREE, Array
from streamcc.core.frame.thumbnail import Thumbnail, black_level
from streamcc.estimators.reading import CARRIED_ERROR
from streamcc.smoothing import consensus, matching

_RENEW, _CUT = 0.5, 0.12  # overlaps below which a keyframe is replaced, and below which it is lost
_PASSING_SECONDS = 0.5  # a featureless or much brighter view may be a hand or a flash this long
_OBJECT_SECONDS = 7.0  # for which estimates may be blaming the light for something new in view
_EXPOSURE_ERROR = 2.5 * DEGREE  # that a tone curve makes of an e-fold change of exposure
_BLIND_DRIFT = 4 * DEGREE  # of the light in a second in which no colour can be measured
_VISIBLE = 21 * DEGREE  # the least plain change of light, for each second between frames


class Step(NamedTuple):
    """What happened since the frame before."""

    shift: complex = 0j
    variance: float = 0.0  # that it adds to the light's; infinite if nothing could be matched
    travel: float = 0.0  # of the camera, in widths of the view
    cover: float = 0.0  # how large a move of the correction a visible change of light would hide
    intruded: bool = False
    cut: bool = False


class Odometer:
    """Against a keyframe, slow changes add up and noise does not."""

    def __init__(self) -> None:
        self._key: Array | None = None
        self._recent, self._odd_seconds, self._intrusion = 0j, 0.0, 0.0

    def _renew(self, view: Array) -> None:
        self._key, self._counted, self._uneven = view, 0j, 0.0
        self._furthest = [0.0, 0.0, 0.0]  # the most variance, travel and lost overlap so far

    def observe(self, thumbnail: Thumbnail, elapsed: float) -> Step:
        """Take in the next frame."""
        view = matching.view(thumbnail.linear_rgb, thumbnail.valid, black_level(thumbnail.transfer))
        if view is None:
            return Step(variance=_BLIND_DRIFT**2 * elapsed)
        if self._key is None:
            self._renew(view)
            return Step(variance=math.inf)
        changes, table, detail, overlap, travel = matching.blocks(self._key, view)
        change, noise, uneven, exposure = consensus.agreed(changes, table, self._counted)
        odd = overlap < _CUT or abs(exposure) > 0.7
        self._odd_seconds = self._odd_seconds + elapsed if odd else 0.0
        if overlap < _CUT:
            if self._odd_seconds < _PASSING_SECONDS and detail < _CUT:
                return Step(intruded=True)
            self._renew(view)
            self._recent, self._intrusion = 0j, 0.0
            return Step(variance=math.inf, cut=True)
        noise, new = noise / overlap, change - self._counted
        shift = new * (1 - noise / (noise + DEGREE**2 / 2 + abs(new) ** 4 / (256 * noise)))
        self._counted += shift
        carried = abs(CARRIED_ERROR * self._counted) ** 2 + (_EXPOSURE_ERROR * exposure) ** 2
        reached = list(map(max, self._furthest, (carried, travel, 1 - overlap)))
        variance, travel, lost = (a - b for a, b in zip(reached, self._furthest, strict=True))
        variance += abs(uneven - self._uneven)
        self._furthest, self._uneven = reached, uneven
        self._intrusion = max(min(self._intrusion, 1.2) - elapsed / _OBJECT_SECONDS, 0) + 2 * lost
        self._recent = self._recent * math.exp(-2 * elapsed) + shift
        least = max(DEGREE, _VISIBLE * min(elapsed, 0.25), 4 * math.sqrt(noise))
        if self._odd_seconds > _PASSING_SECONDS if odd else overlap < _RENEW:
            self._renew(view)
            variance += noise
        cover = min(2 * abs(shift), 3 * max(abs(self._recent) - least, abs(shift) - least, 0))
        return Step(shift, variance, travel, cover, self._intrusion > 0.2)
