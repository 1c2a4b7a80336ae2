"""Runs one function over many jobs in local processes. A job whose process dies yields None."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection, wait
from typing import TypeVar, cast

J = TypeVar("J")
R = TypeVar("R")


def _interrupt_once(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise KeyboardInterrupt


def _serve(function: Callable[[J], R], connection: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent passes it on, once
    signal.signal(signal.SIGTERM, _interrupt_once)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=follow_parent, daemon=True).start()
    with contextlib.suppress(EOFError, KeyboardInterrupt, OSError):
        while True:
            connection.send(function(connection.recv()))


def run(
    function: Callable[[J], R], jobs: list[J], count: int | None
) -> Iterator[tuple[J, R | None]]:
    """The standard pools would fail every job when one of them crashes."""
    context = multiprocessing.get_context("spawn")
    waiting = jobs[::-1]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    busy: dict[Connection, J] = {}
    idle: list[Connection] = []
    processes = []
    try:
        while waiting or busy:
            while waiting and len(busy) < (count or cores or 1):
                if not idle:
                    ours, theirs = context.Pipe()
                    processes.append(context.Process(target=_serve, args=(function, theirs)))
                    processes[-1].start()
                    theirs.close()
                    idle.append(ours)
                connection = idle.pop()
                busy[connection] = waiting.pop()
                with contextlib.suppress(OSError):  # a dead worker shows below
                    connection.send(busy[connection])
            for connection in cast(list[Connection], wait(list(busy))):
                try:
                    result = connection.recv()
                    idle.append(connection)
                except (EOFError, OSError):
                    result = None
                yield busy.pop(connection), result
    finally:
        for connection in idle:
            connection.close()
        for process in processes if busy else ():
            process.terminate()
        for process in processes:
            process.join()
