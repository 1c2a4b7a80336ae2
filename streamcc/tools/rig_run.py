"""Runs a rig's pipelines together."""

import contextlib
from collections.abc import Generator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any

from streamcc.pipeline.pipeline import Pipeline
from streamcc.tools.rig import Rig


def stop(pipelines: dict[str, Pipeline]) -> None:
    """End every pipeline in good order."""
    for pipeline in pipelines.values():
        pipeline.stop()


def _frames(rig: Rig, name: str, pipeline: Pipeline) -> Generator[float, None, None]:
    """The time at which each next frame is due, counted from the first."""
    first = None
    with contextlib.closing(iter(pipeline)) as results:
        for _, state in results:
            first = state.time if first is None else first
            if name == rig._leader:
                rig._share_light()
            try:
                yield state.time - first + 1 / float(pipeline._open_source().rate)
            except GeneratorExit:  # another camera failed, so this output is incomplete
                pipeline._errors.append(InterruptedError())
                with contextlib.suppress(InterruptedError):
                    results.close()
                raise


def _exhaust(frames: Generator[float, None, None]) -> None:
    for _ in frames:
        pass


def run(rig: Rig, pipelines: dict[str, Pipeline]) -> None:
    """Files advance in step, so that a run can be repeated. Live cameras never wait for another."""
    order = sorted(pipelines, key=lambda name: name != rig._leader)
    steps = [_frames(rig, name, pipelines[name]) for name in order]
    if any(pipeline._open_source().live for pipeline in pipelines.values()):
        with ThreadPoolExecutor(len(steps)) as pool:
            running: list[Any] = [pool.submit(_exhaust, frames) for frames in steps]
            try:
                wait(running, return_when=FIRST_EXCEPTION)
            finally:
                stop(pipelines)
        for future in running:
            future.result()
        return
    due = dict.fromkeys(range(len(steps)), 0.0)
    with contextlib.ExitStack() as stack:
        for frames in steps:
            stack.enter_context(contextlib.closing(frames))
        while due:
            index = min(due, key=lambda i: round(due[i], 2))
            if (time := next(steps[index], None)) is None:
                del due[index]
            else:
                due[index] = time
