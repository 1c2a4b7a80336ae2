"""Smooths the tone balance's curves."""

from streamcc.color.spaces import Array
from streamcc.smoothing.scene import Event
from streamcc.smoothing.smoothers import approach


def follow(
    old: Array | None, new: Array | None, event: Event, elapsed: float, seconds: float
) -> Array | None:
    """The offsets to apply, after a frame that shows `new` ones."""
    if new is None:
        return old
    if old is None or event.cut or event.returned:
        return new
    return old if event.disturbed else old + (new - old) * approach(elapsed, seconds)
