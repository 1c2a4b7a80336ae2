"""Runs one function over many jobs in other processes. A job whose process dies yields None."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection, wait
from typing import TypeVar, cast

from streamcc.errors import StreamccError
from streamcc.storage.endpoints import redact

J = TypeVar("J")
R = TypeVar("R")

_ONE_AT_A_TIME = threading.Lock()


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


def here(
    function: Callable[[J], R], jobs: list[J], count: int | None
) -> Iterator[tuple[J, R | None]]:
    """On this machine. The standard pools would fail every job when one of them crashes."""
    context, waiting = multiprocessing.get_context("spawn"), jobs[::-1]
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


def _alone(job: J, function: Callable[[J], R]) -> R:
    # A job uses every core, and collects its warnings from a logger that threads share.
    with _ONE_AT_A_TIME:
        return function(job)


def on_cluster(
    function: Callable[[J], R], jobs: list[J], address: str
) -> Iterator[tuple[J, R | None]]:
    """On a Dask cluster, which gives a dead worker's job to another."""
    try:
        import distributed
    except ImportError:
        raise StreamccError(
            '--scheduler needs an extra: in the checkout, run pip install ".[cluster]"'
        ) from None
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError):
        raise StreamccError(f"no Dask scheduler answers at {redact(address)}") from None
    with client:
        futures = {client.submit(_alone, job, function, pure=False): job for job in jobs}
        for future in distributed.as_completed(futures):
            yield futures[future], future.result() if future.status == "finished" else None
