"""What can be told of a stream with no search: sudden frames, and falls into the dark."""

import math
from typing import NamedTuple

from streamcc.core.color.spaces import Float32
from streamcc.smoothing.odometer.view import CELLS, LEVEL, difference
from streamcc.smoothing.plane import approach
from streamcc.smoothing.tuning import TUNING


class Glance(NamedTuple):
    """A view, beside those before it."""

    view: Float32
    last_view: Float32
    is_sudden: bool  # it differs from the last far more than frames have lately
    is_dark: bool  # it is far darker than they have lately been
    brightens: bool
    darkens: bool
    may_flash: bool  # it leapt in brightness so lately that it may yet fall back
    rise: float  # e-folds, of its mean level over the last

    @property
    def fades(self) -> bool:
        """Whether its brightness is on the move, either way."""
        return self.brightens or self.darkens


class Watch:
    """It starts from a view."""

    def __init__(self, view: Float32) -> None:
        self.view = view
        self._level = float(view[LEVEL : LEVEL + CELLS].mean())
        self._usual_level = self._level
        self._lagging_level = self._level
        self._motion = 0.0  # the usual difference between two frames, quick to rise
        self._flash_left = 0.0  # seconds

    def glance(self, view: Float32, elapsed: float) -> Glance:
        """Take in the next view."""
        change, level = difference(self.view, view)
        is_sudden = change > max(TUNING.cut_difference, TUNING.cut_suddenness * self._motion)
        faded = self._motion * math.exp(-elapsed / TUNING.motion_seconds)
        self._motion = max(faded, (self._motion + change) / 2)

        is_dark = level < self._usual_level - TUNING.odd_exposure
        self._lagging_level += (level - self._lagging_level) * approach(
            elapsed, TUNING.fade_seconds
        )
        earlier_level = (
            self._lagging_level + self._level
        ) / 2  # the first is too late for slow frames
        fade = TUNING.fade_rate * (TUNING.fade_seconds + elapsed) / 2
        brightens = level > earlier_level + fade
        darkens = level < earlier_level - fade
        self._usual_level += (level - self._usual_level) * approach(elapsed, TUNING.hidden_seconds)

        rise = level - self._level
        may_flash = self._may_flash(rise, is_sudden, elapsed)
        glance = Glance(view, self.view, is_sudden, is_dark, brightens, darkens, may_flash, rise)
        self.view = view
        self._level = level
        return glance

    def _may_flash(self, rise: float, is_sudden: bool, elapsed: float) -> bool:
        self._flash_left -= elapsed
        if is_sudden and rise > TUNING.fade_exposure:
            self._flash_left = TUNING.flash_seconds
        elif rise < -TUNING.fade_exposure:
            self._flash_left = 0.0
        return self._flash_left > 0

    def start_shot(self) -> None:
        """The last view's brightness is usual from now on."""
        self._flash_left = 0.0
        self._usual_level = self._lagging_level = self._level
