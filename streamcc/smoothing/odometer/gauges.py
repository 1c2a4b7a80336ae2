"""What the odometer keeps count of from frame to frame, beside the light."""

import math
from dataclasses import dataclass

from streamcc.smoothing.odometer.keyframe import Keyframe, Match
from streamcc.smoothing.tuning import TUNING

_SLOWEST_FRAME_SECONDS = 0.25  # frames further apart than this are no less alike
_HALF_THE_VIEW = 0.5


def _slowness(elapsed: float) -> float:
    """From 0, for frames with no time between them, to 1."""
    return min(elapsed / _SLOWEST_FRAME_SECONDS, 1.0)


def unseen_variance(shift: complex, elapsed: float) -> float:
    """Between slow frames, a camera's own balance or a table's gloss passes for a lamp."""
    slowness = _slowness(elapsed)
    return (slowness * min(abs(shift), slowness * TUNING.unseen_change)) ** 2


def outruns_pace(shift: complex, elapsed: float) -> bool:
    """Whether a shift takes up more than half of what the correction may move unnoticed."""
    return abs(shift) > TUNING.slew * min(elapsed, _SLOWEST_FRAME_SECONDS) / 2


@dataclass
class Haste:
    """A change of light that anyone can see lets the correction outrun its pace."""

    _recent: complex = 0j  # the sum of the latest shifts

    @property
    def is_still(self) -> bool:
        """Whether the light has all but stopped changing."""
        return abs(self._recent) < TUNING.plain_change / 2

    def measure(self, shift: complex, variance: float, elapsed: float) -> float:
        """By how much, given a frame's shift and the variance of its match."""
        self._recent = self._recent * math.exp(-elapsed / TUNING.recent_seconds) + shift
        plain = max(
            TUNING.plain_change,
            TUNING.slow_change * _slowness(elapsed) ** 2,
            TUNING.plain_sigmas * math.sqrt(variance),
        )
        return TUNING.haste * max(abs(self._recent) - plain, abs(shift) - plain, 0.0)


@dataclass
class Intrusion:
    """The share of the view that something new has lately taken."""

    _share: float = 0.0

    def measure(self, key: Keyframe, match: Match, elapsed: float) -> bool:
        """Whether that is enough to mislead an estimator."""
        stillness = max(1 - match.overview.travel / TUNING.moving_travel, 0.0)
        covered = key.hidden.rise(1 - match.overview.overlap) * stillness
        recolored = key.dissent.rise(match.agreed.dissent)
        kept = min(self._share, _HALF_THE_VIEW + TUNING.intrusion_share)
        faded = kept - _HALF_THE_VIEW * elapsed / TUNING.intrusion_seconds
        self._share = max(faded, 0.0) + covered + recolored
        return self._share > TUNING.intrusion_share


@dataclass
class Hiding:
    """A view that fades or is covered may come back, and what it showed as it went is suspect."""

    is_hidden: bool = False
    unconfirmed: complex = 0j  # the shifts that were counted as it went
    _patience: float = 0.0  # seconds

    def waits(self, is_sudden: bool, elapsed: float) -> bool:
        """Count a hidden frame, and say whether to go on waiting. A sudden one may be a cut."""
        if not self.is_hidden:
            self.is_hidden = True
            self._patience = TUNING.passing_seconds if is_sudden else TUNING.hidden_seconds
        self._patience -= elapsed
        return self._patience > 0
