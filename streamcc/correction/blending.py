"""How much each calibrated light counts under another."""

import numpy as np

from streamcc.core.color.spaces import DEGREE, Array

MOST_LIGHTS = 16
_REACH = 1.0 * DEGREE  # of a light that lies between others
_REACH_PER_ASIDE = 0.4  # of a light's distance from the line, by which it reaches further


def shares(whites: Array, light: complex) -> Array:
    """Each calibrated light's part in this one; all are log chroma.

    The two lights that are furthest apart blend along their line. Each of the rest takes over only
    nearby, as a tube can have nearly the colour of a black body and quite another spectrum.
    """
    if len(whites) == 1:
        return np.ones(1)
    gaps = np.abs(whites - whites[:, None])
    first, last = divmod(int(gaps.argmax()), len(whites))
    line = (whites[last] - whites[first]) or 1.0

    # Nearby, each light has the weight 1 / (d² · (1 + d²)), with d in its own reaches.
    aside = ((whites - whites[first]) * (abs(line) / line)).imag
    reach_squared = _REACH**2 + (_REACH_PER_ASIDE * aside) ** 2
    distance_squared = np.abs(whites - light) ** 2 / reach_squared + 1e-12
    weights = 1 / (distance_squared * (1 + distance_squared))

    along = ((light - whites[first]) / line).real
    along = min(max(along, 0), 1)
    weights[first] += 1 - along
    weights[last] += along
    return np.asarray(weights / weights.sum())
