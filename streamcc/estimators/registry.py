"""From a name such as `pca:percent=5`, or the user's own object, to an estimator."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from streamcc.core.errors import UsageError, check_choice
from streamcc.core.frame.thumbnail import Thumbnail
from streamcc.core.settings.names import ESTIMATORS, UNDERWATER
from streamcc.estimators.base import Estimate, Estimator, usable
from streamcc.estimators.classical.block import Block
from streamcc.estimators.classical.gray_edge import GrayEdge
from streamcc.estimators.classical.gray_world import GrayWorld
from streamcc.estimators.classical.pca import Pca
from streamcc.estimators.classical.planck import Planck
from streamcc.estimators.classical.shades_of_gray import ShadesOfGray
from streamcc.estimators.classical.underwater import Underwater
from streamcc.estimators.classical.white_patch import WhitePatch
from streamcc.estimators.learned.auto import Auto

EstimatorLike = str | Estimator | Callable[[Thumbnail], object]

_KINDS: tuple[Any, ...] = (Auto, Pca, Planck, Block, GrayWorld, WhitePatch, ShadesOfGray, GrayEdge)
_BY_NAME = dict(zip(ESTIMATORS, _KINDS, strict=True)) | {UNDERWATER: Underwater}


@dataclasses.dataclass(frozen=True)
class _Guarded:
    """Keeps a user's estimator from poisoning the state."""

    function: Callable[[Thumbnail], object]

    def estimate(self, thumbnail: Thumbnail) -> Estimate:
        answer = self.function(thumbnail)
        try:
            light = np.array(getattr(answer, "illuminant", answer), float).reshape(3)
            return usable(light, float(getattr(answer, "confidence", 1.0)))
        except (TypeError, ValueError):
            raise UsageError(
                f"an estimator returns an Estimate or three numbers, not {answer!r:.60}"
            ) from None


def create(estimator: EstimatorLike) -> Estimator:
    """The estimator that `estimator=` or `--estimator` stands for."""
    if not isinstance(estimator, str):
        function = getattr(estimator, "estimate", estimator)
        if not callable(function):
            raise UsageError(
                "an estimator is a name, a function or has a method estimate(thumbnail)"
            )
        return _Guarded(function)
    name, _, settings = (part.strip() for part in estimator.partition(":"))
    check_choice("estimator", name, _BY_NAME)
    defaults = {field.name: field.default for field in dataclasses.fields(_BY_NAME[name])}
    if settings and not defaults:
        raise UsageError(f"{name} has no parameters")
    values: dict[str, Any] = {}
    for setting in filter(None, settings.split(",")):
        key, _, text = (part.strip() for part in setting.partition("="))
        check_choice(f"parameter of {name}", key, defaults)
        try:
            values[key] = text if isinstance(defaults[key], str) else float(text)
        except ValueError:
            raise UsageError(f"{key} takes a number, as in {name}:{key}={defaults[key]}") from None
    built: Estimator = _BY_NAME[name](**values)
    return built
