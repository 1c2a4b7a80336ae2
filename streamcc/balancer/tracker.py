"""All that a balancer remembers of its frames."""

import math
from functools import partial

from streamcc.balancer import colorless, tones
from streamcc.balancer.clock import Clock
from streamcc.balancer.plan import Plan
from streamcc.balancer.schedule import Schedule
from streamcc.balancer.state import State
from streamcc.color.spaces import SRGB_TO_XYZ, Array, from_log_chroma, to_log_chroma
from streamcc.correction.corrector import Chain
from streamcc.estimators.base import no_evidence
from streamcc.frame.pixels import Pixels
from streamcc.frame.thumbnail import Size, Thumbnail, without_gains
from streamcc.smoothing.filter import within
from streamcc.smoothing.odometer import Step
from streamcc.smoothing.smoothers import Adaptive, Exponential, Memory


def _is_unbounded(pixels: Pixels) -> bool:
    return pixels.layout.dtype == "f4" and pixels.encoding.transfer == "linear"


class Tracker:
    """Follows the light, unless it is locked. One thread at a time may use it."""

    def __init__(self, plan: Plan) -> None:
        self._clock, self._schedule, self._to_xyz = Clock(), Schedule(), SRGB_TO_XYZ
        self.locked, self.locks_when_settled = False, plan.settings.once
        self.clipped = True  # until float data is seen to run past white
        self.tone_offsets: Array | None = None
        self.first_size: Size | None = None  # of the frames that a region or mask was drawn on
        self.resume(plan, Memory(plan.recipe.resting))

    def resume(self, plan: Plan, memory: Memory) -> None:
        """Go on from what is known of the light, but not from any earlier view."""
        adaptive = plan.settings.smoother == "adaptive" and not plan.is_manual
        self.smoother = (Adaptive if adaptive else Exponential)(plan.seconds, memory)
        self._schedule.turn, self._greatest_cast = -1, math.inf

    @property
    def light(self) -> complex:
        """What is being removed."""
        return within(self.smoother.memory.light, 0j, self._greatest_cast)

    def state(self, plan: Plan) -> State:
        """The light after the last frame."""
        memory, raw = self.smoother.memory, self._schedule.latest
        settled = memory.settled or self.locked or plan.estimator is None
        light, time = from_log_chroma(self.light), self._clock.time
        return State(
            light, raw.illuminant, raw.confidence, time, self.locked, settled, self._to_xyz
        )

    def corrector(self, plan: Plan, pixels: Pixels, shot_gains: Array | None) -> Chain:
        """For the frame that was last taken in. It does only what the camera's gains left."""
        if not pixels.layout.color:
            return Chain([])
        shot = 0j if shot_gains is None else to_log_chroma(shot_gains)
        clipped = self.clipped or not _is_unbounded(pixels)
        return plan.recipe.corrector(self.light, shot, self.tone_offsets, clipped, pixels)

    def take(
        self, plan: Plan, pixels: Pixels, timestamp: float | None, shot_gains: Array | None = None
    ) -> None:
        """Take in the next frame."""
        watching = not self.locked and (plan.estimator or plan.settings.tone_balance)
        thumbnail = None
        if pixels.layout.color and (watching or (self.clipped and _is_unbounded(pixels))):
            thumbnail = plan.sample(pixels, self.first_size)
            if shot_gains is not None:
                thumbnail = without_gains(thumbnail, shot_gains)
            self.first_size = self.first_size or (pixels.width, pixels.height)
            self.clipped &= thumbnail.scale <= 1
        elapsed, self._to_xyz = self._clock.tick(timestamp), pixels.encoding.to_xyz
        if watching and thumbnail:
            self._watch(plan, thumbnail, elapsed)

    def _watch(self, plan: Plan, thumbnail: Thumbnail, elapsed: float) -> None:
        if plan.is_built_in and (cast := colorless.greatest_cast(thumbnail)) is not None:
            self._greatest_cast = colorless.steadied(self._greatest_cast, cast, elapsed)
        if not self._greatest_cast:
            self._schedule.latest = no_evidence()
        ask = partial(self._schedule.ask, plan, thumbnail, self._clock.total)
        telling = thumbnail if self._greatest_cast else None
        step = self.smoother.update(telling, elapsed, ask) if plan.estimator else Step()
        if plan.settings.tone_balance:
            seen, seconds = plan.recipe.tone_offsets(thumbnail, self.light), plan.settings.smoothing
            self.tone_offsets = tones.follow(self.tone_offsets, seen, step, elapsed, seconds)
        if self.locks_when_settled and self.state(plan).settled:
            self.lock(None)

    def lock(self, light: complex | None) -> None:
        """Hold this light, or the present one. With none yet, hold the first that is found."""
        memory = self.smoother.memory
        memory.light, self._greatest_cast = self.light if light is None else light, math.inf
        memory.known |= light is not None
        self.locked = memory.known or self._clock.ticks > 0
        self.locks_when_settled = not self.locked

    def unlock(self, plan: Plan) -> None:
        """Follow the light again."""
        if self.locked:
            self.resume(plan, self.smoother.memory)
        self.locked = self.locks_when_settled = False
