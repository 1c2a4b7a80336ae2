"""From what the user wrote to a source."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from streamcc.bags.opening import files_of
from streamcc.errors import StreamccError, UsageError
from streamcc.settings.options import Options
from streamcc.sources import devices, live, pictures
from streamcc.sources.bag import Bag
from streamcc.sources.base import Frames, FramesLike, Source
from streamcc.sources.camera import Camera
from streamcc.sources.clip import Clip
from streamcc.storage import endpoints
from streamcc.storage.content import is_still

SourceLike = str | int | os.PathLike[str] | FramesLike


def _names_camera(name: str, options: Options) -> bool:
    """A camera that is awaited may have any name that does not look like a file's."""
    awaited = options.wait and not re.search(r"[/\\*]|\.[A-Za-z]\w{1,3}$", name)
    return bool(name) and (awaited or devices.find(name) is not None)


def is_camera(source: SourceLike, options: Options) -> bool:
    """Whether this names a camera, by number, device or name."""
    if not isinstance(source, str):
        return isinstance(source, int)
    other = source == "-" or endpoints.is_url(source) or os.path.exists(source)
    return endpoints.is_device(source) or (not other and _names_camera(source, options))


def is_pictures(source: SourceLike) -> bool:
    """Whether this names one picture or a sequence."""
    if not isinstance(source, str | os.PathLike) or endpoints.is_url(name := os.fspath(source)):
        return False
    return is_still(Path(name)) if os.path.isfile(name) else bool(name and pictures.find(name))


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
    if name and not isinstance(source, int) and files_of(path):
        return Bag(path, options)
    if name and os.path.exists(name) and not isinstance(source, int) and not path.is_dir():
        if is_still(path):
            return pictures.Pictures(name, [path], options)
        return Clip(path, options)
    if name and not isinstance(source, int) and (found := pictures.find(name)):
        return pictures.Pictures(name, found, options)
    if _names_camera(name, options):
        return Camera(name, options)
    if os.path.isdir(name):
        raise StreamccError(f"{name} holds no pictures; for a folder of clips use `streamcc batch`")
    raise StreamccError(f"cannot read {name}: there is no such file or camera")
