"""What an estimator is, and the confidence that the classical ones share."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from streamcc.core.color.spaces import MOST_GAIN, Array
from streamcc.core.color.temperature import xyz_to_kelvin
from streamcc.core.frame.thumbnail import Thumbnail
from streamcc.core.kernels.jit import kernel
from streamcc.core.kernels.scalars import most

FLOOR = 1 / MOST_GAIN  # of a light's largest channel


@dataclass(frozen=True, eq=False)
class Estimate:
    """A light, and how far to trust it."""

    illuminant: Array
    """Linear R, G, B. streamcc's own estimates have length 1."""
    confidence: float = 1.0
    """From 0, for no evidence, to 1."""


class Estimator(Protocol):
    """Anything with this method can be passed as `estimator=`."""

    def estimate(self, thumbnail: Thumbnail) -> Estimate:
        """The light in one thumbnail."""


def no_evidence() -> Estimate:
    """White, with no confidence."""
    return Estimate(np.full(3, math.sqrt(1 / 3)), 0.0)


def usable(illuminant: Array, confidence: float) -> Estimate:
    """A finite, positive estimate of length 1, whatever came in."""
    values = illuminant.tolist()
    if not (all(map(math.isfinite, values)) and max(values) > 0 and confidence >= 0):
        return no_evidence()
    values = [max(value / max(values), FLOOR) for value in values]
    return Estimate(np.array(values) / math.hypot(*values), min(float(confidence), 1.0))


@kernel
def _spreads(rgb: Array, valid: Array) -> tuple[float, float, float]:
    """The share of valid pixels, and their spread in relative brightness and in chromaticity."""
    count = total = total2 = red = blue = chroma2 = 0.0
    for y in range(0, rgb.shape[0], 2):
        for x in range(y // 2 % 2, rgb.shape[1], 2):
            if valid[y, x]:
                r = float(rgb[y, x, 0])
                b = float(rgb[y, x, 2])
                level = r + rgb[y, x, 1] + b
                count = count + 1
                total = total + level
                total2 = total2 + level * level
                red = red + r
                blue = blue + b
                chroma2 = chroma2 + (r * r + b * b) / level
    if count == 0:
        return 0.0, 0.0, 0.0
    contrast = count * total2 / (total * total) - 1
    variety = chroma2 / total - (red * red + blue * blue) / (total * total)
    return 4 * count / valid.size, math.sqrt(most(contrast, 0.0)), math.sqrt(most(variety, 0.0))


def ramp(value: float, low: float, high: float) -> float:
    """0 up to `low`, 1 from `high`, and a straight line between."""
    return min(max((value - low) / (high - low), 0.0), 1.0)


def evidence(thumbnail: Thumbnail) -> tuple[float, float]:
    """How much there is to see, and how varied its colours are; each from 0 to 1."""
    share, contrast, variety = _spreads(thumbnail.linear_rgb, thumbnail.valid)
    detail = max(ramp(contrast, 0.02, 0.08), ramp(variety, 0.01, 0.03))
    return ramp(share, 0.0, 0.05) * detail, ramp(variety, 0.06, 0.14)


def with_confidence(illuminant: Array, thumbnail: Thumbnail) -> Estimate:
    """Trust a classical estimate if the scene is colourful or the answer looks like a lamp."""
    light = usable(illuminant, 1.0)
    seen, variety = evidence(thumbnail)
    xyz = thumbnail.to_xyz @ light.illuminant
    tint = xyz_to_kelvin(xyz)[1] if xyz.min() > 0 else math.inf
    # Sensor data may come without its matrix, and then the locus says nothing.
    plausible = max(math.exp(-((tint / 25) ** 2)), 0.3 if thumbnail.transfer == "linear" else 0.0)
    return Estimate(light.illuminant, light.confidence * seen * max(variety, plausible))
