"""The work that `speed` times. It uses only what every release has, so that any can be run.

As a program it reads a name and a count from each line, and answers with each frame's time.
"""

import itertools
import json
import logging
import os
import sys
import tempfile
import time
import types
from collections.abc import Callable
from functools import cache
from pathlib import Path

import av
import cv2
import numpy as np

from benchmarks.common import data, ffmpeg_filter
from streamcc import Pipeline, Profile, WhiteBalancer, calibrate
from streamcc.apps.cli.main import execute

Work = Callable[[], object]
FOLDER = tempfile.TemporaryDirectory()


@cache
def frames(kind: str) -> list:
    """A hand-held clip. A plain name is a PyAV format, and an upper-case one an array."""
    if kind == "yuv420p":
        with av.open(data() / "footage/phone-1080p.mp4") as container:
            return list(itertools.islice(container.decode(video=0), 1, 17))
    if kind.islower():
        return [frame.reformat(format=kind) for frame in frames("yuv420p")]
    if kind == "VGA":
        return [cv2.resize(f, (640, 480), interpolation=cv2.INTER_AREA) for f in frames("BGR")]
    if kind.startswith("BAYER"):
        white, dtype = (255, "u1") if kind == "BAYER8" else (4095, "u2")
        sites = np.tile([[2, 1], [1, 0]], (540, 960))[..., None]
        mosaics = (np.take_along_axis(frame, sites, 2)[..., 0] / 255 for frame in frames("BGR"))
        return [
            (white * mosaic**2.2 * np.choose(sites[..., 0], (0.6, 1, 0.5))).astype(dtype)
            for mosaic in mosaics
        ]
    name = {"BGR": "bgr24", "NV12": "nv12", "YUYV": "yuyv422"}[kind]
    return [frame.to_ndarray(format=name).copy() for frame in frames("yuv420p")]


def playing(function: Callable[..., object], kind: str) -> Work:
    """The function on the clip's frames, to and fro."""
    order = itertools.cycle(frames(kind) + frames(kind)[-2:0:-1])
    return lambda: function(next(order))


@cache
def profile(lights: int = 1) -> Profile:
    """From photographs of charts."""
    names = ("jtvd/color_checker_1.jpg", "infinite-isp/Lab_ISO_100.jpg")[:lights]
    return calibrate(*(data() / "charts" / name for name in names)).profile


def balancer(kind: str, reuse: bool = False, lights: int = 0, **keywords: object) -> Work:
    """At 30 frames a second."""
    ours, clock = (
        WhiteBalancer(profile=profile(lights) if lights else None, **keywords),
        itertools.count(),
    )
    out = frames(kind)[0].copy() if reuse else None
    return playing(lambda frame: ours.process(frame, next(clock) / 30, out=out), kind)


def copy(kind: str) -> Work:
    """The limit that memory sets."""
    out = frames(kind)[0].copy()
    return playing(lambda frame: np.copyto(out, frame), kind)


def gray_world(kind: str) -> Work:
    """OpenCV's."""
    return playing(cv2.xphoto.createGrayworldWB().balanceWhite, kind)


def ffmpeg(kind: str, name: str, arguments: str = "") -> Work:
    """One filter. `lut3d` gets the profile at 33 points."""
    if name == "lut3d":
        profile().save(saved := f"{FOLDER.name}/profile.json", overwrite=True)
        arguments = f"{FOLDER.name}/{kind}.cube"
        execute(["export-lut", saved, "-o", arguments, "--points", "33", "--overwrite"])
    return playing(ffmpeg_filter(frames(kind)[0], name, arguments), kind)


def webcam(height: int, corrected: bool) -> Work:
    """Two seconds of MJPEG, at its own pace, to a virtual camera that writes to nowhere."""
    clip, nowhere = Path(FOLDER.name, f"{height}.avi"), os.open(os.devnull, os.O_WRONLY)
    with av.open(clip, "w") as container:
        stream = container.add_stream("mjpeg", 30, {"qmin": "3", "qmax": "3"})
        stream.width, stream.height, stream.pix_fmt = height * 16 // 9, height, "yuvj422p"
        for pts, frame in enumerate((frames("yuv420p")[:15] + frames("yuv420p")[:0:-1]) * 2):
            frame = frame.reformat(stream.width, height, "yuvj422p")
            frame.colorspace, frame.color_range = 5, 2  # as JPEG is
            frame.pts, frame.time_base = pts, 1 / stream.codec_context.framerate
            container.mux(stream.encode(frame))

    def camera(width: int, height: int, *_: object, **__: object) -> object:
        parts = {"send": lambda planes: os.write(nowhere, planes), "close": lambda: None}
        return types.SimpleNamespace(width=width, height=height, device="nowhere", **parts)

    def decode() -> None:
        with av.open(clip) as container:
            for _ in container.decode(video=0):
                time.sleep(1 / 30)

    formats = types.SimpleNamespace(I420=None)
    sys.modules["pyvirtualcam"] = types.SimpleNamespace(Camera=camera, PixelFormat=formats)
    return (lambda: Pipeline(clip, "virtual").run()) if corrected else decode


def main() -> None:
    """Times are in milliseconds. A webcam's are the processor's, so waiting is not counted."""
    cv2.setNumThreads(1)
    logging.disable(logging.INFO)
    works: dict[str, Work] = {}
    for line in sys.stdin:
        name, arguments, keywords, count = json.loads(line)
        try:
            if line not in works:
                works[line] = globals()[name](*arguments, **keywords)
        except TypeError:  # this release has no such keyword
            print("null", flush=True)
            continue
        clock = time.process_time if name == "webcam" else time.perf_counter
        moments = [clock()]
        for _ in range(count):
            works[line]()
            moments.append(clock())
        print(json.dumps((1000 * np.diff(moments)).tolist()), flush=True)


if __name__ == "__main__":
    main()
