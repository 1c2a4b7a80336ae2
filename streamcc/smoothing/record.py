"""What a first pass saw of each frame, and where, with hindsight, the shots begin."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from streamcc.estimators.reading import Reading
from streamcc.smoothing.step import Step
from streamcc.smoothing.tuning import TUNING


class Observation(NamedTuple):
    """One frame."""

    step: Step
    elapsed: float
    reading: Reading | None


class Record:
    """A flash, a fade or a hand is no cut, if the same view comes back after it."""

    def __init__(self) -> None:
        self._frames: list[Observation] = []
        self._left_at = 0  # the frame that began the latest interruption

    def add(self, frame: Observation) -> None:
        """Take in the next frame."""
        if frame.step.leaves:
            self._left_at = len(self._frames)
        if frame.step.returns:
            frame = frame._replace(step=self._returned(frame.step))
        self._frames.append(frame)

    def _returned(self, step: Step) -> Step:
        """Settle what the interruption was. Returns the step that ends it."""
        between = self._frames[self._left_at :]
        seconds = sum(frame.elapsed for frame in between)
        if seconds > TUNING.passing_seconds and any(frame.reading for frame in between):
            return Step(cut=step.cut, reopens=not step.cut)  # another shot came between
        shift = step.shift + between[0].step.shift
        for index, frame in enumerate(between, self._left_at):
            self._frames[index] = Observation(Step(intruded=True), frame.elapsed, None)
        return Step(shift, step.variance)

    def cuts(self) -> list[int]:
        """The first frame of each shot."""
        cuts = [0]
        for index, frame in enumerate(self._frames):
            if frame.step.cut or frame.step.reopens:
                while frame.step.reopens and self._frames[index - 1].step.obscured:
                    index -= 1  # to where the old view went
                if index > cuts[-1]:
                    cuts.append(index)
        return cuts

    def shots(self) -> Iterator[list[Observation]]:
        """The frames of each shot. None of their steps has infinite variance."""
        for first, end in pairwise([*self.cuts(), len(self._frames)]):
            yield [
                frame._replace(step=Step()) if frame.step.variance == math.inf else frame
                for frame in self._frames[first:end]
            ]
