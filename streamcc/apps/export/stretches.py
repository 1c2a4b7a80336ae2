"""A clip as stretches of one fixed correction, which is all that an editor can apply."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamcc.balancer.shots.director import usual_light
from streamcc.balancer.shots.script import Script
from streamcc.core.color.spaces import DEGREE
from streamcc.correction.recipe import Removal

_SWITCH = 3 * DEGREE  # from one frame to the next: a lamp, which needs a table of its own
_SHORTEST_SECONDS = 0.25  # a lamp may take a few frames to come on, and is still one switch


class Stretch(NamedTuple):
    """A shot, or a part of one between two switches of the light."""

    frames: range
    removal: Removal
    drift_degrees: float  # the furthest that the light strays from the fixed one

    @property
    def middle(self) -> int:
        """The frame that stands for it."""
        return self.frames[len(self.frames) // 2]


def _firsts(script: Script, frames: range) -> list[int]:
    is_switch = np.abs(np.diff(script.lights, prepend=script.lights[0])) > _SWITCH
    firsts = [frames.start]
    for index in np.flatnonzero(script.is_cut | is_switch).tolist():
        if frames.start < index < frames.stop:
            is_apart = script.times[index] - script.times[firsts[-1]] >= _SHORTEST_SECONDS
            firsts += [index] if script.is_cut[index] or is_apart else []
    return firsts


def stretches(script: Script, frames: range) -> list[Stretch]:
    """Those of these frames."""
    result = []
    for first, end in pairwise([*_firsts(script, frames), frames.stop]):
        lights = script.lights[first:end]
        light = usual_light(lights)
        removal = script.removal((first + end) // 2)._replace(light=light)
        drift = float(np.abs(lights - light).max() / DEGREE)
        result.append(Stretch(range(first, end), removal, drift))
    return result
