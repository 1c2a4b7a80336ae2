"""Where a file's clock begins, and how to reach a later time without decoding."""

import itertools

import av
from av.container import InputContainer
from av.format import Flags

_LATE_SECONDS = 60.0  # a later start is a recorder's clock, not a gap that anyone wants
_PRIMING_SECONDS = 0.1  # a sound codec may begin this early
_MARGINS = (0, 2, 10, 60, 600)  # seconds: some containers land after the key frame


def first_stamp(container: InputContainer, stream: av.VideoStream, step: int) -> int:
    """The first frame's time in ticks. Matroska gives no time for frames before zero."""
    packets = itertools.islice((p for p in container.demux(stream) if p.size), 2000)
    stamps: list[int] = []
    unstamped = 0
    for packet in packets:
        if packet.pts is None:
            unstamped += 1
        elif len(stamps := [*stamps, packet.pts]) > 16:  # past any reordering
            break
    return min(stamps) - unstamped * step if stamps else 0


def origin(container: InputContainer, start: float) -> float:
    """The time that an output should show as 0, for an input that begins at `start`."""
    running = Flags.ts_discont in Flags(container.format.flags)  # a broadcast's clock
    early = start < -_PRIMING_SECONDS and not container.format.name.startswith("mov")  # edit lists
    return start if running or early or start > _LATE_SECONDS else 0.0


def seek(container: InputContainer, stream: av.VideoStream, seconds: float) -> bool:
    """Go to where the next key frame is at or before this time; False if there is none."""
    tick = stream.time_base or 1
    for margin in _MARGINS:
        target = int((seconds - margin) / tick)
        try:
            container.seek(target, stream=stream)
            key = next((p for p in container.demux(stream) if p.is_keyframe), None)
            stamp = None if key is None else key.dts if key.pts is None else key.pts
            if stamp is not None and stamp * tick <= seconds + 1e-6:
                container.seek(target, stream=stream)
                return True
        except av.FFmpegError:
            break
    return False
