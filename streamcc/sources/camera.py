"""A camera on this machine."""

import logging
import os
from fractions import Fraction

from av.container import InputContainer

from streamcc.errors import StreamccError
from streamcc.settings.options import Options
from streamcc.sources import devices, v4l2
from streamcc.sources.decoding import open_container
from streamcc.sources.live import Live

log = logging.getLogger(__name__)


class Camera(Live):
    """Picks the mode, and looks after the camera's own white balance."""

    def __init__(self, address: str, options: Options, name: str | None = None) -> None:
        self._address, self._name, self._restore, self._told = address, name, False, False
        if devices.DRIVER == "v4l2" and not os.path.exists(address):
            raise StreamccError(f"there is no camera at {address}; `streamcc devices` lists them")
        super().__init__(name or address, lambda: self._connect_camera(options), options)
        self.heeds |= {"size", "rate", "pixel_format", "camera_awb"}

    def _connect_camera(self, options: Options) -> InputContainer:
        # A camera that is plugged in again may get another number.
        if self._name and (device := devices.find(self._name)):
            self._address = device.address
        mode = devices.best_mode(devices.modes(self._address), options)
        unlisted = options.pixel_format, *(options.size or (0, 0)), options.rate
        coding, width, height, rate = mode or unlisted
        coding_key = "vcodec" if coding in devices.CODED else "pixel_format"
        settings = {
            "video_size": width and f"{width}x{height}",
            "framerate": rate and Fraction(rate).limit_denominator(1001),
            "input_format" if devices.DRIVER == "v4l2" else coding_key: coding,
            "fpsprobesize": 1,
        }
        asked = {key: str(value) for key, value in settings.items() if value}
        container = open_container(
            self._address, asked, format=devices.DRIVER, timeout=options.timeout
        )
        self._check_white_balance(options.camera_awb == "off")
        return container

    def _check_white_balance(self, turn_off: bool) -> None:
        on = v4l2.auto_white_balance(self._address) if devices.DRIVER == "v4l2" else None
        if on and turn_off and v4l2.auto_white_balance(self._address, False) is False:
            self._restore = True
            log.info("the camera's own white balance is off until streamcc exits")
        elif turn_off and on is not False and not self._told:
            log.warning("cannot turn off this camera's own white balance; use its own settings")
        elif on and not self._told:
            log.info("the camera's own white balance is on; --camera-awb off turns it off")
        self._told = True

    def close(self) -> None:
        if self._restore:
            self._restore = False
            v4l2.auto_white_balance(self._address, True)
        super().close()
