"""The first of two passes over a clip."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from streamcc.balancer.parts import LightSource, Parts
from streamcc.balancer.shots import fingerprint
from streamcc.balancer.tracker import Tracker
from streamcc.core.color.spaces import Array
from streamcc.core.errors import StreamccError
from streamcc.core.frame.pixels import Encoding
from streamcc.core.frame.reader import Frame, time_of
from streamcc.correction.grade import Grade
from streamcc.smoothing.two_pass import Survey


@dataclass(frozen=True, eq=False)
class Track:
    """The arrays and `grades` have one item for each frame."""

    times: Array  # seconds
    lights: Array  # log chroma, as `auto` rows remove them
    contrasts: Array
    confidences: Array
    grades: list[Grade | None]
    cuts: list[int]  # the first frame of each shot
    fingerprint: str
    encoding: Encoding

    @property
    def count(self) -> int:
        """Of frames."""
        return len(self.times)

    @property
    def shots(self) -> list[range]:
        """The frames of each."""
        return [range(*ends) for ends in pairwise([*self.cuts, self.count])]


def _with_hindsight(
    survey: Survey, seen: Array, contrasts: Array, stills: bool
) -> tuple[Array, Array, list[int]]:
    """Each frame's light and contrast, and the cuts. `seen` is the survey's number for each."""
    lights, setups = survey.hindsight(stills)
    firsts = np.searchsorted(seen, np.arange(survey.count + 1))
    firsts[0] = 0
    steady = contrasts.copy()
    for setup in setups:
        frames = np.concatenate(
            [np.arange(firsts[shot.start], firsts[shot.stop]) for shot in setup]
        )
        steady[frames] = np.quantile(contrasts[frames], 0.5, method="lower")
    cuts = sorted(int(firsts[shot.start]) for setup in setups for shot in setup)
    return lights[seen.clip(0)], steady, cuts


def measure(
    parts: Parts, frames: Iterable[tuple[Frame, float | None]], stills: bool, held: Tracker | None
) -> Track:
    """Between `stills`, every change of light is followed. A `held` tracker's light is kept."""
    scout = Tracker(parts, is_live=False)
    scout.locks_when_settled = False
    survey = Survey(parts.seconds, scout.smoother.memory)
    if held:
        scout.lock(held.light)
        scout.contrast = held.contrast
    elif parts.light_source is LightSource.ESTIMATED:
        scout.smoother = survey

    rows = []
    levels = []
    grades = []
    for frame, timestamp in frames:
        pixels = parts.reader.view(frame)
        scout.take(parts, pixels, time_of(frame, timestamp))
        state = scout.state(parts)
        removal = scout.removal(parts)
        limit = scout.greatest_cast
        rows.append(
            (removal.light, state.time, removal.contrast, state.confidence, limit, survey.count)
        )
        levels.append(fingerprint.levels_of(pixels))
        grades.append(removal.grade)
    if not rows:
        raise StreamccError("there is no frame to measure")

    table = np.array(rows).T
    lights = table[0]
    times, contrasts, confidences, limits, counts = table[1:].real
    cuts = [0]
    if survey.count:
        lights, contrasts, cuts = _with_hindsight(survey, counts.astype(int) - 1, contrasts, stills)
        lights *= np.minimum(limits / np.maximum(np.abs(lights), 1e-12), 1)
    mark = fingerprint.of_clip(np.array(levels))
    return Track(times, lights, contrasts, confidences, grades, cuts, mark, pixels.encoding)
