"""A video file, Y4M on standard output, or a network stream."""

import contextlib
import logging
import math
from collections.abc import Iterator
from pathlib import Path

import av
from av.container import OutputContainer

from streamcc.errors import StreamccError, UsageError, reason
from streamcc.frame import video
from streamcc.settings.options import Options
from streamcc.sinks import codecs
from streamcc.sinks.base import Result, Sink, as_video, shown
from streamcc.sinks.encoding import Encoder
from streamcc.sinks.tracks import Tracks
from streamcc.sources import picture_file
from streamcc.sources.base import Source
from streamcc.storage import endpoints
from streamcc.storage.output import Output, check_output

log = logging.getLogger(__name__)

MUXERS = {
    **dict.fromkeys((".mp4", ".m4v", ".3gp"), "mp4"),
    **dict.fromkeys((".ts", ".mts", ".m2ts"), "mpegts"),
    ".mov": "mov",
    ".mkv": "matroska",
    ".webm": "webm",
    ".avi": "avi",
    ".flv": "flv",
    ".y4m": "yuv4mpegpipe",
}
_STREAM_MUXERS = {"rtmp": "flv", "rtmps": "flv", "rtsp": "rtsp", "rtp": "rtp_mpegts"}


class Clip(Sink):
    """What cannot be read again is written so that it plays even after a kill."""

    backlog = 8

    def __init__(self, name: str, source: Source, options: Options, order: str) -> None:
        self._source, self._options, self._order = source, options, order
        self._name, self._address, self._file = endpoints.redact(name), name, None
        self._container: OutputContainer | None = None
        self._tracks: Tracks | None = None
        self._encoder: Encoder | None = None
        self._end = -math.inf
        if name == "-":
            self._muxer, self._address, self._name = "yuv4mpegpipe", "pipe:1", "standard output"
        elif endpoints.is_url(name):
            self._muxer = _STREAM_MUXERS.get(name.partition(":")[0].lower(), "mpegts")
        elif (suffix := Path(name).suffix.lower()) in MUXERS:
            self._muxer = MUXERS[suffix]
        else:
            raise UsageError(
                f"cannot tell the format of {name}; end it in .mp4, .mov, .mkv or .png"
            )
        if options.codec:
            codecs.encoder_name(options.codec)
        if self._address == name and not endpoints.is_url(name):
            check_output(Path(name), options.overwrite, source.inputs)
            self._file = Output(Path(name), options.overwrite, source.recorded)
            self._address = endpoints.ffmpeg_path(self._file.temporary)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (av.FFmpegError, OSError, ValueError) as error:
            if isinstance(error, StreamccError) or (
                isinstance(error, BrokenPipeError) and self._address == "pipe:1"
            ):
                raise
            refused = not self._started and not isinstance(error, OSError)
            hint = "; try another --codec or container" if refused else ""
            raise StreamccError(f"cannot write {self._name}: {reason(error)}{hint}") from None

    def _muxer_options(self) -> dict[str, str]:
        recorded = self._source.recorded
        settings = {"flush_packets": "1"} if recorded or not self._file else {}
        if self._muxer in ("mp4", "mov"):
            flags = "+frag_keyframe+empty_moov+default_base_moof" if recorded else "+faststart"
            unusual = self._tracks and self._tracks.has_unusual_tags
            settings["movflags"] = flags + ("+use_metadata_tags" if unusual else "")
        elif self._muxer in ("matroska", "webm") and recorded:
            settings["cluster_time_limit"] = "500"
        elif self._muxer == "mpegts":
            settings["mpegts_copyts"] = "1"
            settings["mpegts_m2ts_mode"] = "1" if self._tracks and self._tracks.is_blu_ray else "0"
        elif self._muxer == "yuv4mpegpipe":
            settings["strict"] = "-1"  # for more than 8 bits
        if endpoints.is_url(self._address):
            microseconds = str(round(self._options.timeout * 1e6))
            settings["timeout" if self._muxer == "rtsp" else "rw_timeout"] = microseconds
            settings |= {"rtsp_transport": "tcp", "pkt_size": "1316"}
        return settings

    def _start(self, frame: av.VideoFrame, side_data: dict[str, bytes]) -> None:
        self._tracks = Tracks(self._source.address) if self._source.address else None
        self._container = output = av.open(
            self._address, "w", self._muxer, container_options=self._muxer_options()
        )
        lost = []

        def add_video() -> av.VideoStream:
            source, o = self._source, self._options
            old = self._tracks.video.codec_context if self._tracks else None
            # Cameras and arrays have no layout of their own that a file would have to keep.
            plain = source.live or (not source.inputs and frame.format.name == "rgb24")
            choice = codecs.choose(self._muxer, frame, old.name if old else None, o, plain)
            settings = codecs.settings(
                choice, frame, old.codec_tag if old else "", o, source.recorded
            )
            self._encoder = encoder = Encoder(self._muxer, frame, source, choice)
            stream = encoder.add_to(output, settings)
            lost.extend(encoder.lost + encoder.note_side_data(side_data))
            return stream

        if self._tracks:
            lost.extend(self._tracks.add_to(output, self._muxer, add_video))
        else:
            add_video()
        output.start_encoding()
        for what in lost:
            log.warning("%s does not keep %s", self._name, what)

    @property
    def _started(self) -> bool:
        return self._end > -math.inf

    def write(self, result: Result) -> None:
        with self._writing():
            frame = shown(result, self._order, self._options.compare)
            if not self._started:
                self._first = result.state.time
                side_data = video.side_data(as_video(result.original, self._order))
                if result.picture and (matrix := picture_file.display_matrix(result.picture)):
                    side_data["DISPLAYMATRIX"] = matrix
                self._start(frame, side_data)
            assert self._encoder
            self._end = result.state.time + float(1 / self._source.rate)
            self._encoder.write(frame, result.state.time)
            if self._tracks:
                self._tracks.copy_until(result.state.time, self._encoder.offsets)

    def finish(self) -> None:
        if self._encoder and self._container:
            with self._writing():
                self._encoder.finish()
                if self._tracks:
                    limit = self._first + (self._options.duration or math.inf)
                    self._tracks.finish(
                        self._end if self._source.cut_off else limit, self._encoder.offsets
                    )
                self._container.close()

    def close(self, keep: bool) -> None:
        for part in (self._container, self._tracks):
            with contextlib.suppress(av.FFmpegError, OSError):  # `finish` reports such errors
                if part:
                    part.close()
        if self._file:
            self._file.end(keep and self._started)
