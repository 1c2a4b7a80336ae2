"""Compiles the kernels that a camera will need, before it opens."""

import copy
import threading

import av
import numpy as np

from streamcc.balancer import WhiteBalancer
from streamcc.frame import video
from streamcc.options import Options


def warm_up(balancer: WhiteBalancer, options: Options) -> None:
    """Run two made-up frames, in the likeliest format, through a copy of the balancer."""
    if balancer._is_custom:  # the user's estimator must see no frame but the user's
        return
    trial = copy.copy(balancer)
    trial._mutex = threading.RLock()
    trial.reset()
    noise = np.random.default_rng(0).integers(20, (230, 200, 150), (64, 64, 3)).astype(np.uint8)
    name = "yuvj422p" if options.pixel_format in (None, "mjpeg") else options.pixel_format
    try:
        frame = video.convert(av.VideoFrame.from_ndarray(noise, "rgb24"), name)
    except ValueError:  # a codec's name; opening the camera will check it
        return
    # A region or a mask is meant for the camera's own size.
    trial._region = trial._mask = None
    for _ in range(2):
        trial.process(frame)
