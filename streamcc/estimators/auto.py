"""The default estimator: a small network, built by `training/`."""

import math
from dataclasses import dataclass

import numpy as np

from streamcc.color.spaces import PRIMARIES_TO_XYZ, SRGB_TO_XYZ, XYZ_TO_SRGB
from streamcc.estimators import features, network
from streamcc.estimators.base import FLOOR, Estimate, evidence, no_evidence, usable
from streamcc.frame.thumbnail import SIDE, Thumbnail

HALF_CONFIDENCE_DEGREES = 4.0
_XYZ_TO_WIDE = np.linalg.inv(PRIMARIES_TO_XYZ["bt2020"])


@dataclass(frozen=True)
class Auto:
    """Its confidence is 1 / (1 + (e / 4°)²), where e is the error that the network expects."""

    def estimate(self, thumbnail: Thumbnail) -> Estimate:
        seen, _ = evidence(thumbnail)
        if not seen:
            return no_evidence()
        kind, from_xyz = features.RENDERED, XYZ_TO_SRGB
        if thumbnail.transfer == "linear":
            known = np.abs(thumbnail.to_xyz - SRGB_TO_XYZ).max() > 1e-3
            kind = features.LINEAR_WITH_MATRIX if known else features.LINEAR_UNKNOWN
            from_xyz = _XYZ_TO_WIDE
        to_working = from_xyz @ thumbnail.to_xyz
        to_working /= abs(to_working[1].sum()) or 1.0
        inputs = np.empty((SIDE, SIDE, features.CHANNELS), np.float32)
        guess = features.network_input(thumbnail.linear_rgb.ravel(), to_working, inputs.ravel())
        *change, gate, log_error = network.run(inputs, [*guess, *(kind == k for k in range(3))])
        share, limit = 0.5 + 0.5 * math.tanh(gate / 2), -math.log(FLOOR)
        red, blue = (min((g + d) * share, limit) for g, d in zip(guess, change, strict=True))
        light = np.linalg.solve(to_working, [math.exp(red), 1.0, math.exp(blue)])
        degrees = max(math.exp(min(log_error, 10.0)) - 0.5, 0.0)
        return usable(light, seen / (1 + (degrees / HALF_CONFIDENCE_DEGREES) ** 2))
