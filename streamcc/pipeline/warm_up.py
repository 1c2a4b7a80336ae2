"""Compiles the kernels that a camera will need, before it opens."""

import copy

import av
import numpy as np

from streamcc.balancer.white_balancer import WhiteBalancer
from streamcc.frame import video
from streamcc.settings.options import Options


def warm_up(balancer: WhiteBalancer, options: Options) -> None:
    """Run two made-up frames, in the likeliest format, through a copy of the balancer."""
    if not isinstance(balancer.estimator, str | None):  # the user's own sees no frame of ours
        return
    trial = copy.copy(balancer)
    # A region or a mask is meant for the camera's own size.
    spot = None if trial.gray_region is None else (0, 0, 8, 8)
    trial.configure(region=None, mask=None, gray_region=spot)
    trial.reset()
    noise = np.random.default_rng(0).integers(20, (230, 200, 150), (64, 64, 3)).astype(np.uint8)
    name = "yuvj422p" if options.pixel_format in (None, "mjpeg") else options.pixel_format
    try:
        frame = video.convert(av.VideoFrame.from_ndarray(noise, "rgb24"), name)
    except ValueError:  # a codec's name; opening the camera will check it
        return
    for _ in range(2):
        trial.process(frame)
