"""What a person can do to a running balancer, by a key in the preview or a control in the panel."""

import logging
from datetime import datetime
from pathlib import Path

import av
import numpy as np

from streamcc.balancer.picture import estimate_illuminant
from streamcc.balancer.white_balancer import WhiteBalancer
from streamcc.core.color.spaces import DEGREE, from_log_chroma, to_log_chroma
from streamcc.core.errors import StreamccError, check_range
from streamcc.estimators.manual import Manual
from streamcc.formats.stills import writing
from streamcc.sinks.base import Result
from streamcc.sinks.preview.screen import stored_point

log = logging.getLogger(__name__)

# In log chroma.
_STEP = 1.5 * DEGREE
_FURTHEST = 1.8


def new_path(suffix: str) -> Path:
    """A name in the current folder that nothing has."""
    return Path(f"streamcc-{datetime.now():%Y%m%d-%H%M%S-%f}{suffix}")


class Actions:
    """Any thread may call these. `latest` is the frame that is on show."""

    def __init__(self, balancer: WhiteBalancer) -> None:
        self.balancer = balancer
        self.latest: Result | None = None

    def shown(self) -> Result:
        """The frame on show."""
        if self.latest is None:
            raise StreamccError("there is no picture yet")
        return self.latest

    def seen(self) -> av.VideoFrame:
        """The same before correction."""
        return self.shown().before()

    def press(self, key: str) -> None:
        """A key of the preview. Most do nothing."""
        keys = {"l": self.toggle, "w": self.warmer, "c": self.cooler, "s": self.snapshot}
        if key in keys:
            keys[key]()

    def lock(self) -> None:
        """Hold the correction."""
        self.balancer.lock()

    def unlock(self) -> None:
        """Follow the light again."""
        self.balancer.unlock()

    def toggle(self) -> None:
        """Lock, or unlock."""
        (self.unlock if self.balancer.state.locked else self.lock)()

    def _nudge(self, step: float) -> None:
        light = to_log_chroma(self.balancer.state.illuminant)
        self.balancer.lock(
            from_log_chroma(light + step if abs(light + step) < _FURTHEST else light)
        )

    def warmer(self) -> None:
        """Removing a bluer light leaves a warmer picture."""
        self._nudge(-_STEP)

    def cooler(self) -> None:
        """The opposite."""
        self._nudge(_STEP)

    def gray(self, x: float, y: float) -> None:
        """Make a spot gray, and lock. `x` and `y` run from 0 to 1 across the upright picture."""
        check_range("x", x, 0, 1)
        check_range("y", y, 0, 1)
        result = self.shown()
        frame = self.seen()
        size = np.array([frame.width, frame.height])
        side = max(size.min() // 40, 1)
        corner = (size * stored_point(result, x, y) - side // 2).astype(int).clip(0, size - side)
        reading = {"transfer": self.balancer.transfer, "region": [*corner, side, side]}
        gray = estimate_illuminant(frame, Manual(), **reading)
        if not gray.confidence:
            raise StreamccError("that spot is clipped or black; click on something gray")
        self.balancer.lock(gray.illuminant)

    def snapshot(self) -> Path:
        """Save the corrected frame."""
        frame = self.shown().after()
        path = new_path(".png")
        writing.write(path, frame)
        log.info("saved %s", path)
        return path
