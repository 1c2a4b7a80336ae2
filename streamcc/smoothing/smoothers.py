"""Follows the light: plainly, or with an odometer and a filter."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from streamcc.core.color.spaces import DEGREE
from streamcc.core.frame.thumbnail import Thumbnail
from streamcc.estimators.reading import Reading, decided
from streamcc.smoothing.filter import Filter, Verdict, within
from streamcc.smoothing.odometer import Odometer, Step

Ask = Callable[[bool], Reading | None]  # a new estimate if one is due, or if the flag demands it

_SLEW = 2.7 * DEGREE  # in one time constant: too slow to notice
_UNSEEN = 0.5 * DEGREE  # a gap that is not worth closing
_BEHIND, _BEHIND_SIGMAS = 1 * DEGREE, 1.5  # together, a gap that the evidence is sure of
_FAR = 10 * DEGREE  # a gap beyond this is a mistake, and closes at the full rate


@dataclass
class Memory:
    """What a smoother knows about the light."""

    light: complex = 0j  # what is being removed
    belief: Filter = field(default_factory=Filter)
    known: bool = False  # whether `light` rests on evidence from this shot
    age: float = 0.0  # seconds of evidence
    settled: bool = False


def approach(elapsed: float, seconds: float) -> float:
    """The share of a gap that closes in `elapsed`, for a time constant of `seconds`."""
    return -math.expm1(-elapsed / seconds) if seconds else 1.0


def _along(move: complex, direction: complex) -> float:
    return (move * direction.conjugate()).real / (abs(direction) or 1)


def follow(
    light: complex, target: complex, variance: float, step: Step, elapsed: float, seconds: float
) -> complex:
    """The correction moves quickly only while a change of light hides the move."""
    gap, slew = abs(target - light), _SLEW * elapsed / seconds
    if step.cover:
        return within(target, light, step.cover + slew)
    sigma = math.sqrt(variance)
    unseen = min(_UNSEEN, sigma) if target else 0.0
    move = min(max(gap - unseen, 0) * approach(elapsed, seconds / 2), slew)
    behind = _BEHIND + _BEHIND_SIGMAS * sigma
    # A correction that is surely behind falls no further behind a light that is on the move.
    move += min(max(_along(step.shift, target - light), 0), max(gap - behind, 0))
    return within(target, light, move + max(gap - _FAR, 0) * approach(elapsed, seconds))


class Exponential:
    """Follows every estimate."""

    def __init__(self, seconds: float, memory: Memory) -> None:
        self.seconds, self.memory = seconds, memory

    def update(self, thumbnail: Thumbnail | None, elapsed: float, ask: Ask) -> Step:
        """Take in the next frame; None if it shows nothing of the light."""
        if thumbnail and (reading := ask(True)):
            m, (target, variance, favors_white) = self.memory, reading
            target = decided(target, variance) if favors_white else target
            m.light += (target - m.light) * (approach(elapsed, self.seconds) if m.known else 1)
            m.belief, m.known, m.age = Filter(target, variance), True, m.age + elapsed
            m.settled = m.age >= self.seconds / 2 and abs(target - m.light) < DEGREE
        return Step()


class Adaptive(Exponential):
    """Follows a change of light at once, and estimates slowly."""

    def __init__(self, seconds: float, memory: Memory) -> None:
        super().__init__(seconds, memory)
        self._odometer, self._verdict, self._last = Odometer(), Verdict(), Reading(0j, math.inf)

    def update(self, thumbnail: Thumbnail | None, elapsed: float, ask: Ask) -> Step:
        if thumbnail is None or not self.seconds:
            return super().update(thumbnail, elapsed, ask)
        m, step = self.memory, self._odometer.observe(thumbnail, elapsed)
        if step.cut:
            m.known, m.age, m.settled = False, 0.0, False
        m.belief.predict(step, elapsed / self.seconds)
        if lost := m.belief.variance == math.inf:  # the light may be as it was, white, or anything
            self._verdict.candidate, step = m.light, step._replace(variance=math.inf)
        if reading := ask(lost or abs(step.shift) > 4 * _UNSEEN):
            m.belief.correct(reading)
            if not lost and _along(reading.light - self._last.light, step.shift) < 0:
                step = step._replace(cover=0.0)  # a change of light would move both the same way
            self._last = reading
        if m.belief.variance < math.inf:
            target = self._verdict.target(m.belief, step, elapsed, self._last.favors_white)
            start = m.light if m.known else target
            m.light = follow(start, target, m.belief.variance, step, elapsed, self.seconds)
            m.age += elapsed
            m.known |= m.belief.variance < (_FAR / 2) ** 2 or m.age > self.seconds
            m.settled = m.age >= self.seconds / 2 and abs(target - m.light) < DEGREE
        return step
