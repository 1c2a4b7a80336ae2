"""Undo and redo."""

from collections import deque

from streamcc.balancer.shots.shot_list import ShotList

_STEPS = 500  # lists share their rows, so a step takes 8 bytes for each shot


class History:
    """The last of `past` and of `future` is the nearest."""

    def __init__(self) -> None:
        self.past: deque[ShotList] = deque(maxlen=_STEPS)
        self.future: deque[ShotList] = deque()
        self._gesture: object = None

    def note(self, before: ShotList, gesture: object = None) -> None:
        """After an edit. Those of one `gesture`, such as a slider's drag, are one step."""
        if gesture is None or gesture != self._gesture:
            self.past.append(before)
        self._gesture = gesture
        self.future.clear()

    def step(self, left: ShotList, is_back: bool) -> None:
        """After going back or forth from this list."""
        (self.past if is_back else self.future).pop()
        (self.future if is_back else self.past).append(left)
        self._gesture = None
