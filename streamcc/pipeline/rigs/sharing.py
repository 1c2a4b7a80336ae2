"""One camera's light, as another camera would see it."""

import numpy as np

from streamcc.calibration.lights import paired, whites_of
from streamcc.core.color.spaces import Array, to_log_chroma, within_gain_limit
from streamcc.correction.profiles.profile import CalibratedLight, Profile, Response
from streamcc.correction.profiles.root_profile import shares

_UNCALIBRATED = [CalibratedLight(np.ones(3), np.zeros((24, 3)), Response(np.eye(3), 1.0))]


def _through(light_rgb: Array, leader: CalibratedLight, follower: CalibratedLight) -> Array:
    """The same change from one calibrated light, as seen through each camera's profile."""
    matrix, gamma = leader.response
    change = (matrix @ light_rgb**gamma) / (matrix @ leader.white_rgb**gamma)
    matrix, gamma = follower.response
    own = np.linalg.solve(matrix, change * (matrix @ follower.white_rgb**gamma))
    return np.asarray(np.maximum(own, 1e-9) ** (1 / gamma))


class Translation:
    """From the leader's light to the follower's. It is exact at each light that both have shot."""

    def __init__(self, leader: Profile | None, follower: Profile | None) -> None:
        ours, theirs = (p.lights if p else _UNCALIBRATED for p in (leader, follower))
        pairs = paired(whites_of(leader), whites_of(follower)) if leader and follower else [(0, 0)]
        self._pairs = [(ours[i], theirs[k]) for i, k in pairs]
        self._whites = whites_of(leader)[: len(pairs)] if leader else np.zeros(1, complex)

    def __call__(self, light_rgb: Array) -> Array:
        guesses = [_through(light_rgb, *pair) for pair in self._pairs]
        own = np.exp(shares(self._whites, to_log_chroma(light_rgb)) @ np.log(guesses))
        return within_gain_limit(own)
