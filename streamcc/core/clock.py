"""Elapsed time from timestamps that may be missing, repeated or start again."""


class Clock:
    """`time` is the last timestamp; `total` never runs backward."""

    def __init__(self) -> None:
        self.time = 0.0
        self.total = 0.0
        self.ticks = 0
        self.step = 1 / 30  # the usual seconds between frames

    def tick(self, timestamp: float | None) -> float:
        """Seconds since the frame before."""
        usual = self.step if self.ticks else 0.0
        timestamp = self.time + usual if timestamp is None else timestamp
        elapsed = timestamp - self.time if self.ticks and timestamp >= self.time else usual
        if 0 < elapsed < 1:
            self.step = elapsed
        self.time = timestamp
        self.total = self.total + elapsed
        self.ticks = self.ticks + 1
        return elapsed
