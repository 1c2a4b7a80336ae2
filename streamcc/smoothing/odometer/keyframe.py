"""A remembered view. Measured against it, slow changes add up and noise does not."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from streamcc.core.color.spaces import Float32
from streamcc.estimators.reading import CARRIED_ERROR
from streamcc.smoothing.odometer.comparison import Overview, compare
from streamcc.smoothing.odometer.consensus import Consensus, consensus
from streamcc.smoothing.tuning import TUNING


class Match(NamedTuple):
    """A view beside a keyframe."""

    overview: Overview
    agreed: Consensus

    @property
    def is_lost(self) -> bool:
        """Whether they have nothing in common."""
        return self.overview.overlap < TUNING.lost_overlap

    @property
    def is_odd(self) -> bool:
        """Whether this may be a flash, a fade or a hand."""
        return (
            self.is_lost
            or abs(self.agreed.exposure) > TUNING.odd_exposure
            or abs(self.agreed.contrast) > TUNING.odd_contrast
        )

    @property
    def variance(self) -> float:
        """Of the change, from the disagreement of the blocks."""
        return self.agreed.variance / self.overview.overlap

    def dead_zone(self) -> float:
        """How large a change could have been measured if the light had not changed at all."""
        veil = max(abs(self.agreed.contrast) - TUNING.usual_contrast_change, 0.0)
        return math.hypot(
            TUNING.dead_floor,
            TUNING.dead_sigmas * math.sqrt(self.variance),
            TUNING.shared_noise * math.sqrt(self.agreed.noise),
            TUNING.exposure_error * self.agreed.exposure,
            TUNING.veil_error * veil,
        )


def beyond(change: complex, dead_zone: float) -> complex:
    """Breiman's (1995) garrote: none of a change within the zone, nearly all of a large one."""
    size = abs(change)
    return change * (1 - (dead_zone / size) ** 2) if size > dead_zone else 0j


@dataclass
class Peak:
    """The most that something has been, so that going to and fro counts once."""

    value: float = 0.0

    def rise(self, value: float) -> float:
        """By how much this is a new peak."""
        rise = max(value - self.value, 0.0)
        self.value += rise
        return rise


class Keyframe:
    """`counted` is the change since this view that has been reported."""

    def __init__(self, view: Float32, remainder: complex = 0j) -> None:
        self.view = view
        self.counted = 0j
        self.remainder = remainder  # measured before this view, and not yet believed
        self.variance = Peak()
        self.travel = Peak()
        self.hidden = Peak()
        self.dissent = Peak()

    def match(self, view: Float32) -> Match:
        """Compare a later view with this one."""
        votes, overview = compare(self.view, view)
        return Match(overview, consensus(votes, self.counted))

    def uncounted(self, match: Match) -> complex:
        """What was measured and has not been reported."""
        return match.agreed.change + self.remainder - self.counted

    def count(self, match: Match, elapsed: float) -> tuple[complex, float]:
        """The shift to report for this match, and the variance that it adds."""
        self.remainder *= math.exp(-elapsed / TUNING.remainder_seconds)
        shift = beyond(self.uncounted(match), match.dead_zone())
        self.counted += shift
        carried = abs(CARRIED_ERROR * self.counted) ** 2
        return shift, self.variance.rise(carried + match.agreed.unevenness)
