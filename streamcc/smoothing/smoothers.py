"""Exponential smoothing of the light, plain or aware of the scene."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from streamcc.color.spaces import DEGREE, to_log_chroma
from streamcc.estimators.base import Estimate, ramp
from streamcc.frame.thumbnail import Thumbnail
from streamcc.smoothing.scene import LIGHT_THRESHOLD, Event, Scene

Ask = Callable[[bool], Estimate]  # for the frame's estimate; True if a recent one will not do

_SLEW = 1.2 * DEGREE  # in one time constant: too slow to see
_FAR = 6 * DEGREE  # a gap beyond this is a mistake, and closes at the full rate
_CONTENT = 3 * DEGREE  # how far people coming and going can move an estimate
_SLACK_SECONDS = 30.0  # for confident estimates to outweigh a change that was measured
_SETTLED = 0.5 * DEGREE


@dataclass
class Memory:
    """What a smoother knows about the light."""

    light: complex = 0j  # what is being removed
    target: complex = 0j  # the weighted mean of recent estimates
    confidence: float = 0.0  # their mean confidence
    trust: float = 0.0  # how much of `light` rests on evidence from this shot
    age: float = 0.0  # seconds of evidence
    shifted: complex = 0j  # recent changes of light that were measured, not estimated
    settled: bool = False


def approach(elapsed: float, seconds: float) -> float:
    """The share of a gap that closes in `elapsed`, for a time constant of `seconds`."""
    return -math.expm1(-elapsed / seconds) if seconds else 1.0


def trust(estimate: Estimate) -> float:
    """How much of an estimate to apply when nothing else is known."""
    return ramp(estimate.confidence, 0.04, 0.12)


class Exponential:
    """Follows every estimate that has any confidence."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self.memory = seconds, Memory()

    def update(self, thumbnail: Thumbnail, elapsed: float, ask: Ask) -> Event:
        """Take in the next frame."""
        estimate, m = ask(True), self.memory
        if estimate.confidence > 0:
            m.target, m.age = to_log_chroma(estimate.illuminant), m.age + elapsed
            m.light += (m.target - m.light) * (approach(elapsed, self.seconds) if m.trust else 1)
            m.trust, m.confidence = 1.0, estimate.confidence
            m.settled = m.age >= self.seconds / 2 and abs(m.target - m.light) < 2 * _SETTLED
        return Event()


class Adaptive(Exponential):
    """Follows a change of light at once, and estimates slowly."""

    def __init__(self, seconds: float, threshold: float = LIGHT_THRESHOLD) -> None:
        super().__init__(seconds)
        self._scene, self._before_cut, self._since_cut = Scene(threshold), Memory(), math.inf
        self._estimate: Estimate | None = None
        self._moving = False

    def update(self, thumbnail: Thumbnail, elapsed: float, ask: Ask) -> Event:
        """Take in the next frame."""
        if not self.seconds:
            self.memory.trust = 0.0
            self._start(ask(True))
            self.memory.settled = self.memory.trust > 0
            return Event()
        event = self._scene.observe(thumbnail, elapsed)
        self._since_cut += elapsed
        if event.returned:
            self.memory, self._since_cut = self._before_cut, math.inf
        elif event.cut:
            if self._since_cut >= 1:
                self._before_cut, self._since_cut = replace(self.memory), 0.0
            self.memory = Memory(self.memory.light, self.memory.light)
        m = self.memory
        estimate = ask(event.cut or event.returned or bool(event.shift) or m.trust < 1)
        fresh, self._estimate = estimate is not self._estimate, estimate
        if m.trust:
            m.light, m.target = m.light + event.shift, m.target + event.shift
            fading = approach(elapsed * m.confidence**2, _SLACK_SECONDS)
            m.shifted = (m.shifted + event.shift) * (1 - fading)
        # Something passing in front of the lens looks like a cut to a doubtful picture.
        waiting = self._since_cut < 0.6 and not m.trust
        if waiting and (estimate.confidence < 0.15 or self._scene.is_featureless()):
            return event
        if trust(estimate) > m.trust:
            self._start(estimate)
        elif trust(estimate):
            gap = abs(to_log_chroma(estimate.illuminant) - m.light)
            if not event.disturbed and self._scene.has_object(gap > self._band(), fresh, elapsed):
                # A much clearer view is an object leaving, not one entering.
                event = event._replace(disturbed=estimate.confidence < 3 * m.confidence)
            if not event.disturbed:
                self._weigh(estimate, elapsed)
            self._follow(elapsed)
        return event

    def _start(self, estimate: Estimate) -> None:
        m, new = self.memory, trust(estimate)
        m.light += (to_log_chroma(estimate.illuminant) - m.light) * (new - m.trust) / (1 - m.trust)
        m.target, m.trust, m.confidence = m.light, new, estimate.confidence

    def _weigh(self, estimate: Estimate, elapsed: float) -> None:
        m = self.memory
        m.age += elapsed
        share = approach(elapsed, min(self.seconds, m.age + 0.1))
        m.confidence += share * (estimate.confidence - m.confidence)
        if m.confidence:
            share *= estimate.confidence * trust(estimate) / m.confidence
            m.target += share * (to_log_chroma(estimate.illuminant) - m.target)

    def _band(self) -> float:
        """The dead band is wider for doubtful estimates, and after a change that was measured."""
        m = self.memory
        doubt = 1 - m.confidence
        return (0.3 + 2.5 * doubt) * DEGREE + (0.25 + 0.75 * doubt) * abs(m.shifted)

    def _follow(self, elapsed: float) -> None:
        m = self.memory
        gap = m.target - m.light
        excess = abs(gap) - self._band() * ramp(m.age, 0, 2 * self.seconds)
        if excess > 0 and m.age > self.seconds and not self._moving:
            self._moving = excess > _CONTENT or not self._scene.only_content_changed()
            excess *= self._moving
        elif excess < 0.2 * _SETTLED and self._moving:
            self._moving = False
            self._scene.anchor()
        if excess > 0:
            step = min(2 * excess, _SLEW) * min(elapsed / self.seconds, 1e3)
            step += max(excess - _FAR, 0.0) * approach(elapsed, self.seconds)
            m.light += gap / abs(gap) * min(step, excess)
        m.settled = m.age >= self.seconds / 2 and excess < _SETTLED
