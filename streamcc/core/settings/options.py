"""How to read a source and how to write a destination."""

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from streamcc.core.errors import UsageError
from streamcc.core.settings import names
from streamcc.core.settings.declaration import (
    Choice,
    Form,
    Number,
    check_names,
    check_values,
    declared,
    setting,
)

_CODECS = "h264, hevc, vp9, av1, prores, ffv1 or any FFmpeg encoder."


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `Pipeline`."""

    realtime: bool = setting(False, "running", "Keep a file's own pace; drop frames if need be.")
    log: str | os.PathLike[str] | None = setting(
        None, "running", "Write each frame's light; - is standard output.", Form("FILE.csv", Path)
    )
    duration: float | None = setting(None, "span", "Stop after this.", Number("SECONDS", 1e-3, 1e9))
    start: float | None = setting(None, "span", "Skip this much.", Number("SECONDS", 0, 1e9))
    two_pass: bool | None = setting(
        None, "encoding", "Estimate each shot from all its frames.", usual="for sequences"
    )
    shots: str | os.PathLike[str] | None = setting(
        None,
        "shots",
        "Correct each shot as this list says; `streamcc shots` writes one.",
        Form("SHOTS.csv", Path),
    )
    codec: str | None = setting(None, "encoding", _CODECS, Form("NAME"), "by input")
    quality: int | None = setting(
        None, "encoding", "x264's CRF: lower is better.", Number("0..51", 0, 51, int), "by input"
    )
    bitrate: str | float | None = setting(
        None, "encoding", "Bits a second, as in 8M or 800k, instead of a quality.", Form("RATE")
    )
    preset: str | None = setting(
        None, "encoding", "The encoder's effort.", Choice(names.PRESETS), "medium; live, veryfast"
    )
    compare: bool = setting(False, "encoding", "Write before and after side by side.")
    overwrite: bool = setting(False, "overwrite", "Replace an existing output, but never an input.")
    size: tuple[int, int] | None = setting(
        None, "capture", "Ask the camera for this size.", Form("WxH", int), "1280x720"
    )
    rate: float | None = setting(
        None,
        "capture",
        "A camera's or a picture sequence's rate.",
        Number("FPS", 1e-3, 1e4),
        "30, 25",
    )
    pixel_format: str | None = setting(
        None, "capture", "Ask the camera for mjpeg, yuyv422, nv12...", Form("NAME")
    )
    camera_awb: str = setting("keep", "capture", "The camera's balance.", Choice(("keep", "off")))
    timeout: float = setting(
        5.0, "capture", "How long a live source may be silent.", Number("SECONDS", 0.1, 3600)
    )
    wait: bool = setting(False, "waiting", "Wait for a camera or a server that is not there yet.")
    transfer: str | None = setting(None, "space", "Override the curve.", Choice(names.TRANSFERS))
    primaries: str | None = setting(None, "space", "Override the gamut.", Choice(names.PRIMARIES))
    matrix: str | None = setting(None, "yuv", "Override the YUV matrix.", Choice(names.MATRICES))
    range: str | None = setting(None, "yuv", "Override the YUV range.", Choice(names.RANGES))
    topic: str | None = setting(
        None, "bag", "A bag's image topics, with commas.", Form("NAME"), "all"
    )
    layout: str | None = setting(
        None, "mosaic", "Gray pictures hold this mosaic.", Choice(names.MOSAICS)
    )
    white_level: float | None = setting(
        None, "levels", "Full white in sensor data.", Number("N", 1, 65535)
    )
    black_level: float | None = setting(
        None, "levels", "No light in that data.", Number("N", 0, 65535)
    )
    to_xyz: Sequence[float] | None = setting(
        None, "levels", "The sensor's matrix to XYZ, by rows.", Form("X,X,X,Y,Y,Y,Z,Z,Z", float)
    )

    @classmethod
    def named(cls, keywords: dict[str, Any]) -> "Options":
        """From a caller's keywords, with a clear error for an unknown one."""
        check_names(declared(cls), keywords)
        return cls(**keywords)

    def __post_init__(self) -> None:
        check_values(self, none_is_allowed=True)
        if self.size is not None and not (len(self.size) == 2 and min(self.size) > 0):
            raise UsageError(f"size is a width and a height, not {self.size!r}")
        if self.white_level and (self.black_level or 0) >= self.white_level:
            raise UsageError("black_level must be below white_level")
        if self.primaries and self.to_xyz is not None:
            raise UsageError("--primaries and --to-xyz each set the gamut; give only one")
        if self.bits_a_second and self.quality is not None:
            raise UsageError("--bitrate and --quality each set the size; give only one")

    @property
    def bits_a_second(self) -> int | None:
        """`bitrate` as a number."""
        if self.bitrate is None:
            return None
        pattern = r"(?i)\s*(\d{1,12}(?:\.\d+)?)\s*([kmg]?)(?:b|bps|b/s|bit/s)?\s*"
        match = re.fullmatch(pattern, str(self.bitrate))
        bits = float(match[1]) * 1000 ** " kmg".index(match[2].lower() or " ") if match else 0
        if not 1e4 <= bits <= 2e9:
            raise UsageError(f"bitrate is from 10k to 2G, as in 8M or 800k, not {self.bitrate!r}")
        return round(bits)

    def unused(self, used: Collection[str]) -> list[str]:
        """The flags that were given, other than these."""
        given = []
        for entry in fields(self):
            value = getattr(self, entry.name)
            if value is not None and (entry.default is None or value != entry.default):
                given.append(entry.name)
        return [f"--{name.replace('_', '-')}" for name in given if name not in used]
