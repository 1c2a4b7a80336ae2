"""One stream of image messages, and its balancer."""

import logging
from collections.abc import Callable

from streamcc.balancer.white_balancer import WhiteBalancer
from streamcc.core.color.spaces import Array
from streamcc.core.frame.arrays import Declared
from streamcc.formats.messages import pixels
from streamcc.formats.messages.wire import Image

log = logging.getLogger(__name__)

Process = Callable[[Array, float | None], Array]


class Topic:
    """`process` is the balancer's own, or a rig's way to it."""

    def __init__(self, name: str, balancer: WhiteBalancer, process: Process | None = None) -> None:
        self.name = name
        self.balancer = balancer
        self._process = process or balancer.process
        self.levels: tuple[float | None, float | None] = None, None  # white and black
        self._declared: Declared | None = None
        self._told = False

    def correct(self, image: Image, seconds: float | None) -> bytes | None:
        """The corrected message; None if it has no colour that we can correct."""
        try:
            found = pixels.unpack(image)
        except pixels.Unsupported as error:
            if not self._told:
                log.warning("%s is left as it is: %s", self.name, error)
            found = None
            self._told = True
        if not found:
            return None
        if (declared := found.declared(*self.levels)) != self._declared:
            packed = declared.layout in ("rgb", "bgr")
            self.balancer.configure(
                order=declared.layout if packed else "rgb",
                layout=None if packed else declared.layout,
                white_level=declared.white_level,
                black_level=declared.black_level,
            )
            self._declared = declared
        corrected = self._process(found.frame, seconds)
        if image.compressed and (corrected == found.frame).all():  # spare it a second compression
            return bytes(image.message)
        return found.pack(corrected)
