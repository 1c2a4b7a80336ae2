"""The last defence: a clip is read back, without decoding, before it gets its name."""

import math
from collections import Counter
from typing import NamedTuple

from streamcc.sources.decoding import open_container, video_streams

_SLACK_SECONDS = 0.05


class Written(NamedTuple):
    """What went into one video track."""

    size: tuple[int, int]
    frames: int
    seconds: float  # from the first frame to the last


def check(address: str, videos: list[Written], others: Counter[str]) -> float:
    """Raise a ValueError unless the file holds all this; return its duration."""
    with open_container(address) as container:
        streams = video_streams(container)
        kinds = Counter[str](s.type for s in container.streams)
        for kind, count in (others | Counter(video=len(videos))).items():
            if kinds[kind] < count:
                raise ValueError(f"it came out with {kinds[kind]} of {count} {kind} tracks")
        seen = {stream.index: (0, math.inf, -math.inf) for stream in streams}
        guessed = container.format.name == "avi"  # it stores no presentation times
        for packet in container.demux(streams):
            if packet.size:
                frames, first, last = seen[packet.stream.index]
                stamp = packet.dts if guessed or packet.pts is None else packet.pts
                time = float((stamp or 0) * packet.time_base)
                seen[packet.stream.index] = frames + 1, min(first, time), max(last, time)
        for stream, wanted in zip(streams, videos, strict=False):
            frames, first, last = seen[stream.index]
            if (size := (stream.width, stream.height)) != wanted.size:
                raise ValueError("it came out as {}×{}, not {}×{}".format(*size, *wanted.size))
            if frames != wanted.frames:
                raise ValueError(f"it came out with {frames} of {wanted.frames} frames")
            excess = (
                last - first - wanted.seconds
            )  # AVI holds its first frame back to the sound's start
            if (-excess if guessed else abs(excess)) > _SLACK_SECONDS + 0.002 * wanted.seconds:
                raise ValueError(f"it came out {last - first:.2f} s long, not {wanted.seconds:.2f}")
        tracks = (
            float(s.duration * s.time_base) for s in container.streams if s.duration and s.time_base
        )
        return max([(container.duration or 0) / 1e6, *tracks])
