"""Tells a change of light from a change of content."""

import math
from typing import NamedTuple

from streamcc.color.spaces import DEGREE, Array
from streamcc.frame.thumbnail import Thumbnail
from streamcc.smoothing import cells

LIGHT_THRESHOLD = 2.5 * DEGREE  # smaller shifts are left to the estimator
_RECENT_SECONDS = 1.0  # a change may take this long and still count as one
_FLASH_SECONDS = 0.25
_INTERRUPTION_SECONDS = 1.0  # a view that returns within this time was never cut
_OBJECT_SECONDS = 7.0  # after this an object is part of the scene
_SNAP = 1e-3  # so that frame times on a limit fall on the same side at any rate


class Event(NamedTuple):
    """What happened between one frame and the next."""

    shift: complex = 0j  # the light changed by this much
    late: float = 0.0  # seconds for which the shift was held back as a possible flash
    cut: bool = False
    returned: bool = False  # the last cut was only something passing
    disturbed: bool = False  # an object or a flash is in view, so estimates mislead


class Scene:
    """Watches the cells of successive thumbnails."""

    def __init__(self, threshold: float = LIGHT_THRESHOLD) -> None:
        self._threshold = threshold
        self._previous: Array | None = None
        self._before_cut: Array | None = None
        self._cut_at = self._shifted_at = -math.inf
        self._flash_seconds: float | None = None
        self._clock = 0.0

    def _begin(self, now: Array) -> None:
        self._previous, self._recent, self._recent_at = now, now, self._clock
        self._background, self._object_seconds, self._moved_on = now.copy(), 0.0, False
        self.anchor()

    def is_featureless(self) -> bool:
        """Whether the view is as even as something held right in front of the lens."""
        return self._previous is None or float(self._previous[cells.LEVEL].std()) < 0.35

    def anchor(self) -> None:
        """Remember the present view as the one that the correction was set for."""
        if self._previous is not None:
            self._anchor = self._previous.copy()

    def only_content_changed(self) -> bool:
        """Whether the view has changed since `anchor`, but a part shows that the light has not."""
        if self._previous is None:
            return False
        return 0.3 < cells.compare(self._anchor, self._previous).still < 0.99

    def _is_light(self, change: cells.Difference) -> bool:
        following = self._clock - self._shifted_at < _RECENT_SECONDS / 2  # as a lamp warms up
        # Under a tone curve, exposure alone moves chroma a little.
        least = self._threshold * ((0.3 if following else 1.0) + abs(change.exposure))
        alike = change.agreeing > 0.6 and change.likeness > 0.6
        return alike and abs(change.shift) > least and change.unshifted < 0.2

    def observe(self, thumbnail: Thumbnail, elapsed: float) -> Event:
        """Take in the next frame."""
        now = cells.pool(thumbnail)
        self._clock += elapsed
        if now[cells.USABLE].sum() < 8:
            return Event()
        if self._previous is None:
            self._begin(now)
            return Event()
        step = cells.compare(self._previous, now)

        late = 0.0 if self._flash_seconds is None else self._flash_seconds + elapsed
        if step.exposure > 0.5 and step.likeness > 0.4 and late < _FLASH_SECONDS - _SNAP:
            self._flash_seconds = late
            return Event(disturbed=True)
        self._flash_seconds = None

        if self._clock - self._cut_at >= _INTERRUPTION_SECONDS:
            self._before_cut = None
        if self._before_cut is not None and cells.compare(self._before_cut, now).still > 0.6:
            self._before_cut = None
            self._begin(now)
            return Event(returned=True)
        if step.likeness < 0.55 and step.still < 0.15:
            if self._before_cut is None:
                self._before_cut, self._cut_at = self._recent, self._clock
            self._begin(now)
            return Event(cut=True)

        self._previous, shift = now, 0j
        change = step if self._is_light(step) else cells.compare(self._recent, now)
        if self._is_light(change):
            shift, self._shifted_at = change.shift, self._clock
            for view in (self._background, self._anchor):
                view[cells.WARM] += shift.real
                view[cells.GREEN] += shift.imag
        if shift or self._clock - self._recent_at > _RECENT_SECONDS - _SNAP:
            self._recent, self._recent_at = now, self._clock
        return Event(shift, late)

    def has_object(self, surprising: bool, fresh: bool, elapsed: float) -> bool:
        """Whether a part of the view has changed: a large one, or any if the estimate surprises.

        The background is the last view whose own, `fresh`, estimate gave no surprise.
        """
        if self._previous is None:
            return False
        still = cells.compare(self._background, self._previous, -math.expm1(-2 * elapsed)).still
        self._moved_on |= still < 0.15 or self._object_seconds > _OBJECT_SECONDS - _SNAP
        present = still < (0.92 if surprising else 0.7) and not self._moved_on
        spent = self._object_seconds + (elapsed if present else -4 * elapsed)
        self._object_seconds = 0.0 if self._moved_on else max(spent, 0.0)
        if fresh and not (present or surprising):
            self._background, self._moved_on = self._previous.copy(), False
        return present
