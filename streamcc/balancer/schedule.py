"""When to run the estimator, and what its answer is worth."""

from streamcc.balancer.parts import Parts
from streamcc.core.color.spaces import to_log_chroma
from streamcc.core.frame.thumbnail import Thumbnail
from streamcc.estimators.base import no_evidence
from streamcc.estimators.learned import auto
from streamcc.estimators.reading import Reading, variance_of

_NETWORK_SECONDS = 0.2  # between runs of `auto` while nothing happens
_RESTING_TURNS = 2  # of those, while the smoother rests
NEVER = -_RESTING_TURNS  # as the turn of the last run


class Schedule:
    """The network is too slow for every frame. `latest` is the last answer of any estimator."""

    def __init__(self) -> None:
        self.latest = no_evidence()
        self.contrast: float | None = None  # as the network last measured it
        self.turn = NEVER
        self.is_resting = False  # frames are being spared, so the view has hardly changed

    def ask(
        self, parts: Parts, thumbnail: Thumbnail, seconds: float, urgent: bool
    ) -> Reading | None:
        """A new reading for a frame at this time, if one is due and there is any evidence."""
        if isinstance(parts.estimator, auto.Auto):
            turn = int(seconds / min(_NETWORK_SECONDS, parts.seconds / 5 + 1e-9) + 0.01)
            turns = _RESTING_TURNS if self.is_resting else 1
            if not urgent and 0 <= turn - self.turn < turns and self.latest.confidence:
                return None
            raw, self.contrast = parts.estimator.measure(thumbnail)
            self.turn = turn
            self.latest = auto.unless_right(raw)
            light = to_log_chroma(raw.illuminant)
            if not raw.confidence:
                return None
            reading = Reading(light, variance_of(raw.confidence), True)
            return parts.known_lights.sharpened(reading) if parts.known_lights else reading
        if parts.estimator:
            self.latest = parts.estimator.estimate(thumbnail)
        light = to_log_chroma(self.latest.illuminant)
        confidence = self.latest.confidence
        if parts.is_built_in and (confidence or light):
            # The user asked for this method, so it is obeyed. It errs by 4° to 8°.
            return Reading(light, variance_of(0.2 + 0.3 * confidence))
        return Reading(light, variance_of(confidence)) if confidence else None
