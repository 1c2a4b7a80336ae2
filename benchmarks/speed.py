"""Time for one frame, beside the peers. Contenders take turns, on one thread.

A commit, if one is named, runs in the same turns.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import checked_out, table
from streamcc.core.color.spaces import Array

Job = tuple[str, list[object], dict[str, object]]  # a function of `works`, and what to give it


def job(name: str, *arguments: object, **keywords: object) -> Job:
    """As a worker takes it."""
    return name, list(arguments), keywords


def _in_copies(label: str, kind: str, layout: str, **keywords: object) -> tuple[str, Job, Job]:
    return label, job("balancer", kind, True, layout=layout, **keywords), job("copy", kind)


_GRAY, _CORRECT = (
    job("gray_world", "BGR"),
    job("ffmpeg", "yuv420p", "colorcorrect", "analyze=average"),
)
_LUT, _YUV_LUT = (job("ffmpeg", kind, "lut3d") for kind in ("bgr24", "yuv420p"))
PEERS = [
    ("BGR; GrayworldWB", job("balancer", "BGR"), _GRAY),
    ("BGR, 640×480; GrayworldWB", job("balancer", "VGA"), job("gray_world", "VGA")),
    ("yuv420p; `colorcorrect`", job("balancer", "yuv420p"), _CORRECT),
    ("BGR, a profile; `lut3d`", job("balancer", "BGR", lights=1), _LUT),
    ("yuv420p, a profile; `lut3d`", job("balancer", "yuv420p", lights=1), _YUV_LUT),
    ("BGR, two lights; `lut3d`", job("balancer", "BGR", lights=2), _LUT),
    ("BGR, `smoothing=0`; GrayworldWB", job("balancer", "BGR", smoothing=0), _GRAY),
    ("BGR, von Kries; GrayworldWB", job("balancer", "BGR", adaptation="von-kries"), _GRAY),
]
COPIES = [
    _in_copies("NV12", "NV12", "nv12"),
    _in_copies("YUYV", "YUYV", "yuyv"),
    _in_copies("8-bit mosaic", "BAYER8", "bayer_rggb"),
    _in_copies("12-bit mosaic", "BAYER12", "bayer_rggb", white_level=4095),
]


class Race:
    """One process for each version of the package. The first also runs the peers."""

    def __init__(self, stack: contextlib.ExitStack, roots: list[Path]) -> None:
        command, self._workers = [sys.executable, Path(__file__).with_name("works.py")], []
        for root in roots:
            environment = os.environ | {"PYTHONPATH": f"{root}{os.pathsep}{roots[0]}"}
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            self._workers.append(
                stack.enter_context(subprocess.Popen(command, env=environment, **pipes))
            )

    def times(self, ours: Job, peer: Job, rounds: int, count: int) -> list[Array]:
        """Milliseconds by round and frame: the peer's, then each version's; NaN if it has none."""
        turns = [(self._workers[0], peer), *((worker, ours) for worker in self._workers)]
        results = np.empty((len(turns), rounds + 1, count))
        for round_ in range(rounds + 1):  # the first compiles
            for index, (worker, work) in enumerate(turns):
                print(json.dumps([*work, count]), file=worker.stdin, flush=True)
                results[index, round_] = json.loads(worker.stdout.readline()) or np.nan
        return list(results[:, 1:])


def _ratio(a: Array, b: Array) -> float:
    """Of whole turns, so that the network's share is in it."""
    return float(np.median(a.mean(1) / b.mean(1)))


def main(*commits: str) -> None:
    """Print the tables."""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        race = Race(stack, [Path(__file__).parents[1], *(checked_out(c, folder) for c in commits)])
        rows = []
        for label, *jobs in PEERS:
            peer, ours, *others = race.times(*jobs, 5 if "lut3d" in label else 30, 24)
            slow, median = np.percentile(ours, [99, 50])
            ratios = (_ratio(peer, each) for each in (ours, *others))
            rows.append((label, float(np.median(ours.mean(1))), slow / median, *ratios))
        table(("frame; peer", "ms", "p99 / median", "times as fast", *commits), rows)
        rows = []
        for label, *jobs in COPIES:
            peer, ours, *_ = race.times(*jobs, 30, 24)
            rows.append((label, float(np.median(ours.mean(1))), _ratio(ours, peer)))
        table(("1080p array, with `out=`", "ms", "plain copies"), rows)
        rows = []
        for height in (720, 1080):
            times = race.times(job("webcam", height, True), job("webcam", height, False), 3, 1)
            rows.append((f"{height}p30", *(float(np.median(ms)) / 20 for ms in times)))
        table(("% of one core", "decoding alone", "to a virtual camera", *commits), rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
