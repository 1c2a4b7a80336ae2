"""Feeds the preview window, and carries out what its keys and clicks ask for."""

import contextlib
import json
import logging
import os
import queue
import subprocess
import sys
import threading
import time
from collections import deque
from datetime import datetime
from pathlib import Path
from typing import Any

import av
import numpy as np

from streamcc.balancer.picture import estimate_illuminant
from streamcc.balancer.white_balancer import WhiteBalancer
from streamcc.color.spaces import DEGREE, from_log_chroma, to_log_chroma
from streamcc.errors import StreamccError
from streamcc.estimators.manual import Manual
from streamcc.frame import video
from streamcc.sinks.base import Finished, Result, Sink, as_video, shown
from streamcc.stills import writing
from streamcc.storage.output import Output

log = logging.getLogger(__name__)

_MAX_WIDTH, _MAX_HEIGHT = 1280, 800
_INSTEAD = "name a destination instead, such as out.mp4 or virtual"


class Preview(Sink):
    """The window shows the newest frame that it has time for."""

    heeds = frozenset({"compare"})

    def __init__(self, balancer: WhiteBalancer, compare: bool, order: str) -> None:
        if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
            raise StreamccError(f"there is no display for a preview; {_INSTEAD}")
        self._balancer, self._compare, self._order, self._before = balancer, compare, order, False
        self._times: deque[float] = deque(maxlen=30)
        self._events: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        # By path and with -P: the package may not be importable from wherever we were started.
        command = [sys.executable, "-P", str(Path(__file__).with_name("window.py"))]
        pipe = subprocess.PIPE
        self._process = process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe)
        assert process.stdin and process.stdout
        self._frames, self._answers = process.stdin, process.stdout
        if not self._answers.readline():
            said = self._process.communicate()[1].decode(errors="replace")
            if "libGL" in said or "libglib" in said:
                raise StreamccError(
                    f"the preview needs `apt install libgl1 libglib2.0-0`; or {_INSTEAD}"
                )
            raise StreamccError(f"cannot open a window on this display; {_INSTEAD}")
        threading.Thread(target=self._listen, daemon=True).start()
        threading.Thread(target=deque, args=(self._process.stderr, 0), daemon=True).start()

    def _listen(self) -> None:
        for line in self._answers:
            with contextlib.suppress(ValueError):
                self._events.put(json.loads(line))

    def write(self, result: Result) -> None:
        while not self._events.empty():
            self._obey(self._events.get(), result)
        seen = result._replace(frame=result.original) if self._before else result
        frame = shown(seen, self._order, self._compare)
        scale = min(1, _MAX_WIDTH / frame.width, _MAX_HEIGHT / frame.height)
        width, height = max(round(frame.width * scale), 1), max(round(frame.height * scale), 1)
        image = video.convert(frame, "bgr24", (width, height)).to_ndarray()
        self._times.append(now := time.perf_counter())
        rate = (len(self._times) - 1) / max(now - self._times[0], 1e-9)
        state, latency = result.state, 1000 * (now - result.decoded_at)
        status = (
            f"{state.kelvin:.0f} K   tint {state.tint:+.0f}   {rate:.1f} fps   {latency:.0f} ms"
        )
        if state.locked:
            status += "   LOCKED"
        if self._before:
            status += "   BEFORE"
        header = json.dumps({"width": width, "height": height, "status": status})
        try:
            self._frames.write(header.encode() + b"\n" + image.tobytes())
            self._frames.flush()
        except OSError:
            raise Finished from None

    def _obey(self, event: dict[str, Any], result: Result) -> None:
        key, balancer = event.get("key"), self._balancer
        if key == "l":
            (balancer.unlock if balancer.state.locked else balancer.lock)()
        elif key == "b":
            self._before = not self._before
        elif key in ("w", "c"):  # removing a bluer light leaves a warmer picture
            step = (-1.5 if key == "w" else 1.5) * DEGREE
            light = to_log_chroma(balancer.state.illuminant) + step
            balancer.lock(from_log_chroma(light if abs(light) < 1.8 else light - step))
        elif key == "s":
            self._snapshot(as_video(result.frame, self._order))
        elif "click" in event:
            x, y = event["click"]
            self._pick(as_video(result.original, self._order), 2 * x % 1 if self._compare else x, y)

    def _snapshot(self, frame: av.VideoFrame) -> None:
        path = Path(f"streamcc-{datetime.now():%Y%m%d-%H%M%S-%f}.png")
        try:
            with Output(path, overwrite=False) as temporary:
                writing.write(temporary, ".png", frame, None, None)
            log.info("saved %s", path)
        except StreamccError as error:
            log.warning("%s", error)

    def _pick(self, frame: av.VideoFrame, x: float, y: float) -> None:
        size = np.array([frame.width, frame.height])
        side = max(size.min() // 40, 1)
        corner = (size * (x, y) - side // 2).astype(int).clip(0, size - side)
        gray = estimate_illuminant(frame, Manual(), region=[*corner, side, side])
        if gray.confidence:
            self._balancer.lock(gray.illuminant)
        else:
            log.warning("that spot is clipped or black; click on something gray")

    def close(self, keep: bool) -> None:
        self._process.kill()
        self._process.wait()
        with contextlib.suppress(OSError):
            self._frames.close()
