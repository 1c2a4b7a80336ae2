"""Time for one frame, beside the peers and a plain copy. Contenders take turns, on one thread."""

import itertools
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import av
import cv2
import numpy as np

from benchmarks.common import data, ffmpeg_filter, table
from streamcc import WhiteBalancer, calibrate
from streamcc.export.lut import cube
from streamcc.frame import video

Work = Callable[[], object]


def in_turn(works: dict[str, Work], rounds: int = 15) -> dict[str, float]:
    """Median milliseconds. A turn is 12 frames, so that it includes the estimator's share."""
    times: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(rounds + 1):
        for name, work in works.items():
            began = time.perf_counter()
            for _ in range(12):
                work()
            times[name].append(1000 * (time.perf_counter() - began) / 12)
    return {name: float(np.median(values[1:])) for name, values in times.items()}


def playing(function: Callable[..., object], frames: list) -> Work:
    """The function on the clip's frames, to and fro."""
    order = itertools.cycle(frames + frames[-2:0:-1])
    return lambda: function(next(order))


def ours(frames: list, **keywords: object) -> Work:
    """A balancer at 30 frames a second."""
    balancer, clock = WhiteBalancer(**keywords), itertools.count()
    return playing(lambda frame: balancer.process(frame, next(clock) / 30), frames)


def against_peers(yuv: list, bgr: list, folder: Path) -> None:
    """Print the ratios."""
    profile = calibrate(data() / "charts/jtvd/color_checker_1.jpg").profile
    (folder / "p.cube").write_text(cube(WhiteBalancer(profile=profile, order="rgb"), 33))
    packed = [av.VideoFrame.from_ndarray(frame, "bgr24") for frame in bgr]
    gray_world = "GrayworldWB", playing(cv2.xphoto.createGrayworldWB().balanceWhite, bgr)

    def ffmpeg(frames: list, name: str, arguments: str = "") -> tuple[str, Work]:
        return f"`{name}`", playing(ffmpeg_filter(frames[0], name, arguments), frames)

    correct = ffmpeg(yuv, "colorcorrect", "analyze=average")
    pairs = [
        ("BGR", ours(bgr), *gray_world),
        ("yuv420p", ours(yuv), *correct),
        ("yuv420p", ours(yuv), *ffmpeg(yuv, "grayworld")),
        ("BGR, profile", ours(bgr, profile=profile), *ffmpeg(packed, "lut3d", f"{folder}/p.cube")),
        ("yuv420p, profile", ours(yuv, profile=profile), *ffmpeg(yuv, "lut3d", f"{folder}/p.cube")),
        ("BGR, `smoothing=0`", ours(bgr, smoothing=0), *gray_world),
        ("BGR, von Kries", ours(bgr, adaptation="von-kries"), *gray_world),
        ("yuv420p, von Kries", ours(yuv, adaptation="von-kries"), *correct),
    ]
    rows = []
    for label, work, name, peer in pairs:
        ms = in_turn({"ours": work, "peer": peer}, 5 if name in ("`grayworld`", "`lut3d`") else 30)
        rows.append((label, ms["ours"], name, ms["peer"], ms["peer"] / ms["ours"]))
    table(("1080p", "ms", "peer", "ms", "times as fast"), rows)

    kinds = {
        "gains": {},
        "3×3": {"adaptation": "von-kries"},
        "profile": {"profile": profile},
        "tone": {"tone_balance": True, "estimator": "pca"},
    }
    frames = {
        "BGR": bgr[0],
        "BGR, uint16": bgr[0].astype("u2") * 257,
        "BGR, float32": bgr[0].astype("f4") / 255,
    }
    frames |= {name: yuv[0].reformat(format=name) for name in ("yuv420p", "nv12", "yuv420p10le")}
    rows = []
    for name, frame in frames.items():
        planar = isinstance(frame, av.VideoFrame)
        out = video.duplicate(frame) if planar else frame.copy()
        works = {
            "copy": lambda f=frame, o=out, p=planar: (
                video.copy_pixels(f, o) if p else np.copyto(o, f)
            )
        }
        for kind, keywords in kinds.items():
            balancer = WhiteBalancer(**keywords)
            balancer.process(frame)
            balancer.lock((1, 0.8, 0.6))
            works[kind] = lambda b=balancer, f=frame, o=out: b.process(f, out=o)
        ms = in_turn(works, 5)
        rows.append((name, ms["copy"], *(f"{ms[kind] / ms['copy']:.1f}" for kind in kinds)))
    table(("kernel, in copies", "copy, ms", *kinds), rows)


def scaling(yuv: list) -> None:
    """Print the time for each pixel by size, and the gain from a second thread."""
    sizes = {"720p": (1280, 720), "1080p": (1920, 1080), "4K": (3840, 2160), "8K": (7680, 4320)}

    def frames(name: str, size: tuple[int, int]) -> list:
        scaled = [frame.reformat(*size, name) for frame in yuv[:2]]
        return [frame.to_ndarray().copy() for frame in scaled] if name == "bgr24" else scaled

    by_size, by_threads = [], []
    for name in ("yuv420p", "bgr24"):
        ms = in_turn({label: ours(frames(name, size)) for label, size in sizes.items()}, 9)
        each = [1e6 * ms[label] / (width * height) for label, (width, height) in sizes.items()]
        by_size.append((name, *each, max(each) / min(each)))
        large = frames(name, sizes["4K"])
        works = {
            (a, n): ours(large, adaptation=a, threads=n)
            for a in ("gains", "von-kries")
            for n in (1, 2)
        }
        works |= {
            ("copy", n): copying([f.to_ndarray() if name != "bgr24" else f for f in large], n)
            for n in (1, 2)
        }
        ms = in_turn(works)
        by_threads.append(
            (name, *(ms[kind, 1] / ms[kind, 2] for kind in ("gains", "von-kries", "copy")))
        )
    table(("ns for each pixel", *sizes, "spread"), by_size)
    table(("4K, two threads against one", "default", "von Kries", "a plain copy"), by_threads)


def copying(frames: list, threads: int) -> Work:
    """The limit that memory sets."""
    out, pool = np.empty_like(frames[0]), ThreadPoolExecutor(1)

    def copy(frame: np.ndarray) -> None:
        half = len(frame) // threads
        other = pool.submit(np.copyto, out[half:], frame[half:]) if threads > 1 else None
        np.copyto(out[:half], frame[:half])
        return other and other.result()

    return playing(copy, frames)


def main() -> None:
    """Print the tables."""
    cv2.setNumThreads(1)
    with av.open(data() / "footage/phone-1080p.mp4") as container:
        yuv = list(itertools.islice(container.decode(video=0), 1, 5))
    with tempfile.TemporaryDirectory() as folder:
        against_peers(yuv, [frame.to_ndarray(format="bgr24").copy() for frame in yuv], Path(folder))
    scaling(yuv)


if __name__ == "__main__":
    main()
