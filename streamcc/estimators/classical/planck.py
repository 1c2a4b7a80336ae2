"""Votes along the Planckian locus (Mazin, Delon and Gousseau 2012). CIE 1960 uv."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamcc.core.color.spaces import Array
from streamcc.core.color.temperature import planckian_uv
from streamcc.core.errors import check_range
from streamcc.core.frame.thumbnail import Thumbnail
from streamcc.core.kernels.jit import kernel
from streamcc.core.settings.names import KELVIN_RANGE
from streamcc.estimators.base import Estimate, no_evidence, ramp, with_confidence


@kernel
def _vote(
    rgb: Array, valid: Array, to_xyz: Array, locus: Array, delta: float, power: float
) -> tuple[Array, Array, int]:
    """Each bin's votes, the weighted sum of its voters' uv, and the number of voters."""
    votes = np.zeros(len(locus))
    sums = np.zeros((len(locus), 2))
    voters = 0
    u = np.empty(len(rgb))
    v = np.empty(len(rgb))
    luminance = np.empty(len(rgb))
    m = to_xyz
    count = 0
    whole = int(power)
    for i in range(len(rgb)):
        r, g, b = rgb[i, 0], rgb[i, 1], rgb[i, 2]
        x, y = m[0, 0] * r + m[0, 1] * g + m[0, 2] * b, m[1, 0] * r + m[1, 1] * g + m[1, 2] * b
        scale = 1 / (x + 15 * y + 3 * (m[2, 0] * r + m[2, 1] * g + m[2, 2] * b))
        u[count] = 4 * x * scale
        v[count] = 6 * y * scale
        luminance[count] = y
        count += valid[i] and y > 0 and 0 < scale < np.inf
    bins = np.full(count, len(locus) // 2, np.uint32)
    for _ in range(4):  # each step projects on the tangent; the locus bends little
        for i in range(count):
            k = bins[i]
            steps = (u[i] - locus[k, 0]) * locus[k, 2] + (v[i] - locus[k, 1]) * locus[k, 3]
            bins[i] = int(min(max(k + steps + 0.5, 0.0), len(locus) - 1.0))
    for i, k in enumerate(bins):
        near = (u[i] - locus[k, 0]) ** 2 + (v[i] - locus[k, 1]) ** 2 < delta**2
        if near and 0 < k < len(locus) - 1:  # pixels beyond either end would pile up in its bin
            weight = luminance[i] ** whole if whole == power else luminance[i] ** power
            votes[k] = votes[k] + weight
            voters = voters + 1
            sums[k, 0] += weight * u[i]
            sums[k, 1] += weight * v[i]
    return votes, sums, voters


@dataclass(frozen=True)
class Planck:
    """Pixels within `delta` of the locus vote in mired bins, weighted by luminance^`power`."""

    delta: float = 0.01
    power: float = 3.0
    sigma: float = 20.0
    bins: float = 1000
    low: float = 2000.0
    high: float = 20000.0

    def __post_init__(self) -> None:
        check_range("delta", self.delta, 1e-4, 0.2)
        check_range("power", self.power, 0, 20)
        check_range("bins", self.bins, 10, 10000)
        check_range("sigma", self.sigma, 0.1, self.bins / 7)
        check_range("low", self.low, *KELVIN_RANGE)
        check_range("high", self.high, self.low + 100, KELVIN_RANGE[1])

    @cached_property
    def _locus_and_window(self) -> tuple[Array, Array]:
        uv = planckian_uv(1e6 / np.linspace(1e6 / self.high, 1e6 / self.low, int(self.bins)))
        to_steps = 1 / np.conj(np.gradient(uv))
        reach = int(3 * self.sigma)
        window = np.exp(-0.5 * (np.arange(-reach, reach + 1) / self.sigma) ** 2)
        return np.column_stack([uv.real, uv.imag, to_steps.real, to_steps.imag]), window

    def estimate(self, thumbnail: Thumbnail) -> Estimate:
        locus, window = self._locus_and_window
        pixels = thumbnail.linear_rgb.reshape(-1, 3), thumbnail.valid.reshape(-1), thumbnail.to_xyz
        votes, sums, voters = _vote(*pixels, locus, float(self.delta), float(self.power))
        if not votes.any():
            return no_evidence()
        peak = np.convolve(votes, window, "same").argmax()
        near = np.zeros(len(votes) + len(window))
        near[peak : peak + len(window)] = window
        near = near[len(window) // 2 :][: len(votes)]
        u, v = near @ sums / (near @ votes)
        light = np.linalg.solve(thumbnail.to_xyz, [3 * u, 2 * v, 4 - u - 10 * v])
        result = with_confidence(light, thumbnail)
        return Estimate(result.illuminant, result.confidence * ramp(voters, 0, 40))
