"""Smooths the tone balance's curves."""

from streamcc.core.color.spaces import Array
from streamcc.smoothing.plane import approach
from streamcc.smoothing.step import Step


def follow(
    old: Array | None, new: Array | None, step: Step, elapsed: float, seconds: float
) -> Array | None:
    """The offsets to apply, after a frame that shows `new` ones."""
    if new is None:
        return old
    if old is None or step.cut:
        return new
    return old if step.intruded else old + (new - old) * approach(elapsed, seconds)
