"""A file's further video tracks, corrected under the light of the first."""

import contextlib
import copy
import threading

import av
import numpy as np

from streamcc.balancer.white_balancer import WhiteBalancer
from streamcc.sinks.base import Result
from streamcc.sinks.encoding import Encoder
from streamcc.sources.base import Shot
from streamcc.sources.clip import Clip


class Lens:
    """Reads its track beside the main one."""

    encoder: Encoder

    def __init__(self, source: Clip, balancer: WhiteBalancer) -> None:
        self.source, self._balancer = source, copy.copy(balancer)
        self._shots = source.read(threading.Event())
        self._next: Shot | None = next(self._shots)

    @property
    def frame(self) -> av.VideoFrame:
        """The next frame, as it was shot."""
        assert self._next and isinstance(self._next.frame, av.VideoFrame)
        return self._next.frame

    def follow(self, result: Result) -> None:
        """Take on the correction of a frame of the main track."""
        assert result.saved
        light = result.state.illuminant
        self._balancer.restore_state(result.saved)
        self._balancer.lock(np.maximum(light, light.max() / 50))

    def write_until(self, seconds: float, offset: float) -> None:
        """Correct and encode the frames before this time of the input."""
        while self._next and (time := self._next.time or 0.0) < seconds:
            self.encoder.write(self._balancer.process(self.frame, time), time, offset)
            self._next = next(self._shots, None)

    def close(self) -> None:
        """Close the input."""
        with contextlib.closing(self.source):
            self._shots.close()
