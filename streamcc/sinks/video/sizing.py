"""The quality at which an output comes out near its input's size, found on a sample."""

import math
from collections.abc import Iterator
from fractions import Fraction

import av
from av.video.frame import PictureType

from streamcc.core.frame import video
from streamcc.sinks.video import codecs, tuning
from streamcc.sources.decoding import Packet, frame_rate, main_stream, open_container

_GROWTH = 1.3  # a second encoding needs some room, or the two losses add up visibly
_WORST = {"libx264": 32, "libx265": 32, "libvpx-vp9": 45, "libsvtav1": 45}  # qualities
_RICH_BITS = 0.2  # for each pixel: the default quality seldom needs more than such an input has
_SAMPLE_FRAMES = 60
_SAMPLE_PIXELS = 50e6
_MOST_PIECES = 3


def _pieces(
    address: str, lens: int, pixel_format: str
) -> Iterator[tuple[list[av.VideoFrame], int]]:
    """Runs of frames from a key frame on, spread over the file, and their bytes in it."""
    with open_container(address) as container:
        stream = main_stream(container, address, lens)
        pixels = stream.width * stream.height
        seconds = (container.duration or 0) / av.time_base
        count = min(int(seconds / 20) + 1, _MOST_PIECES)
        length = max(min(_SAMPLE_FRAMES, _SAMPLE_PIXELS / pixels), 8)
        stream.thread_type = "AUTO"
        for piece in range(count):
            if count > 1:
                container.seek(
                    (container.start_time or 0) + int(seconds * 1e6 * (piece + 0.5) / count)
                )
            packets: list[Packet] = []
            for packet in container.demux(stream):
                if packet.size and (packets or packet.is_keyframe):
                    packets.append(packet)
                if len(packets) >= length:
                    break
            frames = [f for packet in (*packets, None) for f in stream.decode(packet)]
            stream.codec_context.flush_buffers()
            if frames:
                size = frames[0].width, frames[0].height
                yield (
                    [video.convert(f, pixel_format, size) for f in frames],
                    sum(p.size for p in packets),
                )


def _encoded_size(
    frames: list[av.VideoFrame], rate: Fraction, choice: codecs.Choice, crf: float
) -> int:
    name = choice.encoder
    settings = tuning.particulars(name, choice.pixel_format, "", {})
    settings |= tuning.quality(name, crf, frames[0], float(rate)) | tuning.effort(
        name, "fast", False
    )
    context = codecs.opened(
        name, choice.pixel_format, (frames[0].width, frames[0].height), rate, settings
    )
    size = 0
    for index, frame in enumerate(frames):
        frame.pts = index
        frame.time_base = 1 / rate
        frame.pict_type = PictureType.NONE
        size += sum(packet.size for packet in context.encode(frame))
    return size + sum(packet.size for packet in context.encode(None))


def quality_for(address: str, lens: int, choice: codecs.Choice) -> float:
    """The default quality, or a lower one if that would make the file much larger."""
    crf = float(tuning.DEFAULT_QUALITY)
    worst = _WORST.get(choice.encoder)
    with open_container(address) as container:
        stream = main_stream(container, address, lens)
        rate = frame_rate(stream)
        pixels = stream.width * stream.height
        bits = (stream.bit_rate or container.bit_rate or 0) / (pixels * rate or 1)
    if not worst or not pixels or bits > _RICH_BITS * (1e6 / pixels) ** 0.25:
        return crf
    found = []
    try:
        for frames, size in _pieces(address, lens, choice.pixel_format):
            # Size falls about exponentially with the CRF, so two trials give the line.
            first = _encoded_size(frames, rate, choice, crf + 3)
            span = (worst - crf) / 2 if first > size else 0
            second = _encoded_size(frames, rate, choice, crf + 3 + span) if span else 0
            slope = max(math.log(first / second) / span, 0.01) if span else 0.11
            found.append((size, first, slope))
    except av.FFmpegError:  # damage, which the source will report
        return crf
    wanted = _GROWTH * sum(size for size, *_ in found)
    steps = (crf + k / 2 for k in range(int(2 * (worst - crf))))
    fitting = (
        q for q in steps if sum(a * math.exp(b * (crf + 3 - q)) for _, a, b in found) <= wanted
    )
    return next(fitting, worst)
