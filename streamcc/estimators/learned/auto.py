"""The default estimator: a small network, built by `training/`."""

import math
from dataclasses import dataclass

import numpy as np

from streamcc.core.color.spaces import (
    PRIMARIES_TO_XYZ,
    SRGB_TO_XYZ,
    XYZ_TO_SRGB,
    from_log_chroma,
    to_log_chroma,
)
from streamcc.core.frame.thumbnail import SIDE, Thumbnail, black_level
from streamcc.estimators.base import FLOOR, Estimate, evidence, no_evidence, usable
from streamcc.estimators.learned import features, network
from streamcc.estimators.reading import HALF_CONFIDENCE_DEGREES, decided, variance_of

_DARK_DEGREES = 40.0  # of error, if the brightest parts are at the level of black
_XYZ_TO_WIDE = np.linalg.inv(PRIMARIES_TO_XYZ["bt2020"])


def unless_right(raw: Estimate) -> Estimate:
    """What one picture's evidence supports: white, if it may well be right already."""
    light = decided(to_log_chroma(raw.illuminant), variance_of(raw.confidence))
    return Estimate(from_log_chroma(light), raw.confidence)


@dataclass(frozen=True)
class Auto:
    """Its confidence is 1 / (1 + (e / 4°)²), where e is the error that the network expects."""

    def estimate(self, thumbnail: Thumbnail) -> Estimate:
        return unless_right(self.measure(thumbnail))

    def measure(self, thumbnail: Thumbnail) -> Estimate:
        """The network's own answer."""
        seen, _ = evidence(thumbnail)
        if not seen:
            return no_evidence()
        kind = features.RENDERED
        from_xyz = XYZ_TO_SRGB
        if thumbnail.transfer == "linear":
            known = np.abs(thumbnail.to_xyz - SRGB_TO_XYZ).max() > 1e-3
            kind = features.LINEAR_WITH_MATRIX if known else features.LINEAR_UNKNOWN
            from_xyz = _XYZ_TO_WIDE
        to_working = from_xyz @ thumbnail.to_xyz
        to_working /= abs(to_working[1].sum()) or 1.0
        inputs = np.empty((SIDE * SIDE, features.CHANNELS), np.float32)
        guess = features.network_input(thumbnail.linear_rgb.ravel(), to_working, inputs.ravel())
        context = [*guess, *(float(kind == k) for k in range(3))]
        *change, log_error = network.run(inputs, context, kind == features.LINEAR_WITH_MATRIX)
        red, blue = (min(g + d, -math.log(FLOOR)) for g, d in zip(guess, change, strict=True))
        light = np.linalg.solve(to_working, [math.exp(red), 1.0, math.exp(blue)])
        # The network is blind to exposure, and near black there is more noise than colour.
        darkness = black_level(thumbnail.transfer) / float(
            thumbnail.linear_rgb[::4, ::4, 1].max() + 1e-9
        )
        degrees = math.hypot(
            max(math.exp(min(log_error, 10.0)) - 0.5, 0.1), _DARK_DEGREES * min(darkness, 1)
        )
        return usable(light, seen / (1 + (degrees / HALF_CONFIDENCE_DEGREES) ** 2))
