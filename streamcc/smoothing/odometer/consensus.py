"""The change of light that the whole view shares. A screen or an object is a minority."""

from typing import NamedTuple

from streamcc.core.color.spaces import Array
from streamcc.core.kernels.jit import kernel
from streamcc.core.kernels.scalars import least, most
from streamcc.smoothing.tuning import TUNING

_SURFACE_VARIANCE = TUNING.surface_spread**2
_OUTLIER = TUNING.outlier_sigmas**2
_MAJORITY = TUNING.majority
_LEAST_VARIANCE = TUNING.precision_floor**2
_ROUNDS = 4  # of the mean shift, which has all but settled by then
_HALVINGS = 8  # of the range in which a median is sought
_LARGEST_SPREAD = 0.5  # log chroma: the top of that range


class Consensus(NamedTuple):
    """Means are over the blocks that agree."""

    change: complex  # log chroma
    variance: float  # of that change
    unevenness: float  # the variance of the change across the view
    noise: float  # a block's variance from darkness
    exposure: float  # e-folds
    contrast: float  # e-folds
    dissent: float  # the share of the view that was found again, in another colour


@kernel
def _agreement(gap: complex, variance: float) -> float:
    """Tukey's biweight: 1 for a block with no gap, and 0 for an outlier."""
    return most(1 - (gap.real**2 + gap.imag**2) / (_OUTLIER * variance), 0.0) ** 2


@kernel
def support(votes: Array, change: complex) -> tuple[float, float]:
    """The area, and the proof, of the blocks that agree with a change."""
    surfaces = _SURFACE_VARIANCE * (change.real**2 + change.imag**2)
    area = proof = 0.0
    for block in range(len(votes)):
        vote = votes[block]
        agreed = vote["area"] * _agreement(vote["change"] - change, vote["variance"] + surfaces)
        area += agreed
        proof += agreed * vote["proof"]
    return area, proof


@kernel
def leading_change(votes: Array, expected: complex) -> complex:
    """The `expected` one, unless another has far more of the view and no less of its patterns."""
    expected_area, expected_proof = support(votes, expected)
    leader = expected
    area_to_beat = _MAJORITY * expected_area
    whole_area = 0.0
    for block in range(len(votes)):
        whole_area += votes[block]["area"]
    if area_to_beat >= whole_area:
        return leader
    for block in range(len(votes)):
        area, proof = support(votes, votes[block]["change"])
        if area > area_to_beat and proof >= expected_proof:
            leader = votes[block]["change"]
            area_to_beat = area
    return leader


@kernel
def unevenness(votes: Array, centre: complex) -> float:
    """The variance about `centre`, beyond their own, of half the area or half the patterns."""
    low = 0.0
    high = _LARGEST_SPREAD
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        area_lead = proof_lead = 0.0  # of the blocks within `middle` over the others
        for block in range(len(votes)):
            vote = votes[block]
            gap = vote["change"] - centre
            is_within = gap.real**2 + gap.imag**2 <= middle * middle + 2 * vote["variance"]
            area = vote["area"] if is_within else -vote["area"]
            area_lead += area
            proof_lead += area * vote["proof"]
        if area_lead >= 0 or proof_lead >= 0:
            high = middle
        else:
            low = middle
    return low * low


@kernel
def _settle(
    votes: Array, expected: complex
) -> tuple[complex, float, float, float, float, float, float]:
    centre = leading_change(votes, expected)
    uneven = unevenness(votes, centre)
    for _ in range(_ROUNDS):
        spread = uneven + _SURFACE_VARIANCE * (centre.real**2 + centre.imag**2)
        whole_area = area = proof = precision = 1e-9
        scatter = noise = exposure = contrast = dissent = 0.0
        pull = 0j
        for block in range(len(votes)):
            vote = votes[block]
            gap = vote["change"] - centre
            variance = vote["variance"] + spread
            agreed = vote["area"] * _agreement(gap, variance)
            weight = agreed / (variance + _LEAST_VARIANCE)
            whole_area += vote["area"]
            area += agreed
            precision += weight
            pull += weight * gap
            scatter += weight * weight * (gap.real**2 + gap.imag**2)
            noise += weight * vote["noise"]
            exposure += agreed * vote["exposure"]
            proof += agreed * vote["proof"]
            contrast += agreed * vote["proof"] * vote["contrast"]
            dissent += 0.0 if agreed else vote["area"] * vote["proof"]
        centre += pull * (1 / precision)
    error = (scatter + 1e-18) / precision**2 * (whole_area / area) ** 2
    return (
        centre,
        least(error, 1.0),
        uneven,
        noise / precision,
        exposure / area,
        contrast / (proof + 1),
        dissent / whole_area,
    )


def consensus(votes: Array, expected: complex) -> Consensus:
    """Change is rare, so the search starts from the one that is `expected`."""
    return Consensus(*_settle(votes, expected))
