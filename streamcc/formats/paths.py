"""What the name of a file says: its format, and its place in a sequence."""

import re
from pathlib import Path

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
# Colour tables and profiles, edit lists, documents and bags.
_OTHER_SUFFIXES = (
    *(".cube", ".3dl", ".lut", ".look", ".clf", ".ctf", ".csp", ".spi3d", ".icc", ".icm", ".dcp"),
    *(".edl", ".cdl", ".cc", ".ccc", ".otio", ".fcpxml", ".aaf", ".xmp", ".gif", ".heic", ".dng"),
    *(".csv", ".json", ".toml", ".yaml", ".yml", ".xml", ".xlsx", ".pdf", ".npz"),
    *(".bag", ".mcap", ".db3"),
)
NUMBER_FIELD = re.compile(r"%0?\d*d")


def is_picture(path: Path) -> bool:
    """Whether the name is that of a picture that we can write."""
    return path.suffix.lower() in PICTURE_SUFFIXES


def names_other_format(path: Path) -> bool:
    """Whether the suffix is one from which a program would expect some known format."""
    return path.suffix.lower() in (*PICTURE_SUFFIXES, *VIDEO_SUFFIXES, *_OTHER_SUFFIXES)


def ffmpeg_path(path: Path) -> str:
    """A path that FFmpeg cannot take for a protocol, whatever colons it holds."""
    return f"file:{path}"


def natural_order(path: Path) -> list[tuple[str, int]]:
    """A sort key that puts frame2 before frame10."""
    pieces = re.findall(r"(\D*)(\d*)", str(path).casefold())
    return [(text, int(digits or -1)) for text, digits in pieces]
