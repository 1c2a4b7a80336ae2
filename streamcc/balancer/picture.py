"""The light in one picture."""

from typing import Any

import numpy as np

from streamcc.balancer.parts import Parts
from streamcc.core.frame.reader import Frame
from streamcc.core.settings.balancing import Balancing
from streamcc.core.settings.declaration import check_names, declared, signature
from streamcc.estimators import registry
from streamcc.estimators.base import Estimate, no_evidence

_KEYWORDS = [name for name, s in declared(Balancing).items() if s.group == "frame"] + ["region"]


def estimate_illuminant(
    image: Frame, estimator: registry.EstimatorLike = "auto", **keywords: Any
) -> Estimate:
    """The light in one picture. The keywords are `region` and those that describe a frame."""
    check_names(_KEYWORDS, keywords)
    if isinstance(image, np.ndarray) and image.dtype == np.float64:
        with np.errstate(over="ignore"):
            image = image.astype(np.float32)
    parts = Parts(Balancing(**keywords))
    chosen = registry.create(estimator)
    pixels = parts.reader.view(image)
    return chosen.estimate(parts.sample(pixels)) if pixels.layout.color else no_evidence()


vars(estimate_illuminant)["__signature__"] = signature(estimate_illuminant, Balancing, _KEYWORDS)
