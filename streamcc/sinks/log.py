"""Each frame's light as CSV."""

import contextlib
import sys
import threading
from pathlib import Path
from typing import TextIO

from streamcc.balancer.state import State
from streamcc.core.errors import StreamccError, reason
from streamcc.formats.output import Output
from streamcc.formats.tables import text_cell
from streamcc.sinks.base import Result, Sink

_HEADER = "time,raw_r,raw_g,raw_b,smoothed_r,smoothed_g,smoothed_b,kelvin,tint,confidence"


def row(s: State, camera: str | None) -> str:
    """One frame's line; with a `camera` for a table that is shared."""
    lights = ",".join(f"{value:.6f}" for value in (*s.raw, *s.illuminant))
    line = f"{s.time:.6f},{lights},{s.kelvin:.0f},{s.tint:.2f},{s.confidence:.4f}"
    return line if camera is None else f"{line},{text_cell(camera)}"


class LogFile:
    """One file, which the cameras of a rig may share. `path` is None for standard output."""

    def __init__(self, path: Path | None, overwrite: bool, shared: bool = False) -> None:
        self.path = path
        self._overwrite = overwrite
        self.shared = shared
        self._header = _HEADER + (",camera\n" if shared else "\n")
        self._mutex = threading.Lock()
        self._users = 0
        self._keep = True
        self._file: TextIO = sys.stdout
        self._output: Output | None = None

    def join(self, recording: bool) -> None:
        """The first user opens it."""
        with self._mutex:
            if self.path and not self._output:
                self._output = Output(self.path, self._overwrite, recording)
                self._file = self._output.temporary.open("w", 1, encoding="utf-8")
            self._users += 1

    def write(self, row: str) -> None:
        """Add a line."""
        with self._mutex:
            self._file.write(f"{self._header}{row}\n")
            self._header = ""

    def leave(self, keep: bool) -> None:
        """The last user closes it."""
        with self._mutex:
            self._users = self._users - 1
            self._keep = self._keep and keep
            if self._output and not self._users:
                with contextlib.suppress(OSError):  # every line was flushed, or failed then
                    self._file.close()
                self._output.end(self._keep)


class Log(Sink):
    """One camera's rows."""

    name = "the log"
    backlog = 30

    def __init__(self, table: LogFile, recording: bool, camera: str) -> None:
        self._table = table
        self._camera = camera if table.shared else None
        table.join(recording)

    def write(self, result: Result) -> None:
        try:
            self._table.write(row(result.state, self._camera))
        except BrokenPipeError:
            raise
        except OSError as error:
            raise StreamccError(f"cannot write the log: {reason(error)}") from None

    def close(self, keep: bool) -> None:
        self._table.leave(keep)
