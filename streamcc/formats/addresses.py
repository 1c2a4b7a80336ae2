"""A SOURCE or a DEST, parsed once. `sources/opening.py` and `sinks/opening.py` make these."""

import os
import re
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Any

from streamcc.core.errors import StreamccError


class Kind(Enum):
    """What an address names."""

    CLIP = auto()
    PICTURES = auto()  # one, a folder of them, or a pattern
    BAG = auto()
    PIPE = auto()  # standard input or output
    URL = auto()
    CAMERA = auto()  # as a destination, a loopback device
    PREVIEW = auto()
    PANEL = auto()
    VIRTUAL = auto()
    OBJECT = auto()  # a program's own frames, function or writer


@dataclass(frozen=True)
class Address:
    """`text` is as the user wrote it, password and all."""

    kind: Kind
    text: str = ""
    files: tuple[Path, ...] = ()  # those that a source reads
    value: Any = None  # of an OBJECT

    @property
    def path(self) -> Path:
        """The file, folder or pattern."""
        return Path(self.text)

    @property
    def is_watched(self) -> bool:
        """Whether someone sees this destination as it runs, so that a file must keep its pace."""
        return self.kind in (Kind.PREVIEW, Kind.PANEL, Kind.VIRTUAL, Kind.CAMERA)


_WORDS = {"-": Kind.PIPE, "preview": Kind.PREVIEW, "virtual": Kind.VIRTUAL}
VIEWERS = (Kind.PREVIEW, Kind.PANEL, Kind.VIRTUAL)  # as a source, each is an ordinary name


def spelled_kind(text: str) -> Kind | None:
    """The kind that the spelling alone settles; None for what may be a file's name."""
    if text in _WORDS:
        return _WORDS[text]
    if re.match(r"[A-Za-z][A-Za-z0-9+]+://", text):
        return Kind.URL
    if text.partition(":")[0] == "panel" and not re.search(r"\.[A-Za-z]\w*$|[/\\]", text):
        return Kind.PANEL
    is_linked_device = os.path.exists(text) and os.path.realpath(text).startswith("/dev/video")
    if is_linked_device or re.match(r"/dev/(video\d+$|v4l/)", text):  # plugged in or not
        return Kind.CAMERA
    return None


def check_protocol(url: str) -> None:
    """Refuse an address of a kind that PyAV's FFmpeg was built without. Nothing is contacted."""
    import av

    scheme = url.partition(":")[0]
    try:
        if scheme not in ("rtsp", "rtsps"):  # formats, with no protocol of that name
            av.open(f"{scheme}://", format="data", options={"protocol_whitelist": "none"})
    except av.ProtocolNotFoundError:
        raise StreamccError(
            f"this PyAV was built without {scheme}://; use rtsp, rtmp, udp or tcp, or join "
            "streamcc to an ffmpeg that has it, with - as a pipe"
        ) from None
    except av.FFmpegError:
        return


def redact(name: str) -> str:
    """A URL without its user, password, query or stream key; anything else as it is."""
    if spelled_kind(name) is not Kind.URL:
        return name
    scheme, rest = name.split("://", 1)
    rest = "***@" + rest.rpartition("@")[2] if "@" in rest else rest
    rest = re.sub(r"(?i)(\?|(pass(word|wd)?|pwd|token)=).*", r"\1***", rest)
    if scheme.lower().startswith("rtmp"):
        rest = re.sub(r"(/.*/)[^/]+$", r"\1***", rest)
    return f"{scheme}://{rest}"
