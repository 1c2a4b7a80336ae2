"""A live run under faults at random: `python -m benchmarks.soak [SECONDS]`. Needs Linux.

A network camera with sound feeds a recording, a network output and the panel, all on loopback.
"""

import contextlib
import logging
import os
import random
import socket
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.common import LAMP, lit, table
from streamcc import Pipeline
from tests.helpers import scene, write_clip
from tests.parts.system import free_port

TOKEN, CLIP_SECONDS = "soak-soak-soak-soak", 8
faults: Counter[str] = Counter()


def serve(port: int, talk: Callable[[socket.socket], None]) -> None:
    """One client at a time, with the port closed for a while after some."""
    while True:
        with socket.create_server(("127.0.0.1", port)) as server:
            link = server.accept()[0]
        with link, contextlib.suppress(OSError):
            talk(link)
        time.sleep(random.choice((0, 0, 1)))


def camera(stream: bytes, link: socket.socket) -> None:
    """Plays part of the stream, and then fails."""
    began, end = time.monotonic(), int(len(stream) * random.uniform(0.3, 1))
    for at in range(0, end, 1880):
        time.sleep(max(began + CLIP_SECONDS * at / len(stream) - time.monotonic(), 0))
        link.sendall(stream[at : at + 1880])
    faults[fault := random.choice(("camera drops", "camera stalls", "camera sends noise"))] += 1
    link.sendall(random.randbytes(20_000) if "noise" in fault else b"")
    time.sleep(1.5 if "stalls" in fault else 0)


def receiver(link: socket.socket) -> None:
    """Reads for a while, and then fails."""
    end = time.monotonic() + random.uniform(1, 8)
    while time.monotonic() < end and link.recv(65536):
        continue
    faults[fault := random.choice(("receiver drops", "receiver stalls"))] += 1
    time.sleep(3 if "stalls" in fault else 0)


def browser(port: int) -> None:
    """Asks for pictures that it never reads."""
    request = f"GET /api/frame?token={TOKEN} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()
    while True:
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)) as link:
            link.sendall(request * 20)
            faults["browser vanishes"] += 1
            time.sleep(random.uniform(0, 3))
        time.sleep(1)


def usage() -> tuple[float, int, int]:
    """Resident megabytes, threads and open files."""
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    threads, files = (len(os.listdir(f"/proc/self/{name}")) for name in ("task", "fd"))
    return pages * os.sysconf("SC_PAGESIZE") / 1e6, threads, files


def main(seconds: float = 600) -> None:
    """Print the median use in each fifth of the run."""
    random.seed(0)
    logging.disable()
    os.environ["STREAMCC_TOKEN"] = TOKEN
    source, target, panel = free_port(), free_port(), free_port()
    with tempfile.TemporaryDirectory() as folder:
        frames = [lit(scene(320, 240), LAMP)] * 30 * CLIP_SECONDS
        stream = write_clip(Path(folder, "in.ts"), frames, sound="aac").read_bytes()
        ends = f"tcp://127.0.0.1:{target}", f"{folder}/out.mkv", f"panel:{panel}"
        run = Pipeline(f"tcp://127.0.0.1:{source}", *ends, wait=True, timeout=1)
        jobs = [(serve, source, lambda link: camera(stream, link)), (serve, target, receiver)]
        for job, *arguments in (*jobs, (browser, panel)):
            threading.Thread(target=job, args=arguments, daemon=True).start()
        (runner := threading.Thread(target=run.run)).start()
        rows = []
        for fifth in range(1, 6):
            samples = [time.sleep(seconds / 500) or usage() for _ in range(100)]
            rows.append((round(fifth * seconds / 5), run.frames, *np.median(samples, 0)))
        print("still running" if runner.is_alive() else "THE RUN ENDED", "after", dict(faults))
        run.stop()
        runner.join()
    table(("until, s", "frames", "MB", "threads", "open files"), rows)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
