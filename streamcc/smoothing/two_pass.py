"""The same filter forward and then backward, so that each frame gains from all the others."""

import math
from collections.abc import Iterator
from itertools import accumulate, pairwise

import numpy as np

from streamcc.core.color.spaces import DEGREE
from streamcc.core.frame.thumbnail import Thumbnail
from streamcc.estimators.reading import Reading
from streamcc.smoothing.filter import Filter, Verdict
from streamcc.smoothing.odometer import Odometer, Step
from streamcc.smoothing.smoothers import Ask, Exponential, Memory, follow

Seen = tuple[Step, float, Reading | None]  # a frame's step, elapsed time and estimate
Believed = tuple[Step, float, Filter]

# An estimate's error changes with the light, so one made under another light is worth less here.
_CARRYING = 4.0  # times the odometer's own variance


def _beliefs(shot: list[Seen], seconds: float) -> tuple[list[Believed], list[Believed]]:
    """By the recursion of Rauch, Tung and Striebel (1965); in the order of time, and reversed.

    Variances stay as they were going forward, since later estimates repeat the same error.
    """
    steps = [step if step.variance < math.inf else Step() for step, *_ in shot]
    moved, drift = np.cumsum([s.shift for s in steps]), np.cumsum([s.variance for s in steps])
    # The first estimate may be of a thumb. Start from the median of those that the odometer links.
    read = [(k, reading) for k, (*_, reading) in enumerate(shot) if reading]
    linked = drift < drift[read[0][0]] + (3 * DEGREE) ** 2
    light, variance = np.array([(r.light - moved[k], r.variance) for k, r in read if linked[k]]).T
    belief = Filter(complex(np.median(light.real), np.median(light.imag)), np.median(variance.real))
    rows = []
    for step, (_, elapsed, reading), heard in zip(steps, shot, linked, strict=True):
        belief.predict(step._replace(intruded=step.intruded or heard), elapsed / seconds)
        if reading:
            belief.correct(reading)
        rows.append((step, elapsed, Filter(belief.mean, belief.variance)))
    back = [(Step(), 0.0, rows[-1][2])]
    for (step, elapsed, later), (_, _, own) in pairwise(reversed(rows)):
        share = own.variance / (own.variance + _CARRYING * step.variance)
        own.mean += share * (later.mean - step.shift - own.mean)
        back.append((Step(-step.shift, cover=step.cover), elapsed, own))
    return [(Step(variance=math.inf), *rows[0][1:]), *rows[1:]], back


class Survey(Exponential):
    """The first pass."""

    def __init__(self, seconds: float, memory: Memory) -> None:
        super().__init__(max(seconds, 1e-3), memory)
        self._odometer, self._shots = Odometer(), list[list[Seen]]([[]])

    def update(self, thumbnail: Thumbnail | None, elapsed: float, ask: Ask) -> Step:
        step = self._odometer.observe(thumbnail, elapsed) if thumbnail else Step()
        if step.cut:
            self._shots.append([])
        self._shots[-1].append((step, elapsed, ask(step.cut) if thumbnail else None))
        return step

    def cuts(self) -> list[int]:
        """The first frame of each shot."""
        return list(accumulate(map(len, self._shots[:-1]), initial=0))

    def lights(self, flickering: bool) -> list[complex]:
        """The light for each frame. Between `flickering` stills, every shift is followed."""
        lights = [self.memory.light]
        for shot in self._shots:
            if not (reading := next((reading for *_, reading in shot if reading), None)):
                lights += [lights[-1]] * len(shot)
                continue
            forth, back = _beliefs(shot, self.seconds)
            verdict = Verdict(lights[-1])  # goes there and back, to learn where the light was white
            targets = [verdict.target(b, s, e, reading.favors_white) for s, e, b in forth + back]
            targets = targets[: len(forth) - 1 : -1]
            late, early = self._follow(forth, targets), list(self._follow(back, targets[::-1]))
            both = [(a + b) / 2 for a, b in zip(late, reversed(early), strict=True)]  # no lag
            lights += targets if flickering else both
        return lights[1:]

    def _follow(self, rows: list[Believed], targets: list[complex]) -> Iterator[complex]:
        light = targets[0]
        for (step, elapsed, belief), target in zip(rows, targets, strict=True):
            yield (light := follow(light, target, belief.variance, step, elapsed, self.seconds))


class Replay(Exponential):
    """The second pass: hands out the surveyed lights, one for each frame."""

    def __init__(self, lights: list[complex]) -> None:
        super().__init__(math.inf, Memory(known=True, settled=True))
        self._lights = iter(lights)

    def update(self, thumbnail: Thumbnail | None, elapsed: float, ask: Ask) -> Step:
        self.memory.light = next(self._lights, self.memory.light)
        ask(False)  # for the state and the log
        return Step()
