"""From what the user wrote to a source."""

import os
from collections.abc import Iterable
from pathlib import Path

from streamcc.errors import StreamccError, UsageError
from streamcc.settings.options import Options
from streamcc.sources import devices, live, pictures
from streamcc.sources.base import Frames, FramesLike, Source
from streamcc.sources.camera import Camera
from streamcc.sources.clip import Clip
from streamcc.storage import endpoints
from streamcc.storage.content import is_still

SourceLike = str | int | os.PathLike[str] | FramesLike


def is_camera(source: SourceLike) -> bool:
    """Whether this names a camera, by number, device or name."""
    if not isinstance(source, str):
        return isinstance(source, int)
    other = source in ("", "-") or endpoints.is_url(source) or os.path.exists(source)
    return endpoints.is_device(source) or (not other and devices.find(source) is not None)


def open_source(source: SourceLike, options: Options) -> Source:
    """A name that exists as a file is that file, whatever else it looks like."""
    if not isinstance(source, str | int | os.PathLike):
        if not isinstance(source, Iterable):
            raise UsageError("a source is a path, a URL, a camera or an iterable of frames")
        return Frames(source, options.realtime)
    name = str(source) if isinstance(source, int) else os.fspath(source)
    path = Path(name)
    if name == "-":
        return Clip(None, options)
    if endpoints.is_url(name):
        return live.network(name, options)
    if endpoints.is_device(name):
        return Camera(name, options)
    if name and os.path.exists(name) and not isinstance(source, int) and not path.is_dir():
        if is_still(path):
            return pictures.Pictures(name, [path], options)
        return Clip(path, options)
    if name and not isinstance(source, int) and (found := pictures.find(name)):
        return pictures.Pictures(name, found, options)
    if name and (device := devices.find(name)):
        return Camera(device.address, options, None if name.isdecimal() else name)
    if os.path.isdir(name):
        raise StreamccError(f"{name} holds no pictures; for a folder of clips use `streamcc batch`")
    raise StreamccError(f"cannot read {name}: there is no such file or camera")
