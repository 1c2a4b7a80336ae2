"""One connection to a network address, as a file to write to."""

import contextlib
import os
import subprocess
import threading
from pathlib import Path

from streamcc.sinks import scripts

# For each scheme: what we write, and what the relay makes of it. Any other takes MPEG-TS as it is.
_FORMATS = {"rtmp": ("flv", "data"), "rtsp": ("nut", "rtsp"), "rtp": ("nut", "rtp_mpegts")}


class Link:
    """No call waits on the network for longer than `timeout`, and none raises."""

    def __init__(self, url: str, timeout: float) -> None:
        scheme = url.partition(":")[0]
        self.format, sending = _FORMATS.get(scheme[:4], ("mpegts", "data"))
        self.muxer = self.format if sending == "data" else sending  # which decides the codecs
        self.is_open = False
        self._said = f"timed out: it was silent for {timeout:g} s"
        pipe = subprocess.PIPE
        self._process = process = subprocess.Popen(
            [
                *scripts.command(Path(__file__).with_name("relay.py")),
                self.format,
                sending,
                str(timeout),
            ],
            env=os.environ | {"STREAMCC_URL": url},
            stdin=pipe,
            stdout=pipe,
            stderr=subprocess.DEVNULL,
        )
        assert process.stdin and process.stdout
        self._pipe = process.stdin
        self._answers = process.stdout
        self._listener = threading.Thread(target=self._listen, name="streamcc_link", daemon=True)
        self._listener.start()

    def _listen(self) -> None:
        with self._answers:
            for line in self._answers:
                if (text := line.decode(errors="replace").strip()) == "open":
                    self.is_open = True
                else:
                    self._said = text

    @property
    def problem(self) -> str | None:
        """Why it broke, if it has."""
        if not self._process.poll():
            return None
        self._listener.join()
        return self._said

    def write(self, data: bytes) -> int:
        """For PyAV."""
        with contextlib.suppress(OSError, ValueError):
            self._pipe.write(data)
            self._pipe.flush()
        return len(data)

    def finish(self) -> None:
        """Let it send what it has."""
        with contextlib.suppress(OSError):
            self._pipe.close()
        self._process.wait()
        self._listener.join()

    def abort(self) -> None:
        """Any thread may call this."""
        self._process.kill()
