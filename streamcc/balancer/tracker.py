"""All that a balancer remembers of its frames."""

from functools import partial

from streamcc.balancer import tones
from streamcc.balancer.plan import Plan
from streamcc.balancer.schedule import Schedule
from streamcc.balancer.state import State
from streamcc.color.spaces import SRGB_TO_XYZ, Array, from_log_chroma
from streamcc.correction.corrector import Chain
from streamcc.frame.pixels import Pixels
from streamcc.frame.thumbnail import Thumbnail
from streamcc.smoothing.clock import Clock
from streamcc.smoothing.scene import Event
from streamcc.smoothing.smoothers import Adaptive, Exponential, Memory


class Tracker:
    """Follows the light, unless it is locked. One thread at a time may use it."""

    def __init__(self, plan: Plan) -> None:
        self._clock, self._schedule, self._to_xyz = Clock(), Schedule(), SRGB_TO_XYZ
        self.locked, self.locks_when_settled = False, plan.settings.once
        self.clipped = True  # until float data is seen to run past white
        self.tone_offsets: Array | None = None
        self.resume(plan, Memory(plan.recipe.resting, plan.recipe.resting))

    def resume(self, plan: Plan, memory: Memory) -> None:
        """Go on from what is known of the light, but not from any earlier view."""
        adaptive = plan.settings.smoother == "adaptive" and not plan.is_manual
        self.smoother = Adaptive(plan.seconds) if adaptive else Exponential(plan.seconds)
        self.smoother.memory, self._schedule.turn = memory, -1

    def state(self, plan: Plan) -> State:
        """The light after the last frame."""
        memory, raw = self.smoother.memory, self._schedule.latest
        settled = memory.settled or self.locked or plan.estimator is None
        light, time = from_log_chroma(memory.light), self._clock.time
        return State(
            light, raw.illuminant, raw.confidence, time, self.locked, settled, self._to_xyz
        )

    def take(self, plan: Plan, pixels: Pixels, timestamp: float | None) -> Chain:
        """Take in the next frame, and return its corrector."""
        watching = not self.locked and (plan.estimator or plan.settings.tone_balance)
        unbounded = pixels.layout.dtype == "f4" and pixels.encoding.transfer == "linear"
        thumbnail = None
        if watching or (unbounded and self.clipped):
            thumbnail = plan.sample(pixels)
            self.clipped &= thumbnail.scale <= 1
        elapsed, self._to_xyz = self._clock.tick(timestamp), pixels.encoding.to_xyz
        if watching and thumbnail:
            self._watch(plan, thumbnail, elapsed)
        light, clipped = self.smoother.memory.light, self.clipped or not unbounded
        return plan.recipe.corrector(light, self.tone_offsets, clipped, pixels)

    def _watch(self, plan: Plan, thumbnail: Thumbnail, elapsed: float) -> None:
        ask = partial(self._schedule.ask, plan, thumbnail, self._clock.total)
        event = self.smoother.update(thumbnail, elapsed, ask) if plan.estimator else Event()
        if plan.settings.tone_balance:
            seen = plan.recipe.tone_offsets(thumbnail, self.smoother.memory.light)
            seconds = plan.settings.smoothing
            self.tone_offsets = tones.follow(self.tone_offsets, seen, event, elapsed, seconds)
        if self.locks_when_settled and self.state(plan).settled:
            self.lock(None)

    def lock(self, light: complex | None) -> None:
        """Hold this light, or the present one. With none yet, hold the first that is found."""
        memory = self.smoother.memory
        if light is not None:
            memory.light, memory.target, memory.trust = light, light, 1.0
        self.locked = bool(memory.trust) or self._clock.ticks > 0
        self.locks_when_settled = not self.locked

    def unlock(self, plan: Plan) -> None:
        """Follow the light again."""
        if self.locked:
            self.resume(plan, self.smoother.memory)
        self.locked = self.locks_when_settled = False
