"""A camera that other programs can pick, through pyvirtualcam."""

import logging
import sys

from streamcc.errors import StreamccError, missing_extra, reason
from streamcc.frame import video
from streamcc.frame.tags import Matrix
from streamcc.settings.options import Options
from streamcc.sinks.base import Result, Sink, shown
from streamcc.sources.base import Source

log = logging.getLogger(__name__)

_SET_UP = (
    "run `sudo modprobe v4l2loopback exclusive_caps=1 card_label=streamcc`"
    if sys.platform == "linux"
    else "install OBS Studio, and start its virtual camera once"
)
_BT601_LIMITED = (Matrix.bt601, False)  # what programs assume of a webcam


class VirtualCamera(Sink):
    """`device` is None for the first one that is free."""

    heeds = frozenset({"compare"})

    def __init__(self, device: str | None, source: Source, options: Options, order: str) -> None:
        try:
            import pyvirtualcam
        except ImportError:
            raise missing_extra("a virtual camera", "virtual") from None
        self._library, self._device, self._rate = pyvirtualcam, device, float(source.rate)
        self._compare, self._order = options.compare, order
        self._camera: pyvirtualcam.Camera | None = None

    def write(self, result: Result) -> None:
        frame = shown(result, self._order, self._compare)
        if self._camera is None:
            size, planar = (frame.width & ~1, frame.height & ~1), self._library.PixelFormat.I420
            try:
                self._camera = self._library.Camera(
                    *size, self._rate, fmt=planar, device=self._device
                )
            except RuntimeError as error:
                raise StreamccError(f"no virtual camera ({reason(error)}); {_SET_UP}") from None
            log.info("writing to the virtual camera %s", self._camera.device)
            if sys.platform == "linux":
                log.info("if a browser does not list it, unload the module and %s", _SET_UP)
        size = self._camera.width, self._camera.height
        self._camera.send(
            video.convert(frame, "yuv420p", size, _BT601_LIMITED).to_ndarray().ravel()
        )

    def close(self, keep: bool) -> None:
        if self._camera is not None:
            self._camera.close()
