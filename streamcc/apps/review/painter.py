"""Pictures of a clip's frames, before and after."""

from collections.abc import Callable
from functools import lru_cache

from streamcc.apps.review.reel import Reel
from streamcc.balancer.shots.script import Script
from streamcc.balancer.white_balancer import WhiteBalancer
from streamcc.core.frame.arrays import Declared
from streamcc.correction.recipe import Removal
from streamcc.pipeline.first_pass import Measured
from streamcc.sinks.base import Result
from streamcc.sinks.preview import screen


class Painter:
    """For one thread at a time. `jpeg` takes a frame's number and what to remove from it."""

    def __init__(
        self, clip: Measured, balancer: WhiteBalancer, limit: tuple[int, int], kept: int
    ) -> None:
        self._source = clip.source
        self._reel = Reel(clip)
        self._balancer = balancer
        self._limit = limit
        self.jpeg: Callable[[int, Removal], bytes]
        self.jpeg = lru_cache(kept)(self._paint)  # type: ignore[assignment]
        # The flags' gray regions are measured in the first frame that the balancer sees.
        self.first = self._corrected(0, Removal(0j))

    def _corrected(self, number: int, removal: Removal) -> Result:
        balancer = self._balancer
        script = Script.fixed(removal)
        script.is_cut[0] = True  # so that nothing lingers from the last picture
        balancer.obey(script)
        frame = self._reel.frame(number)
        corrected = balancer.process(frame)
        developed = Declared(balancer.order) if balancer.develop else None
        return Result(corrected, balancer.state, frame, None, 0.0, developed=developed)

    def _paint(self, number: int, removal: Removal) -> bytes:
        return screen.compared(self._corrected(number, removal), self._source, self._limit)

    def close(self) -> None:
        """Let go of the clip."""
        self._reel.close()
