"""A profile of several lights as a few profiles of one, each of which can have a table.

The formula takes five times as long as a table, and a table takes as long to make as the formula
takes for three frames of 1080p. So large 8-bit frames move between the lights in steps.
"""

import numpy as np

from streamcc.core.color.spaces import Array
from streamcc.core.frame.pixels import Pixels
from streamcc.correction.profiles.root_profile import RootProfile

_STEPS = (
    12  # between two lights: white is balanced exactly, and other colours move too little to see
)
_KEPT = 4  # tables of 16 MB: a lamp that is switched on and off again needs no new one
_LEAST_PIXELS = 1280 * 720  # below this the formula is quick enough


def is_worth_it(pixels: Pixels) -> bool:
    """Whether a table would serve these frames, and pay."""
    encoding = pixels.encoding
    is_srgb = (pixels.layout.dtype, encoding.transfer, encoding.white_level) == ("u1", "srgb", 255)
    return is_srgb and pixels.width * pixels.height >= _LEAST_PIXELS


class BlendSteps:
    """It keeps the latest blends, and their tables live as long as they do."""

    def __init__(self, profile: RootProfile) -> None:
        self._profile = profile
        self._blends: dict[bytes, RootProfile] = {}

    def nearest(self, parts: Array) -> tuple[Array, RootProfile]:
        """The nearest step to these shares of the lights, and its profile."""
        counts = np.diff(np.rint(np.cumsum(parts) * _STEPS), prepend=0.0)
        stepped = counts / _STEPS
        key = (counts + 0.0).tobytes()
        blends = dict(self._blends)  # replaced whole, since a sink's thread may be here too
        blend = blends.pop(key, None) or self._profile.as_one_light(stepped)
        self._blends = dict([*blends.items(), (key, blend)][-_KEPT:])
        return stepped, blend
