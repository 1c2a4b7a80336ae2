"""Votes along the Planckian locus (Mazin, Delon and Gousseau 2012). CIE 1960 uv."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamcc.color.spaces import Array
from streamcc.color.temperature import KELVIN_RANGE, planckian_uv
from streamcc.errors import check_range
from streamcc.estimators.base import Estimate, judged, ramp
from streamcc.frame.thumbnail import Thumbnail
from streamcc.kernels.jit import kernel


@kernel
def _vote(
    xyz: Array, valid: Array, locus: Array, delta: float, power: float
) -> tuple[Array, Array, int]:
    """Each bin's votes, the weighted sum of its voters' uv, and the number of voters."""
    votes, sums, voters = np.zeros(len(locus)), np.zeros((len(locus), 2)), 0
    for i in range(len(xyz)):
        x, y, z = xyz[i, 0], xyz[i, 1], xyz[i, 2]
        if not (valid[i] and y > 0):
            continue
        u, v = 4 * x / (x + 15 * y + 3 * z), 6 * y / (x + 15 * y + 3 * z)
        k = len(locus) // 2
        for _ in range(4):  # each step projects on the tangent; the locus bends little
            steps = (u - locus[k, 0]) * locus[k, 2] + (v - locus[k, 1]) * locus[k, 3]
            k = int(min(max(k + steps + 0.5, 0.0), len(locus) - 1.0))
        # Pixels beyond either end would pile up in its bin.
        if 0 < k < len(locus) - 1 and (u - locus[k, 0]) ** 2 + (v - locus[k, 1]) ** 2 < delta**2:
            weight, voters = y**power, voters + 1
            votes[k] += weight
            sums[k, 0] += weight * u
            sums[k, 1] += weight * v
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
        xyz = thumbnail.linear_rgb.reshape(-1, 3) @ thumbnail.to_xyz.T
        valid = thumbnail.valid.reshape(-1)
        votes, sums, voters = _vote(xyz, valid, locus, float(self.delta), float(self.power))
        u, v = 0.19783, 0.31222  # D65
        if votes.any():
            peak = np.zeros(len(votes))
            peak[np.convolve(votes, window, "same").argmax()] = 1
            near = np.convolve(peak, window, "same")
            u, v = near @ sums / (near @ votes)
        light = np.linalg.solve(thumbnail.to_xyz, [3 * u, 2 * v, 4 - u - 10 * v])
        result = judged(light, thumbnail)
        return Estimate(result.illuminant, result.confidence * ramp(voters, 0, 40))
