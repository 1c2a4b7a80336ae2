"""A camera's calibrated whites tell where its lights lie, which sharpens an estimate."""

import numpy as np

from streamcc.core.color.spaces import DEGREE, Array
from streamcc.estimators.reading import Reading

# Before looking, the light is a calibrated one, a blend of two, or any other; within so much.
_ODDS = (0.5, 0.3, 0.2)
_SPREADS = (0.7 * DEGREE, 1.5 * DEGREE, 15 * DEGREE)
_BLEND_STEPS = 16  # from one calibrated light to another


class KnownLights:
    """A mixture of Gaussians for the light. `whites` are log chroma."""

    def __init__(self, whites: Array) -> None:
        first, second = np.triu_indices(len(whites), 1)  # every pair
        shares = np.linspace(0, 1, _BLEND_STEPS + 1)[1:-1, None]
        blends = (whites[first] + shares * (whites[second] - whites[first])).ravel()
        groups = whites, blends, whites.mean(keepdims=True)
        sizes = [len(group) for group in groups]
        odds_of_each = np.divide(_ODDS, sizes)
        self._centres = np.concatenate(groups)
        self._variances = np.repeat(_SPREADS, sizes) ** 2
        self._log_odds = np.log(np.repeat(odds_of_each, sizes))

    def sharpened(self, reading: Reading) -> Reading:
        """The mean of what the light may be, given this estimate. White is no longer favoured."""
        gaps = reading.light - self._centres
        gap_variances = self._variances + reading.variance
        surprises = np.abs(gaps) ** 2 / (2 * gap_variances)
        log_weights = self._log_odds - np.log(gap_variances) - surprises
        weights = np.exp(log_weights - log_weights.max())
        posterior_means = self._centres + gaps * self._variances / gap_variances
        light = weights @ posterior_means / weights.sum()
        return Reading(complex(light), reading.variance)
