"""The light in one picture."""

from typing import Any

import numpy as np

from streamcc.balancer.plan import Plan
from streamcc.estimators import registry
from streamcc.estimators.base import Estimate, no_evidence
from streamcc.frame.reader import Frame
from streamcc.settings.balancing import Balancing
from streamcc.settings.declaration import check_names, declared, signature

_KEYWORDS = [name for name, s in declared(Balancing).items() if s.group == "frame"] + ["region"]


def estimate_illuminant(
    image: Frame, estimator: registry.EstimatorLike = "auto", **keywords: Any
) -> Estimate:
    """The light in one picture. The keywords are `region` and those that describe a frame."""
    check_names(_KEYWORDS, keywords)
    if isinstance(image, np.ndarray) and image.dtype == np.float64:
        with np.errstate(over="ignore"):
            image = image.astype(np.float32)
    plan = Plan(Balancing(**keywords))
    chosen, pixels = registry.create(estimator), plan.reader.view(image)
    return chosen.estimate(plan.sample(pixels)) if pixels.layout.color else no_evidence()


vars(estimate_illuminant)["__signature__"] = signature(estimate_illuminant, Balancing, _KEYWORDS)
