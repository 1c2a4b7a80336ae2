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
            illuminant = getattr(answer, "illuminant", answer)
            light_rgb = np.array(illuminant, float).reshape(3)
            confidence = float(getattr(answer, "confidence", 1.0))
            return usable(light_rgb, confidence)
        except (TypeError, ValueError):
            raise UsageError(
                f"an estimator returns an Estimate or three numbers, not {answer!r:.60}"
            ) from None


def _split(text: str, separator: str) -> tuple[str, str]:
    before, _, after = text.partition(separator)
    return before.strip(), after.strip()


def _parameters(name: str, settings: str) -> dict[str, Any]:
    """From text such as `p=6,sigma=2`."""
    defaults = {field.name: field.default for field in dataclasses.fields(_BY_NAME[name])}
    if settings and not defaults:
        raise UsageError(f"{name} has no parameters")
    values: dict[str, Any] = {}
    for setting in settings.split(","):
        if not setting:
            continue
        key, text = _split(setting, "=")
        check_choice(f"parameter of {name}", key, defaults)
        try:
            values[key] = text if isinstance(defaults[key], str) else float(text)
        except ValueError:
            raise UsageError(f"{key} takes a number, as in {name}:{key}={defaults[key]}") from None
    return values


def create(estimator: EstimatorLike) -> Estimator:
    """The estimator that `estimator=` or `--estimator` stands for."""
    if isinstance(estimator, str):
        name, settings = _split(estimator, ":")
        check_choice("estimator", name, _BY_NAME)
        return _BY_NAME[name](**_parameters(name, settings))
    function = getattr(estimator, "estimate", estimator)
    if not callable(function):
        raise UsageError("an estimator is a name, a function or has a method estimate(thumbnail)")
    return _Guarded(function)
