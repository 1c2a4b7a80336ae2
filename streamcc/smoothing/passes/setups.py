"""Finds the shots that show one view under one light, as the two sides of a dialogue do."""

import bisect
import heapq
from typing import NamedTuple

import numpy as np

from streamcc.core.color.spaces import Array, Float32
from streamcc.smoothing.odometer.keyframe import Keyframe
from streamcc.smoothing.odometer.view import difference
from streamcc.smoothing.step import Step
from streamcc.smoothing.tuning import TUNING

_LOOKED_BACK = (
    400  # views: a setup seldom returns after 200 other shots, and the search stays quick
)
_CANDIDATES = 4  # of those, the likeliest, which are compared in full


class _End(NamedTuple):
    """A view from the start or the end of a shot."""

    view: Float32
    frame: int
    setup: int


class Setups:
    """It keeps the view on each side of every cut."""

    def __init__(self) -> None:
        self._views: dict[int, Float32] = {}
        self._last_clear: dict[int, Float32] = {}

    def add(self, index: int, step: Step, view: Float32 | None) -> None:
        """Take in the next frame."""
        if view is None or step.obscured:
            return
        if step.cut or step.returns or not self._views:
            self._views |= self._last_clear
            self._views[index] = view
        self._last_clear = {index: view}

    def grouped(self, shots: list[range], shifts: Array) -> list[list[range]]:
        """The shots of each setup, given each frame's shift."""
        views = self._views | self._last_clear
        indices = sorted(views)
        moved = np.cumsum(shifts)
        setups: list[list[range]] = []
        ends: list[_End] = []
        for shot in shots:
            own = indices[bisect.bisect_left(indices, shot.start) :]
            own = own[: bisect.bisect_left(own, shot.stop)]
            own = own[:1] + own[1:][-1:]
            number = len(setups)
            for index in own:
                if end := _same_view(views[index], ends[-_LOOKED_BACK:]):
                    since_seen = moved[setups[end.setup][-1][-1]] - moved[end.frame]
                    before_seen = moved[index] - moved[shot.start]
                    if abs(since_seen + before_seen) < TUNING.same_light:
                        number = end.setup
                        break
            if number == len(setups):
                setups.append([])
            setups[number].append(shot)
            ends += [_End(views[index], index, number) for index in own]
        return setups


def _same_view(view: Float32, ends: list[_End]) -> _End | None:
    """An earlier view that shows the same things in the same colours."""
    for end in heapq.nsmallest(_CANDIDATES, ends, lambda end: difference(end.view, view)[0]):
        match = Keyframe(end.view).match(view)
        is_same_view = match.overview.overlap >= TUNING.return_overlap
        if is_same_view and abs(match.agreed.change) < TUNING.same_light:
            return end
    return None
