"""When to run the estimator."""

from streamcc.balancer.plan import Plan
from streamcc.estimators.auto import Auto
from streamcc.estimators.base import Estimate, no_evidence
from streamcc.frame.thumbnail import Thumbnail

_NETWORK_SECONDS = 0.2  # between runs of `auto` while nothing happens


class Schedule:
    """The network is too slow for every frame, so its `latest` answer stands in between."""

    def __init__(self) -> None:
        self.latest, self.turn = no_evidence(), -1

    def ask(self, plan: Plan, thumbnail: Thumbnail, seconds: float, urgent: bool) -> Estimate:
        """The estimate for a frame at this time."""
        turn = int(seconds / min(_NETWORK_SECONDS, plan.seconds / 5 + 1e-9) + 0.01)
        due = urgent or turn != self.turn or not isinstance(plan.estimator, Auto)
        if plan.estimator and (due or not self.latest.confidence):
            self.latest, self.turn = plan.estimator.estimate(thumbnail), turn
        return self.latest
