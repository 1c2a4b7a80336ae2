"""A Kalman filter on the light, and the choice of what to remove, given what it believes."""

import math
from dataclasses import dataclass

from streamcc.estimators.reading import Reading, leaning, log_odds
from streamcc.smoothing.odometer import Step

_VIEW_WIDTHS = 0.25  # of travel, after which an estimate has an error of its own
_SURPRISE_SECONDS = 7.0  # for estimates two sigmas away to overturn the belief; less if further
_SLACK_SIGMAS, _SLACK_LOG_ODDS = 0.4, 2.2  # the evidence may waver by this much unheeded
_REST_SECONDS = 4.0  # for which the light must stay near white to be taken for white


@dataclass
class Filter:
    """Estimates of one view share one error, so each counts only for what is new since the last."""

    mean: complex = 0j
    variance: float = math.inf
    _added: float = 0.0
    _travel: float = 0.0
    _calm_seconds: float = 0.0
    surprise: float = 0.0

    def predict(self, step: Step, elapsed: float) -> None:
        """The odometer moves the belief, and widens it."""
        self.mean, self.variance = self.mean + step.shift, self.variance + step.variance
        self._added, self._travel = self._added + step.variance, self._travel + step.travel
        self._calm_seconds += 0 if step.intruded else elapsed

    def correct(self, reading: Reading) -> None:
        """An estimate narrows it."""
        gap, old = reading.light - self.mean, self.variance
        excess = (abs(gap) ** 2 / (old + reading.variance) - 1) * self._calm_seconds / 3
        self.surprise = min(max(self.surprise + excess / _SURPRISE_SECONDS, 0), 2)
        forgotten = 1.0 if old == math.inf else -math.expm1(-self._calm_seconds * self.surprise**4)
        if forgotten < 1:  # a clearer reading of the same view counts too
            new = max(old * self._travel / _VIEW_WIDTHS + self._added, old - reading.variance)
            gain = min(new, old) / (min(new, old) + reading.variance)
            self.mean, old = self.mean + gain * gap, old * (1 - gain) * (1 - forgotten)
        self.mean += forgotten * (reading.light - self.mean)
        self.variance = (old if forgotten < 1 else 0) + forgotten * reading.variance
        self._added = self._travel = self._calm_seconds = 0.0


@dataclass
class Verdict:
    """Footage that was right stays so: `candidate` is what its white has since become."""

    candidate: complex = 0j
    _mean: complex = 0j
    _odds: float = 0.0
    _rest_seconds: float = 0.0

    def target(self, belief: Filter, step: Step, elapsed: float, favors_white: bool) -> complex:
        """The light to remove. Only an estimator that `favors_white` is ever overruled."""
        variance, steady = belief.variance, not step.cover and step.variance < math.inf
        slack = _SLACK_SIGMAS * math.sqrt(variance) if steady and belief.surprise < 0.5 else 0
        self._mean = within(self._mean + step.shift, belief.mean, slack)
        self.candidate += step.shift
        odds, white_odds = (log_odds(self._mean, variance, c) for c in (self.candidate, 0j))
        self._odds = within(
            self._odds, max(odds, white_odds), _SLACK_LOG_ODDS if steady else 0
        ).real
        white = white_odds > odds
        self._rest_seconds = self._rest_seconds + elapsed if white and steady else 0.0
        # A light that is only passing through white is not white; a switched one may well be.
        if not favors_white or (white and step.cover and abs(step.shift) ** 2 < 4 * variance):
            return self._mean
        if white and (self._rest_seconds > _REST_SECONDS or not steady):
            self.candidate = 0j
        return leaning(self._mean, 0j if white else self.candidate, self._odds)


def within(value: complex, centre: complex, radius: float) -> complex:
    """The point nearest to `value` that is within `radius` of `centre`."""
    distance = abs(value - centre)
    return value if distance <= radius else centre + (value - centre) * (radius / distance)
