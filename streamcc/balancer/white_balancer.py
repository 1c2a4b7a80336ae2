"""The public front of a balancer's parts."""

from __future__ import annotations

import copy
import threading
from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from streamcc.balancer import changes, saved
from streamcc.balancer.plan import Plan
from streamcc.balancer.state import State
from streamcc.balancer.tracker import Tracker
from streamcc.color.spaces import to_log_chroma
from streamcc.correction import tone
from streamcc.estimators.manual import checked_rgb
from streamcc.frame.reader import F, Frame, time_of
from streamcc.settings.balancing import Balancing
from streamcc.settings.declaration import check_names, declared, keywords_of
from streamcc.smoothing import two_pass

_SETTINGS = declared(Balancing)


class WhiteBalancer:
    """Corrects the frames of one stream, in order. Each keyword is also an attribute."""

    @keywords_of(Balancing)
    def __init__(self, **settings: Any) -> None:
        check_names(_SETTINGS, settings)
        self._plan, self._mutex = Plan(Balancing(**settings)), threading.RLock()
        self._tracker = Tracker(self._plan)

    @keywords_of(Balancing)
    def configure(self, **settings: Any) -> None:
        """Change settings from any thread, and keep the light. A bad one changes nothing."""
        with self._mutex:
            plan = changes.replanned(self._plan, settings)
            changes.carry_over(self._tracker, self._plan, plan, settings)
            self._plan = plan

    def __getattr__(self, name: str) -> Any:
        if name not in _SETTINGS:
            raise AttributeError(f"a WhiteBalancer has no attribute {name!r}")
        return getattr(self._plan.settings, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _SETTINGS and "_tracker" in vars(self) and name not in vars(self):
            self.configure(**{name: value})
        else:
            super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, object]:
        with self._mutex:
            plan, tracker = Plan(self._plan.settings, self._plan), copy.deepcopy(self._tracker)
            return vars(self) | {"_mutex": None, "_plan": plan, "_tracker": tracker}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _mutex=threading.RLock())

    def reset(self) -> None:
        """Forget every frame seen, and unlock."""
        with self._mutex:
            self._tracker = Tracker(self._plan)

    @property
    def state(self) -> State:
        """The light being removed now, and how it was found."""
        with self._mutex:
            return self._tracker.state(self._plan)

    def process(
        self,
        frame: F,
        timestamp: float | None = None,
        *,
        out: F | None = None,
        camera_gains: ArrayLike | None = None,
    ) -> F:
        """The corrected frame. Without a `timestamp` in seconds, arrays count as 30 a second.

        `camera_gains` are the R, G, B gains that it was shot with, if you drive the camera's own.
        """
        gains = None if camera_gains is None else checked_rgb("camera_gains", camera_gains)
        with self._mutex:
            plan = self._plan
            pixels = plan.reader.view(frame)
            if out is not None:
                plan.reader.check_out(frame, out)
            self._tracker.take(plan, pixels, time_of(frame, timestamp), gains)
            corrector = self._tracker.corrector(plan, pixels, gains)
        return plan.reader.write(frame, pixels, corrector, out, int(plan.settings.threads))

    def survey(self, frames: Iterable[tuple[Frame, float | None]], stills: bool) -> list[int]:
        """For `Pipeline`: the first of two passes. Returns the first frame of each shot."""
        plan, scout = self._plan, Tracker(self._plan)
        if plan.estimator is None or plan.is_manual or self._tracker.locked:
            return [0]
        scout.smoother = survey = two_pass.Survey(plan.seconds, scout.smoother.memory)
        scout.locks_when_settled = False
        for frame, timestamp in frames:
            scout.take(plan, plan.reader.view(frame), time_of(frame, timestamp))
        self._tracker.smoother = two_pass.Replay(survey.lights(stills))
        return survey.cuts()

    def lock(self, illuminant: ArrayLike | None = None) -> None:
        """Hold the present correction, or remove this light (linear R, G, B) from now on."""
        rgb = None if illuminant is None else checked_rgb("an illuminant", illuminant)
        with self._mutex:
            self._tracker.lock(None if rgb is None else to_log_chroma(rgb))

    def unlock(self) -> None:
        """Follow the light again."""
        with self._mutex:
            self._tracker.unlock(self._plan)

    def save_state(self) -> dict[str, Any]:
        """The state as plain data, fit for JSON."""
        with self._mutex:
            t = self._tracker
            return saved.dump(saved.Saved(t.smoother.memory, t.locked, t.clipped, t.tone_offsets))

    def restore_state(self, state: dict[str, Any]) -> None:
        """Go on from a state that `save_state` returned, in this or an earlier release."""
        memory, locked, clipped, offsets = saved.load(state, tone.INTERVALS)
        with self._mutex:
            t = self._tracker
            t.resume(self._plan, memory)
            t.locked, t.clipped = locked, clipped
            t.tone_offsets = offsets if locked or self._plan.settings.tone_balance else None
