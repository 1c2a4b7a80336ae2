"""Joins an estimator, a smoother and the corrector."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from streamcc.color.spaces import DEGREE, SRGB_TO_XYZ, Array, from_log_chroma, to_log_chroma
from streamcc.color.temperature import xyz_to_kelvin
from streamcc.correction import tone
from streamcc.correction.profile import Profile
from streamcc.correction.recipe import Recipe
from streamcc.errors import UsageError, check_choice, check_range
from streamcc.estimators import manual, registry
from streamcc.estimators.auto import Auto
from streamcc.estimators.base import Estimate, no_evidence
from streamcc.frame import thumbnail as thumbnails
from streamcc.frame.reader import Frame, Reader, checked_mask, checked_region, is_video
from streamcc.frame.thumbnail import Thumbnail
from streamcc.names import SMOOTHERS
from streamcc.smoothing import saved, scene, two_pass
from streamcc.smoothing.clock import Clock
from streamcc.smoothing.smoothers import Adaptive, Exponential, Memory, approach

if TYPE_CHECKING:
    import av

F = TypeVar("F", Array, "av.VideoFrame")

_NETWORK_SECONDS = 0.2  # between runs of `auto` while nothing happens


@dataclass(frozen=True, eq=False)
class State:
    """A balancer after one frame. Lights are linear R, G, B of length 1."""

    illuminant: Array
    """The light being removed."""
    raw: Array
    """The latest estimate, before smoothing."""
    confidence: float
    """The latest estimate's, from 0 to 1."""
    time: float
    locked: bool
    settled: bool
    _to_xyz: Array = field(repr=False)

    @cached_property
    def _temperature(self) -> tuple[float, float]:
        return xyz_to_kelvin(np.maximum(self._to_xyz @ self.illuminant, 1e-6))

    @property
    def kelvin(self) -> float:
        """The light's colour temperature as the frame shows it; neutral is about 6500."""
        return self._temperature[0]

    @property
    def tint(self) -> float:
        """1000 × the light's distance in uv from that temperature; positive is green."""
        return self._temperature[1]


class WhiteBalancer:
    """Corrects the frames of one stream, in order. `docs/reference.md` lists the keywords."""

    def __init__(
        self,
        *,
        estimator: registry.EstimatorLike | None = None,
        smoothing: float = 1.0,
        strength: float = 1.0,
        profile: Profile | str | os.PathLike[str] | None = None,
        order: str = "bgr",
        transfer: str | None = None,
        to_xyz: ArrayLike | None = None,
        white_level: float | None = None,
        adaptation: str = "gains",
        smoother: str = "adaptive",
        kelvin: float | None = None,
        tint: float | None = None,
        gains: Sequence[float] | None = None,
        gray_region: Sequence[int] | None = None,
        region: Sequence[int] | None = None,
        mask: ArrayLike | None = None,
        tone_balance: bool = False,
        once: bool = False,
        threads: int = 1,
    ) -> None:
        check_range("smoothing", smoothing, 0)
        check_range("threads", threads, 1, 256)
        check_choice("smoother", smoother, SMOOTHERS)
        if profile is not None and not isinstance(profile, Profile):
            profile = Profile.load(profile)
        if profile and profile.transfer != "srgb":
            transfer = transfer or profile.transfer
        self._recipe = Recipe(strength, profile, adaptation)
        self._reader = Reader(order, transfer, to_xyz, white_level)
        self._region, self._mask = checked_region("region", region), checked_mask(mask)
        chosen = manual.choose(estimator, kelvin, tint, gains, gray_region)
        if gray_region is not None:
            self._region = checked_region("gray_region", gray_region)
        if chosen is None and not (profile or tone_balance):
            chosen = "auto"
        self._manual = isinstance(chosen, manual.Manual)
        self._is_custom = not (self._manual or isinstance(chosen, str | None))
        self._estimator = None if chosen is None else registry.create(chosen)
        self._seconds = 0.0 if self._manual and gray_region is None else float(smoothing)
        self._tone_seconds = float(smoothing) if tone_balance else None
        self._smoother_kind = (
            Adaptive if smoother == "adaptive" and not self._manual else Exponential
        )
        self._once, self._threads, self._mutex = once, int(threads), threading.RLock()
        self.reset()

    def reset(self) -> None:
        """Forget every frame seen, and unlock."""
        with self._mutex:
            self._smoother = self._smoother_kind(self._seconds)
            self._smoother.memory = Memory(self._recipe.resting, self._recipe.resting)
            self._clock, self._estimated_at, self._estimate = Clock(), -1, no_evidence()
            self._locked, self._lock_when_settled = False, self._once
            self._tone: Array | None = None
            self._clipped, self._to_xyz = True, SRGB_TO_XYZ

    @property
    def state(self) -> State:
        """The light being removed now, and how it was found."""
        with self._mutex:
            memory, raw = self._smoother.memory, self._estimate
            settled = memory.settled or self._locked or self._estimator is None
            light, time = from_log_chroma(memory.light), self._clock.time
            return State(
                light, raw.illuminant, raw.confidence, time, self._locked, settled, self._to_xyz
            )

    def process(self, frame: F, timestamp: float | None = None, *, out: F | None = None) -> F:
        """The corrected frame. Without a `timestamp` in seconds, arrays count as 30 a second."""
        pixels = self._reader.view(frame)
        if out is not None:
            self._reader.check_out(frame, out)
        with self._mutex:
            watching = not self._locked and (self._estimator or self._tone_seconds is not None)
            unbounded = pixels.layout.dtype == "f4" and pixels.encoding.transfer == "linear"
            thumbnail = None
            if watching or (unbounded and self._clipped):
                thumbnail = thumbnails.sample(pixels, self._region, self._mask)
                self._clipped &= thumbnail.scale <= 1
            elapsed, self._to_xyz = (
                self._clock.tick(_time_of(frame, timestamp)),
                pixels.encoding.to_xyz,
            )
            if watching and thumbnail:
                self._watch(thumbnail, elapsed)
            light, clipped = self._smoother.memory.light, self._clipped or not unbounded
            corrector = self._recipe.corrector(light, self._tone, clipped, pixels)
        result: F = self._reader.write(frame, pixels, corrector, out, self._threads)
        return result

    def _watch(self, thumbnail: Thumbnail, elapsed: float) -> None:
        def ask(urgent: bool) -> Estimate:
            turn = int(self._clock.total / min(_NETWORK_SECONDS, self._seconds / 5 + 1e-9) + 0.01)
            due = urgent or turn != self._estimated_at or not isinstance(self._estimator, Auto)
            if self._estimator and (due or not self._estimate.confidence):
                self._estimate, self._estimated_at = self._estimator.estimate(thumbnail), turn
            return self._estimate

        event = self._smoother.update(thumbnail, elapsed, ask) if self._estimator else scene.Event()
        if self._tone_seconds is not None:
            offsets = self._recipe.tone_offsets(thumbnail, self._smoother.memory.light)
            if offsets is not None and (self._tone is None or event.cut or event.returned):
                self._tone = offsets
            elif offsets is not None and self._tone is not None and not event.disturbed:
                self._tone = self._tone + (offsets - self._tone) * approach(
                    elapsed, self._tone_seconds
                )
        if self._lock_when_settled and self.state.settled:
            self.lock()

    def _survey(self, frames: Iterable[tuple[Frame, float | None]], stills: bool) -> None:
        """The first of two passes. Between `stills`, every shift is flicker, however small."""
        if self._estimator is None or self._manual or self._locked:
            return
        survey, clock = two_pass.Survey(0.02 * DEGREE if stills else scene.LIGHT_THRESHOLD), Clock()
        for frame, timestamp in frames:
            thumbnail = thumbnails.sample(self._reader.view(frame), self._region, self._mask)
            survey.add(
                thumbnail,
                clock.tick(_time_of(frame, timestamp)),
                self._estimator.estimate(thumbnail),
            )
        self._smoother = two_pass.Replay(survey.lights(self._seconds))

    def lock(self, illuminant: ArrayLike | None = None) -> None:
        """Hold the present correction, or remove this light (linear R, G, B) from now on."""
        with self._mutex:
            memory = self._smoother.memory
            if illuminant is not None:
                light = to_log_chroma(manual.checked_rgb("an illuminant", illuminant))
                memory.light, memory.target, memory.trust = light, light, 1.0
            # With nothing to hold yet, hold the first light that is found.
            self._locked = bool(memory.trust) or self._clock.ticks > 0
            self._lock_when_settled = not self._locked

    def unlock(self) -> None:
        """Follow the light again."""
        with self._mutex:
            if self._locked:
                self._resume(self._smoother.memory)
            self._locked = self._lock_when_settled = False

    def _resume(self, memory: Memory) -> None:
        self._smoother, self._estimated_at = self._smoother_kind(self._seconds), -1
        self._smoother.memory = memory

    def save_state(self) -> dict[str, Any]:
        """The state as plain data, fit for JSON."""
        with self._mutex:
            return saved.dump(
                saved.Saved(self._smoother.memory, self._locked, self._clipped, self._tone)
            )

    def restore_state(self, state: dict[str, Any]) -> None:
        """Go on from a state that `save_state` returned, in this or an earlier release."""
        memory, locked, clipped, offsets = saved.load(state, tone.INTERVALS)
        with self._mutex:
            self._resume(memory)
            self._locked, self._clipped = locked, clipped
            self._tone = offsets if locked or self._tone_seconds is not None else None


def _time_of(frame: Any, timestamp: float | None) -> float | None:
    if timestamp is None:
        return frame.time if is_video(frame) and frame.time_base else None
    try:
        if math.isfinite(timestamp):
            return float(timestamp)
    except TypeError:
        pass
    raise UsageError(f"a timestamp is a finite number of seconds, not {timestamp!r:.40}")


def estimate_illuminant(
    image: Frame,
    estimator: registry.EstimatorLike = "auto",
    *,
    order: str = "bgr",
    transfer: str | None = None,
    to_xyz: ArrayLike | None = None,
    white_level: float | None = None,
    region: Sequence[int] | None = None,
    mask: ArrayLike | None = None,
) -> Estimate:
    """The light in one picture."""
    if isinstance(image, np.ndarray) and image.dtype == np.float64:
        with np.errstate(over="ignore"):
            image = image.astype(np.float32)
    pixels = Reader(order, transfer, to_xyz, white_level).view(image)
    thumbnail = thumbnails.sample(pixels, checked_region("region", region), checked_mask(mask))
    return registry.create(estimator).estimate(thumbnail)
