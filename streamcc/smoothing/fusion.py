"""Joins the odometer's steps and the estimator's readings into one belief."""

import math
from dataclasses import dataclass, field, replace

from streamcc.estimators.reading import Reading, tempered
from streamcc.smoothing.audit import Audit
from streamcc.smoothing.filter import Filter
from streamcc.smoothing.step import Step
from streamcc.smoothing.tuning import TUNING
from streamcc.smoothing.verdict import Verdict


@dataclass
class Fusion:
    """All that is believed of one shot's light."""

    belief: Filter = field(default_factory=Filter)
    audit: Audit = field(default_factory=Audit)
    verdict: Verdict = field(default_factory=Verdict)

    def copy(self) -> "Fusion":
        """One that goes its own way from here."""
        return Fusion(replace(self.belief), replace(self.audit), replace(self.verdict))

    def contradicts(self, reading: Reading) -> bool:
        """Whether this estimate can only be of another light."""
        sigma = math.sqrt(reading.variance + self.belief.variance)
        return abs(reading.light - self.belief.mean) > TUNING.contradiction_sigmas * sigma

    def take(self, step: Step, reading: Reading | None, elapsed: float, seconds: float) -> Step:
        """Take in one frame. Returns the step as the audit has amended it."""
        self.audit.claim(step.shift, elapsed)
        if step.obscured and self.belief.variance < math.inf:
            reading = None
        if reading and (given_back := self.audit.check(reading)):
            step = step._replace(shift=step.shift + given_back)
        self.belief.predict(step, elapsed / seconds)
        if reading:
            self.belief.correct(tempered(reading))
        return step
