"""The change of light that most blocks agree on. An object is a minority of outliers."""

from streamcc.core.color.spaces import DEGREE, Array
from streamcc.core.kernels.jit import kernel
from streamcc.core.kernels.scalars import most
from streamcc.smoothing.matching import BLOCK_ERROR

_SURE_REACH = 15 * DEGREE  # a block that was found for certain is no outlier within this
_USUAL_UNEVENNESS = 1.5 * DEGREE


@kernel
def _near(
    changes: Array, table: Array, centre: complex, spread: float, reach: float
) -> tuple[float, complex, float, float]:
    """The weight of the blocks near a change; their mean, its variance, and their exposure."""
    spread += 0.02 * abs(centre) ** 2  # surfaces differ in how far a lamp moves them
    support, mass, pull, scatter, exposure = 1e-9, 1e-9, 0j, 1e-18, 0.0
    for k in range(len(changes)):
        gap, variance = changes[k] - centre, table[1, k] + spread
        square = gap.real**2 + gap.imag**2
        near = table[0, k] * most(1 - square / (16 * variance + reach**2 * table[3, k]), 0.0) ** 2
        weight = near / (variance + 4 * BLOCK_ERROR**2)
        support, mass, pull = support + near, mass + weight, pull + gap * weight
        scatter += weight**2 * (square + variance / 10)
        exposure += near * table[2, k]
    return support, centre + pull * (1 / mass), scatter / mass**2, exposure / support


@kernel
def agreed(changes: Array, table: Array, expected: complex) -> tuple[complex, float, float, float]:
    """The change, its variance, the variance of the light across the view, and the exposure."""
    total, mass, mean, square = 1e-9, 1e-9, 0j, 0.0
    for k in range(len(changes)):
        change = changes[k]
        weight = table[0, k] * table[3, k] * BLOCK_ERROR**2 / table[1, k]
        total, mass, mean = total + table[0, k], mass + weight, mean + weight * change
        square += weight * abs(change) ** 2
    uneven = most(square / mass - 1.02 * (abs(mean) / mass) ** 2 - _USUAL_UNEVENNESS**2, 0.0)
    centre, best = expected, 3 * _near(changes, table, expected, uneven, 0.0)[0]  # change is rare
    for k in range(len(changes) if best < total else 0):
        support = _near(changes, table, changes[k], uneven, 0.0)[0]
        if support > best:
            centre, best = changes[k], support
    for _ in range(4):
        support, centre, variance, exposure = _near(changes, table, centre, uneven, _SURE_REACH)
    return centre, variance * (total / support) ** 2, uneven, exposure
