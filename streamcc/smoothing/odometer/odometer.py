"""Keeps the keyframes, and tells a change of light from a cut, a flash and a fade."""

import math

from streamcc.core.color.spaces import Float32
from streamcc.core.frame.thumbnail import Thumbnail
from streamcc.smoothing.odometer.keyframe import Keyframe, Match, beyond
from streamcc.smoothing.odometer.view import level_change, view_of
from streamcc.smoothing.plane import along
from streamcc.smoothing.step import Step
from streamcc.smoothing.tuning import TUNING

_LONGEST_FRAME_SECONDS = 0.25  # frames further apart than this are no less alike


def confirmed(shift: complex, last_view: Float32, view: Float32) -> complex:
    """As much of a shift as two neighbouring frames show, whatever the keyframe says."""
    match = Keyframe(last_view).match(view)
    if match.is_lost:
        return 0j
    change = beyond(match.agreed.change, math.sqrt(match.variance))
    size = min(abs(change), along(shift, change))
    return change * (size / abs(change)) if size > 0 else 0j


class Odometer:
    """`observe` takes the frames in order."""

    def __init__(self) -> None:
        self._key: Keyframe | None = None
        self._former: Keyframe | None = None  # of a view that was interrupted
        self._former_seconds = 0.0
        self._last_view: Float32 | None = None
        self._odd_seconds = 0.0
        self._was_hidden = False  # whether frames have shown nothing since the last match
        self._motion = 0.0  # the largest recent difference between two frames
        self._recent = 0j  # the sum of the latest shifts
        self._intrusion = 0.0  # the share of the view that is new

    def observe(self, thumbnail: Thumbnail, elapsed: float) -> Step:
        """Take in the next frame."""
        view = view_of(thumbnail)
        if view is None:
            self._was_hidden = True
            self._odd_seconds += elapsed
            return self._blind(elapsed)
        last_view, self._last_view = self._last_view, view
        if self._key is None or last_view is None:
            self._key = Keyframe(view)
            self._was_hidden = False
            return Step(variance=math.inf)

        rise, difference = level_change(last_view, view)
        is_sudden = self._is_sudden(difference, elapsed)
        match = self._key.match(view)
        if found := self._look_back(match, view, elapsed):
            self._key, match = found
            step = self._advance(self._key, match, last_view, view, elapsed)
            step = step._replace(returns=True, cut=is_sudden)
        elif match.is_lost:
            step = self._lose(match, view, is_sudden, elapsed)
        else:
            step = self._advance(self._key, match, last_view, view, elapsed)
        return step._replace(brightens=True) if rise > TUNING.brightening else step

    def _is_sudden(self, difference: float, elapsed: float) -> bool:
        is_sudden = difference > max(TUNING.cut_difference, TUNING.cut_suddenness * self._motion)
        faded = self._motion * math.exp(-elapsed / TUNING.motion_seconds)
        self._motion = max(faded, (self._motion + difference) / 2)
        return is_sudden

    def _look_back(
        self, match: Match, view: Float32, elapsed: float
    ) -> tuple[Keyframe, Match] | None:
        """The interrupted keyframe, if this view is its view again."""
        self._former_seconds += elapsed
        if self._former_seconds > TUNING.return_seconds:
            self._former = None
        former = self._former
        if former is None or not (match.is_odd or match.overview.overlap < TUNING.renew_overlap):
            return None
        again = former.match(view)
        if again.is_odd or again.overview.overlap < TUNING.return_overlap:
            return None
        self._former = None
        return former, again

    def _blind(self, elapsed: float) -> Step:
        if self._odd_seconds < TUNING.passing_seconds:
            return Step(intruded=True, obscured=True)
        return Step(variance=TUNING.blind_drift**2 * elapsed)

    def _interrupt(self, view: Float32) -> bool:
        """Start afresh from this view. True if the old one is now looked out for."""
        leaves = self._former is None
        if leaves:
            self._former = self._key
            self._former_seconds = 0.0
        self._key = Keyframe(view)
        self._odd_seconds = 0.0
        return leaves

    def _lose(self, match: Match, view: Float32, is_sudden: bool, elapsed: float) -> Step:
        """The keyframe is nowhere in this view."""
        self._odd_seconds += elapsed
        is_bare = match.overview.detail < TUNING.least_detail
        if is_bare and self._odd_seconds < TUNING.passing_seconds:
            self._was_hidden = True
            return self._blind(elapsed)
        was_hidden, self._was_hidden = self._was_hidden, False
        self._recent = 0j
        leaves = self._interrupt(view)
        if is_sudden and not is_bare:
            self._intrusion = 0.0
            return Step(variance=math.inf, cut=True, leaves=leaves)
        variance = TUNING.blind_drift**2 * elapsed
        return Step(variance=variance, intruded=True, reopens=was_hidden, leaves=leaves)

    def _advance(
        self, key: Keyframe, match: Match, last_view: Float32, view: Float32, elapsed: float
    ) -> Step:
        """The keyframe is in this view."""
        self._was_hidden = False
        self._odd_seconds = self._odd_seconds + elapsed if match.is_odd else 0.0
        if match.is_odd and self._odd_seconds > TUNING.passing_seconds:
            return Step(variance=match.dead_zone() ** 2, leaves=self._interrupt(view))
        shift, variance = key.count(match, elapsed)
        travel = key.travel.rise(match.overview.travel)
        intruded = self._is_intruded(key, match, elapsed)
        plain = self._is_plain(shift, match, elapsed)
        is_quick = abs(shift) > TUNING.slew * min(elapsed, _LONGEST_FRAME_SECONDS) / 2
        shared = confirmed(shift, last_view, view) if is_quick else 0j
        if not match.is_odd and match.overview.overlap < TUNING.renew_overlap:
            self._key = Keyframe(view, key.uncounted(match))
            variance += match.variance
        return Step(shift, variance, travel, shared, plain, intruded, match.is_odd)

    def _is_intruded(self, key: Keyframe, match: Match, elapsed: float) -> bool:
        new = key.hidden.rise(1 - match.overview.overlap) + key.dissent.rise(match.agreed.dissent)
        most = 0.5 + TUNING.intrusion_share
        faded = min(self._intrusion, most) - 0.5 * elapsed / TUNING.intrusion_seconds
        self._intrusion = max(faded, 0.0) + new
        return self._intrusion > TUNING.intrusion_share

    def _is_plain(self, shift: complex, match: Match, elapsed: float) -> bool:
        self._recent = self._recent * math.exp(-elapsed / TUNING.recent_seconds) + shift
        least = max(
            TUNING.plain_change,
            TUNING.plain_rate * min(elapsed, _LONGEST_FRAME_SECONDS),
            TUNING.plain_sigmas * math.sqrt(match.variance),
        )
        return bool(shift) and max(abs(self._recent), abs(shift)) > least
