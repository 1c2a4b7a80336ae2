"""Spares the smoother the frames in which nothing has happened."""

from streamcc.core.frame import glimpse
from streamcc.core.frame.pixels import Pixels
from streamcc.smoothing.tuning import TUNING


class Lookout:
    """It compares each frame with the last that the smoother saw."""

    def __init__(self) -> None:
        self.spared_seconds = 0.0  # since then
        self._seen = glimpse.blank()
        self._spare = glimpse.blank()
        self._kind: object = None

    def can_spare(self, pixels: Pixels, frame_seconds: float) -> bool:
        """If not, the smoother is taken to see this frame."""
        if frame_seconds > TUNING.slowest_resting_frame:
            return False
        kind = pixels.width, pixels.height, pixels.layout, pixels.encoding
        shift, motion = glimpse.take(pixels, self._seen, self._spare)
        has_time = self.spared_seconds + 2 * frame_seconds <= TUNING.longest_rest
        is_quiet = shift < TUNING.waking_shift and motion < TUNING.waking_motion
        if has_time and is_quiet and kind == self._kind:
            return True
        self._seen, self._spare = self._spare, self._seen
        self._kind = kind
        return False

    def forget(self) -> None:
        """The smoother sees a frame that was not glimpsed."""
        self._kind = None
