"""Joins the odometer's steps and the estimator's readings into one belief."""

import copy
import math
from dataclasses import dataclass, field

from streamcc.estimators.reading import Reading
from streamcc.smoothing.audit import Audit
from streamcc.smoothing.filter import Filter
from streamcc.smoothing.step import Step
from streamcc.smoothing.tuning import TUNING
from streamcc.smoothing.verdict import Verdict


@dataclass
class Jitter:
    """Estimates that jump while the light stands still are describing the scene."""

    _last: complex | None = None
    _shift: complex = 0j  # since then
    _variance: float = 0.0
    _mixed: float = 0.0  # the variance that a change in a part of the view adds

    def wait(self, step: Step, elapsed: float) -> None:
        """Take in a frame."""
        kept = math.exp(-elapsed / TUNING.jitter_seconds)
        self._variance *= kept
        self._mixed = max(self._mixed * kept, TUNING.mixed_share * step.unevenness)
        self._shift += step.shift

    def confirmed(self, light: complex) -> float:
        """How much of the odometer's shift this estimate repeats, beyond doubt."""
        if self._last is None:
            return 0.0
        doubt = abs(light - self._last - self._shift) + math.sqrt(self._variance)
        return max(abs(self._shift) - TUNING.confirming_sigmas * doubt, 0.0)

    def discounted(self, reading: Reading) -> Reading:
        """Take in an estimate, and return it with the variance that it deserves."""
        if not reading.favors_white:  # the user named the estimator
            return reading
        if self._last is not None:
            move = reading.light - self._last
            jump = min(abs(move - self._shift), abs(move))  # it may be the odometer that errs
            self._variance = max(self._variance, TUNING.jitter_share * jump**2)
        self._last = reading.light
        self._shift = 0j
        return reading._replace(variance=reading.variance + max(self._variance, self._mixed))


@dataclass
class Fusion:
    """All that is believed of one shot's light."""

    belief: Filter = field(default_factory=Filter)
    audit: Audit = field(default_factory=Audit)
    jitter: Jitter = field(default_factory=Jitter)
    verdict: Verdict = field(default_factory=Verdict)

    def copy(self) -> "Fusion":
        """One that goes its own way from here."""
        return copy.deepcopy(self)

    def contradicts(self, reading: Reading) -> bool:
        """Whether this estimate can only be of another light."""
        sigma = math.sqrt(reading.variance + self.belief.variance)
        return abs(reading.light - self.belief.mean) > TUNING.contradiction_sigmas * sigma

    def take(self, step: Step, reading: Reading | None, elapsed: float, seconds: float) -> Step:
        """Take in one frame. Returns the step as the audit has amended it."""
        self.audit.claim(step.shift, elapsed)
        self.jitter.wait(step, elapsed)
        if step.obscured and self.belief.variance < math.inf:
            reading = None
        if reading:
            shift = step.shift + self.audit.check(reading)
            haste = step.haste + TUNING.haste * self.jitter.confirmed(reading.light)
            step = step._replace(shift=shift, haste=haste)
            reading = self.jitter.discounted(reading)
        self.belief.predict(step, elapsed / seconds)
        if reading:
            self.audit.dilute(self.belief.correct(reading))
        return step
