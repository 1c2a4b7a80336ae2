"""An estimate as a measurement with a variance, and the decision to leave footage alone.

Lights are log chroma. A variance is that of each of its two axes.
"""

import math
from typing import NamedTuple

from streamcc.core.color.spaces import DEGREE

HALF_CONFIDENCE_DEGREES = 4.0
CARRIED_ERROR = 0.1  # of a change of light that was measured
DECISIVE_LOG_ODDS = 1.0  # nearer to even, the light is between white and the estimate
_MEAN_PER_SIGMA = math.sqrt(math.pi / 2)  # of the distance from the centre of a round Gaussian

_RIGHT_ODDS = 2.5  # that footage was balanced rightly, before looking at it
_RIGHT_SPREAD = 0.5 * DEGREE  # of the light in such footage
_CAST_SPREAD = 8 * DEGREE  # and in the rest
_DOUBTFUL_ERROR = 9 * DEGREE  # about the spread of casts: half of such an estimate is believed
# In sigmas, how far estimates of right footage stray. The network has learnt that wood, skin and
# sand are no warm light, so when it does say warm it is seldom wrong.
_WARM_STRAY = 0.4
_COOL_STRAY = 0.8
_TINT_STRAY = 0.18
# The same, once the odometer has seen a cast come over that footage.
_CARRIED_STRAY = 1.1
_CARRIED_TINT_STRAY = 0.36


class Reading(NamedTuple):
    """What an estimator measured. With `favors_white`, white wins unless the evidence is clear."""

    light: complex
    variance: float
    favors_white: bool = False
    is_direct: bool = False  # measured against a known view, so it shares no error with others
    jitter: float = 0.0  # the part of the variance that the smoother has added


def variance_of(confidence: float) -> float:
    """A confidence is 1 / (1 + (e / 4°)²), for an expected error e."""
    ratio = max(1 / max(confidence, 1e-6) - 1, 1e-4)
    return ratio * (HALF_CONFIDENCE_DEGREES * DEGREE / _MEAN_PER_SIGMA) ** 2


def confidence_of(variance: float) -> float:
    """The inverse of `variance_of`."""
    return 1 / (1 + variance / variance_of(0.5))


def log_odds(mean: complex, variance: float, candidate: complex, carried: float = 0.0) -> float:
    """That the light is a `candidate`, white or what white has since become, and no other.

    `carried` is the change of light across which the two are compared.
    """
    narrow = variance + _RIGHT_SPREAD**2 + (CARRIED_ERROR * carried) ** 2
    wide = narrow + _CAST_SPREAD**2
    gap = mean - candidate
    cast_share = min(carried / _CAST_SPREAD, 1.0)
    stray = _WARM_STRAY if gap.real > 0 else _COOL_STRAY
    stray += cast_share * (_CARRIED_STRAY - stray)
    tint_stray = _TINT_STRAY + cast_share * (_CARRIED_TINT_STRAY - _TINT_STRAY)
    distance = ((gap.real / stray) ** 2 + (gap.imag / tint_stray) ** 2) / 2
    return math.log(_RIGHT_ODDS * wide / narrow) - distance / narrow + distance / wide


def leaning(mean: complex, candidate: complex, odds: float) -> complex:
    """The candidate or the mean; between the two, only while the log odds are not decisive."""
    share = 0.5 + 0.5 * odds / DECISIVE_LOG_ODDS
    return candidate if share >= 1 else mean + (candidate - mean) * max(share, 0.0)


def doubt(reading: Reading) -> float:
    """The odds that the network is only guessing. A named estimator is never doubted."""
    own_variance = reading.variance - reading.jitter
    return (own_variance / _DOUBTFUL_ERROR**2) ** 4 if reading.favors_white else 0.0


def tempered(reading: Reading) -> Reading:
    """With little confidence there is little correction."""
    return reading._replace(light=reading.light / (1 + doubt(reading)))


def decided(mean: complex, variance: float) -> complex:
    """The light to remove, on one picture's evidence."""
    mean = tempered(Reading(mean, variance, True)).light
    return leaning(mean, 0j, log_odds(mean, variance, 0j))
