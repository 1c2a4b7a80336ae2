"""Each frame's light as CSV."""

import sys
from pathlib import Path

from streamcc.errors import StreamccError, reason
from streamcc.sinks.base import Result, Sink
from streamcc.storage.output import Output

_HEADER = "time,raw_r,raw_g,raw_b,smoothed_r,smoothed_g,smoothed_b,kelvin,tint,confidence"


class Log(Sink):
    """`path` is None for standard output."""

    backlog = 8

    def __init__(self, path: Path | None, overwrite: bool, recording: bool) -> None:
        self._output = Output(path, overwrite, recording) if path else None
        self._file = self._output.temporary.open("w", buffering=1) if self._output else sys.stdout
        self._header = _HEADER + "\n"

    def write(self, result: Result) -> None:
        s = result.state
        lights = ",".join(f"{value:.6f}" for value in (*s.raw, *s.illuminant))
        row = f"{s.time:.6f},{lights},{s.kelvin:.0f},{s.tint:.2f},{s.confidence:.4f}\n"
        try:
            self._file.write(self._header + row)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise StreamccError(f"cannot write the log: {reason(error)}") from None
        self._header = ""

    def close(self, keep: bool) -> None:
        if self._output:
            try:
                self._file.close()
            finally:
                self._output.end(keep)
