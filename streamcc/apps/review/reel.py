"""A clip's frames by number, from a decoder that stays open."""

from collections import OrderedDict
from collections.abc import Generator

from streamcc.core.frame.reader import Frame, is_video
from streamcc.pipeline.first_pass import Measured

_NEAR_FRAMES = 60  # ahead: a seek decodes about as many, from the key frame before
_KEPT_BYTES = 64 << 20  # 20 frames of 1080p
_KEPT_FRAMES = 256  # however small they are


def _size(frame: Frame) -> int:
    return sum(plane.buffer_size for plane in frame.planes) if is_video(frame) else _KEPT_BYTES


class Reel:
    """For one thread at a time."""

    def __init__(self, clip: Measured) -> None:
        self._clip = clip
        self._frames: Generator[Frame, None, None] | None = None
        self._next = 0  # the number of the frame that the decoder gives next
        self._kept: OrderedDict[int, Frame] = OrderedDict()

    def frame(self, number: int) -> Frame:
        """Do not change it: it is kept."""
        if number not in self._kept:
            try:
                self._decode_to(number)
            except BaseException:
                self.close()
                raise
        self._kept.move_to_end(number)
        return self._kept[number]

    def _decode_to(self, number: int) -> None:
        if self._frames is None or not 0 <= number - self._next <= _NEAR_FRAMES:
            self.close()
            self._frames = self._clip.frames(number)
            self._next = number
        while self._next <= number:
            frame = next(self._frames)
            self._kept[self._next] = frame
            self._kept.move_to_end(self._next)
            self._next += 1
            room = min(max(_KEPT_BYTES // _size(frame), 1), _KEPT_FRAMES)
            while len(self._kept) > room:
                self._kept.popitem(last=False)

    def close(self) -> None:
        """Let go of the decoder."""
        if self._frames:
            self._frames.close()
        self._frames = None
