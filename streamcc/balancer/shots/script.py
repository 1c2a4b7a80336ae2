"""What to remove from each frame of a clip, decided before the first is corrected."""

from dataclasses import dataclass

import numpy as np

from streamcc.core.color.spaces import Array
from streamcc.correction.grade import Grade
from streamcc.correction.maps.gain_map import GainMap
from streamcc.correction.recipe import Removal


@dataclass
class Script:
    """Each field has one item for each frame. Frames may be asked for in any order."""

    times: Array  # seconds
    lights: Array  # log chroma
    contrasts: Array
    warmths: Array
    grades: list[Grade | None]
    gain_maps: list[GainMap | None]  # of gray spots
    is_off: Array
    is_cut: Array
    _next: int = 0

    @classmethod
    def fixed(cls, removal: Removal) -> "Script":
        """The same for every frame."""
        light, contrast, warmth, is_off = (
            np.array([value])
            for value in (removal.light, removal.contrast, removal.warmth, removal.is_off)
        )
        grades = [removal.grade]
        gain_maps = [removal.gain_map]
        is_cut = np.zeros(1, bool)
        return cls(np.zeros(1), light, contrast, warmth, grades, gain_maps, is_off, is_cut)

    def removal(self, index: int) -> Removal:
        """For the frame of this number."""
        return Removal(
            complex(self.lights[index]),
            float(self.contrasts[index]),
            warmth=float(self.warmths[index]),
            grade=self.grades[index],
            is_off=bool(self.is_off[index]),
            gain_map=self.gain_maps[index],
        )

    def cue(self, time: float) -> tuple[Removal, bool]:
        """For the frame at this time, and whether it begins a shot."""
        index = self._index_at(time)
        self._next = index + 1
        return self.removal(index), bool(self.is_cut[index])

    def _index_at(self, time: float) -> int:
        """A clock may stand still or start again, so the frames to come are tried first."""
        ahead = self.times[self._next :]
        if len(ahead) and ahead[0] == time:
            return self._next
        if len(same := np.flatnonzero(ahead == time)):
            return self._next + int(same[0])
        earlier = np.flatnonzero(self.times <= time)  # one that is still on show
        return int(earlier[-1]) if len(earlier) else 0
