"""When to run the estimator, and what its answer is worth."""

from streamcc.balancer.plan import Plan
from streamcc.color.spaces import to_log_chroma
from streamcc.estimators import auto
from streamcc.estimators.base import no_evidence
from streamcc.estimators.reading import Reading, variance_of
from streamcc.frame.thumbnail import Thumbnail

_NETWORK_SECONDS = 0.2  # between runs of `auto` while nothing happens


class Schedule:
    """The network is too slow for every frame. `latest` is the last answer of any estimator."""

    def __init__(self) -> None:
        self.latest, self.turn = no_evidence(), -1

    def ask(self, plan: Plan, thumbnail: Thumbnail, seconds: float, urgent: bool) -> Reading | None:
        """A new reading for a frame at this time, if one is due and there is any evidence."""
        if isinstance(plan.estimator, auto.Auto):
            turn = int(seconds / min(_NETWORK_SECONDS, plan.seconds / 5 + 1e-9) + 0.01)
            if not urgent and turn == self.turn and self.latest.confidence:
                return None
            raw, self.turn = plan.estimator.measure(thumbnail), turn
            self.latest, light = auto.judged(raw), to_log_chroma(raw.illuminant)
            if not raw.confidence:
                return None
            reading = Reading(light, variance_of(raw.confidence), True)
            return plan.known_lights.sharpened(reading) if plan.known_lights else reading
        if plan.estimator:
            self.latest = plan.estimator.estimate(thumbnail)
        light, confidence = to_log_chroma(self.latest.illuminant), self.latest.confidence
        if plan.is_built_in and (confidence or light):
            # The user asked for this method, so it is obeyed. It errs by 4° to 8°.
            return Reading(light, variance_of(0.2 + 0.3 * confidence))
        return Reading(light, variance_of(confidence)) if confidence else None
