"""What kind of thing a SOURCE or DEST names, and how to show it without its password."""

import os
import re
from pathlib import Path

from streamcc.errors import StreamccError

# The pictures that we write.
PICTURE_SUFFIXES = {
    **dict.fromkeys((".jpg", ".jpeg", ".jfif", ".jpe"), "JPEG"),
    **dict.fromkeys((".tif", ".tiff"), "TIFF"),
    **{f".{name.lower()}": name for name in ("PNG", "WEBP", "BMP", "AVIF", "EXR")},
}
VIDEO_SUFFIXES = (
    *(".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".ts", ".mts", ".m2ts", ".3gp", ".mpg"),
    *(".mpeg", ".mxf", ".flv", ".wmv", ".ogv", ".y4m", ".vob", ".dv", ".mod", ".tod", ".asf"),
)
NUMBER_FIELD = re.compile(r"%0?\d*d")


def is_url(name: str) -> bool:
    """Whether this is a network address."""
    return bool(re.match(r"[A-Za-z][A-Za-z0-9+]+://", name))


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


def is_panel(name: str) -> bool:
    """Whether this is `panel`, `panel:PORT` or `panel:HOST:PORT`."""
    return name.partition(":")[0] == "panel" and not re.search(r"\.[A-Za-z]\w*$|[/\\]", name)


def is_device(name: str) -> bool:
    """Whether this is a video device's path, plugged in or not."""
    return bool(re.match(r"/dev/(video\d+$|v4l/)", name)) or (
        os.path.exists(name) and os.path.realpath(name).startswith("/dev/video")
    )


def is_picture(path: Path) -> bool:
    """Whether the name is that of a picture that we can write."""
    return path.suffix.lower() in PICTURE_SUFFIXES


def ffmpeg_path(path: Path) -> str:
    """A path that FFmpeg cannot take for a protocol, whatever colons it holds."""
    return f"file:{path}"


def natural_order(path: Path) -> list[tuple[str, int]]:
    """A sort key that puts frame2 before frame10."""
    return [(text, int(n or -1)) for text, n in re.findall(r"(\D*)(\d*)", str(path).casefold())]


def redact(name: str) -> str:
    """A URL without its user, password, query or stream key; anything else as it is."""
    if not is_url(name):
        return name
    scheme, rest = name.split("://", 1)
    rest = "***@" + rest.rpartition("@")[2] if "@" in rest else rest
    rest = re.sub(r"(?i)(\?|(pass(word|wd)?|pwd|token)=).*", r"\1***", rest)
    if scheme.lower().startswith("rtmp"):
        rest = re.sub(r"(/.*/)[^/]+$", r"\1***", rest)
    return f"{scheme}://{rest}"
