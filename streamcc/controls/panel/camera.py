"""One camera as the panel shows and drives it."""

import io
import logging
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from streamcc.balancer.parts import LightSource
from streamcc.balancer.state import State
from streamcc.balancer.white_balancer import WhiteBalancer
from streamcc.calibration.calibrate import calibrate
from streamcc.calibration.capture import NoChartError
from streamcc.controls.actions import Actions, new_path
from streamcc.controls.panel import saving
from streamcc.core.color.spaces import within_gain_limit
from streamcc.core.errors import StreamccError, UsageError, check_choice
from streamcc.core.settings.names import KELVIN_RANGE, TINT_LIMIT
from streamcc.core.settings.options import Options
from streamcc.formats.output import write_text
from streamcc.sinks.base import Result
from streamcc.sinks.preview import screen
from streamcc.sources.base import Source

log = logging.getLogger(__name__)

CONTROLS = ("kelvin", "tint", "strength", "smoothing")
_LIMIT = 960, 720  # of the picture
_HISTORY_SECONDS = 60
_SAMPLE_SECONDS = 0.5
_SILENT_SECONDS = 1.5  # beyond the time of two frames


def _light(state: State) -> dict[str, float]:
    return {"kelvin": state.kelvin, "tint": state.tint, "confidence": float(state.confidence)}


class PanelCamera(Actions):
    """The preview's actions, and those that need more than a key."""

    def __init__(
        self, balancer: WhiteBalancer, source: Source, options: Options, dropped: Callable[[], int]
    ) -> None:
        super().__init__(balancer)
        self._source = source
        self._options = options
        self._dropped = dropped
        self._estimator = balancer.estimator or "auto"
        self._own_model = {
            name: getattr(balancer, name) for name in ("adaptation", "camera_contrast")
        }
        self._frames = 0
        self._taken_at = time.monotonic()
        self._jpeg = (-1, b"")
        self._profile_path: Path | None = None
        # When, the frames and drops so far, and the state.
        self._samples: deque[tuple[float, int, int, State]] = deque(
            maxlen=int(_HISTORY_SECONDS / _SAMPLE_SECONDS) + 1
        )

    def take(self, result: Result) -> None:
        """The next frame."""
        self.latest = result
        self._frames += 1
        self._taken_at = now = time.monotonic()
        if not self._samples or now >= self._samples[-1][0] + _SAMPLE_SECONDS:
            self._samples.append((now, self._frames, self._dropped(), result.state))

    def history(self) -> list[dict[str, float]]:
        """The last minute, oldest first."""
        now = time.monotonic()
        samples = self._samples.copy()
        return [
            {"age": now - t, "fps": (n - n0) / (t - t0), "dropped": d - d0, **_light(state)}
            for (t0, n0, d0, _), (t, n, d, state) in zip(samples, list(samples)[1:], strict=False)
            if now - t <= _HISTORY_SECONDS
        ]

    def _silence(self, now: float) -> str | None:
        """A pipe or a program's own frames can stop without any error."""
        seconds = now - self._taken_at
        is_silent = seconds > _SILENT_SECONDS + 2 / self._source.rate
        return f"no frame for {seconds:.0f} s" if is_silent else None

    def state(self) -> dict[str, Any]:
        """The fields of `State`, the settings, and how the run is going."""
        balancer = self.balancer
        now = time.monotonic()
        state = balancer.state
        recent = [s for s in self._samples.copy() if now - s[0] < 3]
        span = recent[-1][0] - recent[0][0] if recent else 0
        is_fixed_profile = balancer.light_source is LightSource.NONE and balancer.profile
        mode = "profile" if is_fixed_profile else "auto"
        return {
            "illuminant": state.illuminant.tolist(),
            "gains": state.gains.tolist(),
            "raw": state.raw.tolist(),
            **_light(state),
            "time": state.time,
            "locked": bool(state.locked),
            "settled": bool(state.settled),
            "mode": "manual" if balancer.light_source is LightSource.STATED else mode,
            "settings": {name: getattr(balancer, name) for name in CONTROLS},
            "frames": self._frames,
            "fps": (recent[-1][1] - recent[0][1]) / span if span else 0.0,
            "dropped": self._dropped(),
            "trouble": self._source.trouble or self._silence(now),
        }

    def jpeg(self) -> bytes:
        """The newest frame, before and after, side by side."""
        number = self._frames
        result = self.shown()
        if self._jpeg[0] != number:
            halves = [screen.upright(result, self._source, _LIMIT, b) for b in (True, False)]
            Image.fromarray(np.hstack(halves)).save(file := io.BytesIO(), "JPEG", quality=85)
            self._jpeg = number, file.getvalue()
        return self._jpeg[1]

    def settings(self, /, **values: Any) -> None:
        """Change some of `CONTROLS`. A temperature or a tint alone keeps the other as it is."""
        for name, value in values.items():
            check_choice("setting", name, CONTROLS)
            if isinstance(value, bool):
                raise UsageError(f"{name} is a number, not {value!r}")
        if values.keys() & {"kelvin", "tint"} and None not in values.values():
            values = saving.as_temperature(self.balancer.state) | values
            values |= saving.as_camera_model(self.balancer)
        self.balancer.configure(**values)

    def auto(self) -> None:
        """Follow the light."""
        self.balancer.configure(estimator=self._estimator, **self._own_model)
        self.unlock()

    def manual(self) -> None:
        """Take the present light as the temperature and tint."""
        state = self.balancer.state
        low, high = KELVIN_RANGE
        if low < state.kelvin < high and abs(state.tint) < TINT_LIMIT:
            self.settings(**saving.as_temperature(state))
        else:  # no temperature is so blue, or so green
            gains = (1 / within_gain_limit(state.illuminant)).round(5).tolist()
            self.balancer.configure(gains=gains, **saving.as_camera_model(self.balancer))

    def calibrate(self) -> dict[str, Any]:
        """Fit a profile to the chart in view, save it, and use it."""
        balancer = self.balancer
        try:
            found = calibrate(self.seen(), transfer=balancer.transfer)
        except NoChartError:  # its own advice is a flag, which cannot be given from here
            raise StreamccError(NoChartError.PROBLEM) from None
        found.profile.save(path := new_path(".json").absolute())
        log.info("saved %s", path)
        balancer.configure(
            profile=found.profile,
            estimator=None,
            kelvin=None,
            tint=None,
            gains=None,
            gray_region=None,
            **self._own_model,
        )
        self.unlock()
        self._profile_path = path
        report = {"verdict": found.verdict, "warnings": found.warnings}
        return {"path": str(path), "delta_e": found.delta_e["after"], **report}

    def save(self) -> dict[str, str]:
        """Write the settings as a config, with any profile beside it."""
        path = new_path(".toml").absolute()
        if self.balancer.profile and not self._profile_path:
            self.balancer.profile.save(path.with_suffix(".json"))
            self._profile_path = path.with_suffix(".json")
        text = saving.config(self.balancer, self._options, self._profile_path)
        write_text(path, text, overwrite=False)
        log.info("saved %s", path)
        return {"path": str(path), "config": text}
