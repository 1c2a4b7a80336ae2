"""The light of each shot from all its frames, with no lag."""

import math
from array import array
from bisect import bisect_left

import numpy as np

from streamcc.color.spaces import DEGREE, Array, to_log_chroma
from streamcc.estimators.base import Estimate
from streamcc.frame.thumbnail import Thumbnail
from streamcc.smoothing.scene import Event
from streamcc.smoothing.smoothers import Adaptive, Ask, Exponential, trust

_SPAN = 30  # time constants over which estimates are averaged: a long shot may still drift


class Survey:
    """The first pass. The light is the measured shifts plus what the estimates say of the rest."""

    def __init__(self, threshold: float) -> None:
        self._watcher = Adaptive(1.0, threshold)
        self._times = array("d")
        self._rows = array("d")  # shift, estimate, weight and trust of each frame
        self._cuts = [0]

    def add(self, thumbnail: Thumbnail, elapsed: float, estimate: Estimate) -> None:
        """Take in the next frame."""
        event = self._watcher.update(thumbnail, elapsed, lambda _: estimate)
        time = elapsed + (self._times[-1] if self._times else 0.0)
        if event.returned:
            while len(self._cuts) > 1 and time - self._times[self._cuts[-1]] <= 1:
                for index in range(self._cuts.pop(), len(self._times)):
                    self._rows[6 * index + 4] = 0.0
        elif event.cut:
            self._cuts.append(len(self._times))
        self._times.append(time)
        light = to_log_chroma(estimate.illuminant)
        weight = estimate.confidence * trust(estimate) * (0.2 if event.disturbed else 1.0)
        self._rows.extend((0.0, 0.0, light.real, light.imag, weight, trust(estimate)))
        start = (
            bisect_left(self._times, time - event.late - 1e-6)
            if event.late
            else len(self._times) - 1
        )
        self._rows[6 * start] += event.shift.real
        self._rows[6 * start + 1] += event.shift.imag

    def lights(self, seconds: float) -> Array:
        """The light for each frame."""
        rows, times = np.reshape(self._rows, (-1, 6)), np.array(self._times)
        result, held = np.zeros(len(rows), complex), 0j
        for start, end in zip(self._cuts, [*self._cuts[1:], len(rows)], strict=True):
            shot = rows[start:end]
            if len(shot) and shot[:, 4].any():
                shifts = np.cumsum(shot[:, 0] + 1j * shot[:, 1])
                rest, weights = shot[:, 2] + 1j * shot[:, 3] - shifts, shot[:, 4]
                overall = np.average(rest, weights=weights)
                for _ in range(10):  # toward the commonest estimate, away from passing objects
                    weights = shot[:, 4] / (1 + (np.abs(rest - overall) / (2 * DEGREE)) ** 2)
                    overall = np.average(rest, weights=weights)
                span = max(_SPAN * seconds, 1e-6)
                terms = (weights * rest, weights + 0j)
                total, mass = (_spread(term, times[start:end], span) for term in terms)
                mean = shifts + (total + 1e-9 * overall) / (mass + 1e-9)
                result[start:end] = held + (mean - held) * shot[:, 5].max()
                held = result[end - 1]
            else:
                result[start:end] = held
        return result


def _spread(values: Array, times: Array, span: float) -> Array:
    """Sums that fade exponentially both ways in time."""
    decay = np.exp(-np.diff(times, prepend=times[0], append=times[-1]) / span)
    sums = -values
    for order, offset in ((range(len(values)), 0), (range(len(values) - 1, -1, -1), 1)):
        running = 0j
        for i in order:
            running = running * decay[i + offset] + values[i]
            sums[i] += running
    return np.asarray(sums)


class Replay(Exponential):
    """The second pass: hands out the surveyed lights, one for each frame."""

    def __init__(self, lights: Array) -> None:
        super().__init__(math.inf)
        self._lights = iter(lights)

    def update(self, thumbnail: Thumbnail, elapsed: float, ask: Ask) -> Event:
        """Take in the next frame."""
        m = self.memory
        m.light = m.target = complex(next(self._lights, m.light))
        m.confidence, m.trust, m.settled = ask(False).confidence, 1.0, True
        return Event()
