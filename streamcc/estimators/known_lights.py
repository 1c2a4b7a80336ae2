"""A camera's calibrated whites tell where its lights lie, which sharpens an estimate."""

import numpy as np

from streamcc.core.color.spaces import DEGREE, Array
from streamcc.estimators.reading import Reading

# Before looking, the light is a calibrated one, a blend of two, or any other; within so much.
_ODDS = (0.5, 0.3, 0.2)
_SPREADS = (0.7 * DEGREE, 1.5 * DEGREE, 15 * DEGREE)


class KnownLights:
    """`whites` are log chroma."""

    def __init__(self, whites: Array) -> None:
        first, second = np.triu_indices(len(whites), 1)
        steps = np.linspace(0, 1, 17)[1:-1, None]
        blends = (whites[first] + steps * (whites[second] - whites[first])).ravel()
        groups = whites, blends, whites.mean(keepdims=True)
        sizes = [len(group) for group in groups]
        self._centres = np.concatenate(groups)
        self._variances = np.repeat(_SPREADS, sizes) ** 2
        self._log_odds = np.log(np.repeat(np.divide(_ODDS, sizes), sizes))

    def sharpened(self, reading: Reading) -> Reading:
        """The mean of what the light may be, given this estimate. White is no longer favoured."""
        gaps = reading.light - self._centres
        totals = self._variances + reading.variance
        scores = self._log_odds - np.log(totals) - np.abs(gaps) ** 2 / (2 * totals)
        weights = np.exp(scores - scores.max())
        light = weights @ (self._centres + gaps * self._variances / totals) / weights.sum()
        return Reading(complex(light), reading.variance)
