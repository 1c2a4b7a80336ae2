"""A run's settings as a config that `--config` reads."""

import json
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from streamcc.balancer.state import State
from streamcc.balancer.white_balancer import WhiteBalancer
from streamcc.core.settings.balancing import Balancing, overridden
from streamcc.core.settings.names import KELVIN_RANGE, TINT_LIMIT, UNDERWATER
from streamcc.core.settings.options import Options

_GROUPS = ("estimating", "following", "fixed", "capture", "waiting", "space", "yuv")


def as_temperature(state: State) -> dict[str, object]:
    """The light as the settings `kelvin` and `tint`, as near as their ranges allow."""
    kelvin = np.clip(state.kelvin, *KELVIN_RANGE)
    tint = np.clip(state.tint, -TINT_LIMIT, TINT_LIMIT)
    return {"kelvin": round(float(kelvin)), "tint": round(float(tint), 1)}


def as_camera_model(balancer: WhiteBalancer) -> dict[str, Any]:
    """The settings under which a light that is set by hand gives the colours of now."""
    if not balancer.contrast:
        return {}
    return {"adaptation": "camera", "camera_contrast": round(balancer.contrast, 3)}


def config(balancer: WhiteBalancer, options: Options, profile: Path | None) -> str:
    """Whatever differs from the defaults. A locked light becomes fixed gains."""
    values = {
        field.name: value
        for model, owner in ((Balancing, balancer), (Options, options))
        for field in fields(model)
        if field.metadata["setting"].group in _GROUPS
        and (value := getattr(owner, field.name)) is not None
        and not (np.isscalar(value) and value == field.default)
    }
    if not isinstance(values.get("estimator"), str):  # a program's own has no name
        values.pop("estimator", None)
    if profile:
        values["profile"] = profile.name
    if (state := balancer.state).locked and values.get("estimator") != UNDERWATER:
        values = overridden(values, {"gains": state.gains.round(5)}) | as_camera_model(balancer)
    # JSON's text, numbers and lists are also TOML's.
    texts = {k: json.dumps(np.asarray(v).tolist(), ensure_ascii=False) for k, v in values.items()}
    lines = [f"{name.replace('_', '-')} = {text}\n" for name, text in texts.items()]
    return "# For `streamcc run --config`.\n" + "".join(lines)
