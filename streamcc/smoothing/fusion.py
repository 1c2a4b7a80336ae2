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

    _expected: complex | None = None
    _variance: float = 0.0

    def wait(self, shift: complex, elapsed: float) -> None:
        """Take in a frame."""
        self._variance *= math.exp(-elapsed / TUNING.jitter_seconds)
        if self._expected is not None:
            self._expected += shift

    def measure(self, light: complex) -> float:
        """Take in an estimate, and return the variance to add to it."""
        if self._expected is not None:
            jump = abs(light - self._expected)
            self._variance = max(self._variance, TUNING.jitter_share * jump**2)
        self._expected = light
        return self._variance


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
        self.jitter.wait(step.shift, elapsed)
        if step.brightens:
            self.jitter = Jitter()  # an estimate may well jump as the view comes out of the dark
        if step.obscured and self.belief.variance < math.inf:
            reading = None
        if reading and reading.favors_white:
            reading = self._discounted(reading, step)
        if reading and (given_back := self.audit.check(reading)):
            step = step._replace(shift=step.shift + given_back)
        self.belief.predict(step, elapsed / seconds)
        if reading:
            self.belief.correct(reading)
        return step

    def _discounted(self, reading: Reading, step: Step) -> Reading:
        """The network knows nothing of the other frames, so it may be surer than it should be."""
        variance = reading.variance + self.jitter.measure(reading.light) + step.unevenness
        return reading._replace(variance=variance)
