"""Feeds the preview window, and passes on what its keys and clicks ask for."""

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
from typing import Any

import numpy as np

from streamcc.balancer.white_balancer import WhiteBalancer
from streamcc.color.spaces import Array
from streamcc.errors import StreamccError
from streamcc.sinks import screen, scripts
from streamcc.sinks.actions import Actions
from streamcc.sinks.base import Finished, Result, Sink, declared
from streamcc.sources.base import Source

log = logging.getLogger(__name__)

_MAX_WIDTH, _MAX_HEIGHT = 1280, 800
_INSTEAD = "name a destination instead, such as out.mp4, virtual or panel"
_KEYS = {"l": Actions.toggle, "w": Actions.warmer, "c": Actions.cooler, "s": Actions.snapshot}


class Preview(Sink):
    """The window shows the newest frame that it has time for."""

    name, heeds = "preview", frozenset({"compare"})
    patience_seconds, paced, holds_stills = 1.0, True, True

    def __init__(self, balancer: WhiteBalancer, source: Source, compare: bool) -> None:
        if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
            raise StreamccError(f"there is no display for a preview; {_INSTEAD}")
        self._actions, self._source = Actions(balancer), source
        self._compare, self._before = compare, False
        self._rgb: Array = np.zeros((360, 640, 3), np.uint8)
        self._times: deque[float] = deque(maxlen=30)
        self._events: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        command = scripts.command("window.py")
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
        self._actions.latest = result
        self._obey()
        halves = (True, False) if self._compare else (self._before,)
        limit, arrays = (_MAX_WIDTH // len(halves), _MAX_HEIGHT), declared(self._actions.balancer)
        self._rgb = np.hstack(
            [screen.upright(result, self._source, arrays, limit, b) for b in halves]
        )
        self._times.append(now := time.perf_counter())
        rate = (len(self._times) - 1) / max(now - self._times[0], 1e-9)
        state, latency = result.state, 1000 * (now - result.decoded_at)
        parts = [f"{state.kelvin:.0f} K", f"tint {state.tint:+.0f}"]
        if not self._source.stills:
            parts += [f"{rate:.1f} fps", f"{latency:.0f} ms"]
        parts += [word for word, on in (("LOCKED", state.locked), ("BEFORE", self._before)) if on]
        self._show(self._rgb, "   ".join(parts))

    def idle(self) -> None:
        self._obey()
        if trouble := self._source.trouble:
            self._show(screen.notice(self._rgb, trouble), "")

    def _show(self, rgb: Array, status: str) -> None:
        header = json.dumps({"width": rgb.shape[1], "height": rgb.shape[0], "status": status})
        try:
            self._frames.write(header.encode() + b"\n" + rgb.tobytes())
            self._frames.flush()
        except OSError:
            raise Finished from None

    def _obey(self) -> None:
        if self._process.poll() is not None:
            raise Finished
        while not self._events.empty():
            event = self._events.get()
            try:
                if "click" in event:
                    x, y = event["click"]
                    self._actions.gray(2 * x % 1 if self._compare else x, y)
                elif event.get("key") in _KEYS:
                    _KEYS[event["key"]](self._actions)
                elif event.get("key") == "b":
                    self._before = not self._before
            except StreamccError as error:
                log.warning("%s", error)

    def abort(self) -> None:
        self._process.kill()

    def close(self, keep: bool) -> None:
        self.abort()
        self._process.wait()
        with contextlib.suppress(OSError):
            self._frames.close()
