"""SMPTE timecode."""

import re
from dataclasses import dataclass
from fractions import Fraction

_FORM = re.compile(r"(\d\d):([0-5]\d):([0-5]\d)([:;.])(\d{2,3})")
_DAY_SECONDS = 24 * 3600


@dataclass(frozen=True)
class Timecode:
    """How a clip's frames are labelled. Drop-frame code skips labels, to keep up with the clock."""

    rate: Fraction
    first: int = 0  # frames from midnight to the clip's first
    drops: bool = False

    @classmethod
    def starting(cls, label: str | None, rate: Fraction) -> "Timecode":
        """For a clip whose first frame has this label; from zero, if that is no timecode."""
        match = _FORM.fullmatch(label or "")
        if not match:
            return cls(rate)
        hours, minutes, seconds, frames = map(int, match.group(1, 2, 3, 5))
        plain = cls(rate, 0, match[4] != ":" and round(rate) % 30 == 0)
        minutes += 60 * hours
        skipped = plain._dropped * (minutes - minutes // 10)
        return cls(rate, (60 * minutes + seconds) * plain._base + frames - skipped, plain.drops)

    @property
    def _base(self) -> int:
        return max(round(self.rate), 1)

    @property
    def _dropped(self) -> int:
        """Labels that each minute lacks, but every tenth."""
        return self._base // 15 if self.drops else 0

    def label(self, seconds: float) -> str:
        """For the frame so long after the first."""
        number = self.first + round(seconds * self.rate)
        minute_frames = 60 * self._base - self._dropped
        tens, within = divmod(number, 10 * minute_frames + self._dropped)
        number += self._dropped * (9 * tens + max(within - self._dropped, 0) // minute_frames)
        whole_seconds, frames = divmod(number, self._base)
        minutes, second = divmod(whole_seconds % _DAY_SECONDS, 60)
        hour, minute = divmod(minutes, 60)
        return f"{hour:02}:{minute:02}:{second:02}{';' if self.drops else ':'}{frames:02}"
