"""From what the user wrote to a sink."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

from streamcc.bags.opening import KINDS
from streamcc.balancer.state import State
from streamcc.balancer.white_balancer import WhiteBalancer
from streamcc.errors import UsageError
from streamcc.settings.options import Options
from streamcc.sinks.base import Custom, Sink, declared
from streamcc.sinks.clip import Clip
from streamcc.sinks.network import Network
from streamcc.sinks.pictures import Pictures
from streamcc.sinks.preview import Preview
from streamcc.sinks.virtual import VirtualCamera
from streamcc.sources.base import Source
from streamcc.storage import endpoints


class Writer(Protocol):
    """A user's sink. Its `close()` is called at the end, if it has one."""

    def write(self, frame: Any, state: State) -> object: ...


SinkLike = str | os.PathLike[str] | Writer | Callable[[Any, State], object]


def is_watched(sink: SinkLike) -> bool:
    """Whether someone sees this sink as it runs, so that a file must keep its own pace."""
    return isinstance(sink, str) and (
        sink in ("preview", "virtual") or endpoints.is_device(sink) or endpoints.is_panel(sink)
    )


def open_sink(sink: SinkLike, source: Source, options: Options, balancer: WhiteBalancer) -> Sink:
    """`preview` and `virtual` are the window and the camera; `./preview` is a folder."""
    if not isinstance(sink, str | os.PathLike):
        if not callable(getattr(sink, "write", sink)):
            raise UsageError("a sink is a path, a URL, a function, or has write(frame, state)")
        return Custom(sink)
    name, arrays = os.fspath(sink), declared(balancer)
    if sink == "preview":
        return Preview(balancer, source, options.compare)
    if sink == "virtual" or endpoints.is_device(name):
        return VirtualCamera(None if name == "virtual" else name, source, options, arrays)
    if name == "-" and sys.stdout.isatty():
        raise UsageError("- writes Y4M video to standard output; pipe it into another program")
    if endpoints.is_url(name):
        return Network(name, source, options, balancer)
    if name != "-":
        path = Path(name)
        if path.suffix.lower() in KINDS:
            raise UsageError("a bag is written only from a bag, by `streamcc run`")
        folder = name.endswith(("/", os.sep)) or (
            source.stills and (path.is_dir() or not path.suffix)
        )
        if endpoints.is_picture(path) or folder:
            return Pictures(path, source, options, arrays)
    return Clip(name, source, options, balancer)
