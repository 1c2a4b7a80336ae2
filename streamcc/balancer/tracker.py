"""All that a balancer remembers of its frames."""

import logging
import math
from functools import partial
from typing import TYPE_CHECKING

from streamcc.balancer import colorless, tones
from streamcc.balancer.contrast import Contrast, stamped
from streamcc.balancer.gains.delay import GainDelay
from streamcc.balancer.gains.spots import Spots, light_on
from streamcc.balancer.parts import LightSource, Parts
from streamcc.balancer.schedule import NEVER, Schedule
from streamcc.balancer.shots.script import Script
from streamcc.balancer.state import State
from streamcc.core.clock import Clock
from streamcc.core.color.spaces import SRGB_TO_XYZ, Array, from_log_chroma, to_log_chroma
from streamcc.core.frame.pixels import Pixels
from streamcc.core.frame.thumbnail import Region, Size, Thumbnail, placed, without_gains
from streamcc.correction.maps.gain_map import GainMap
from streamcc.correction.recipe import Removal
from streamcc.estimators.base import Estimate, no_evidence
from streamcc.estimators.reading import Reading, confidence_of
from streamcc.smoothing.lookout import Lookout
from streamcc.smoothing.passes.two_pass import Survey
from streamcc.smoothing.plane import within
from streamcc.smoothing.smoothers import Adaptive, Ask, Exponential, Memory
from streamcc.smoothing.step import Step

if TYPE_CHECKING:
    from streamcc.balancer.looks.matcher import Matcher

log = logging.getLogger(__name__)


class Tracker:
    """Follows the light, unless it is locked. One thread at a time may use it."""

    def __init__(self, parts: Parts, is_live: bool = True) -> None:
        self._clock = Clock()
        self._schedule = Schedule()
        self._to_xyz = SRGB_TO_XYZ
        self.locked = False
        self.locks_when_settled = parts.settings.once
        self.starts_anew = False  # at the next frame; until then the last light stands
        self.clipped = True  # until float data is seen to run past white
        self.contrast = Contrast()
        self.tone_offsets: Array | None = None
        self._delay: GainDelay | None = None
        self._applied = 0j  # the camera's own gains, in the last frame
        self.first_size: Size | None = None  # of the frames that a region or mask was drawn on
        self.is_live = is_live
        self.matcher: Matcher | None = None
        self.spots = Spots(parts.spot_lights, is_relative=True)
        self._unseen: set[Region] = set()  # gray regions that have had their warning
        self._box: Region | None = None  # `only`, in the last frame
        self.resume(parts, Memory(parts.recipe.resting))

    def resume(self, parts: Parts, memory: Memory) -> None:
        """Go on from what is known of the light, but not from any earlier view."""
        adaptive = (
            parts.settings.smoother == "adaptive" and parts.light_source is not LightSource.STATED
        )
        self.smoother = (Adaptive if adaptive else Exponential)(parts.seconds, memory)
        self._lookout = Lookout()
        self._schedule.turn = NEVER
        self._schedule.contrast = None
        self._greatest_cast = math.inf
        self.script: Script | None = None  # which a first pass has written
        self._cue: Removal | None = None  # its word for the last frame
        if parts.look is None:
            self.matcher = None
        elif not (self.matcher and self.matcher.look is parts.look):
            from streamcc.balancer.looks import matcher  # OpenCV is slow to import

            self.matcher = matcher.Matcher(parts.look, self.is_live)

    @property
    def greatest_cast(self) -> float:
        """What a picture with so little colour can have."""
        return math.inf if self.script else self._greatest_cast

    @property
    def light(self) -> complex:
        """What is being removed."""
        return within(self.smoother.memory.light, 0j, self.greatest_cast)

    def state(self, parts: Parts) -> State:
        """The light after the last frame."""
        memory = self.smoother.memory
        raw = self._schedule.latest
        settled = memory.settled or self.locked or parts.estimator is None
        light = from_log_chroma(self.light)
        if self.contrast.is_known:
            light = stamped(light, self.contrast.value)
        time = self._clock.time
        return State(
            light, raw.illuminant, raw.confidence, time, self.locked, settled, self._to_xyz
        )

    def removal(self, parts: Parts, is_driven: bool = False) -> Removal:
        """For the frame that was last taken in, less the camera's gains if it `is_driven`."""
        applied = self._applied if is_driven else 0j
        stated = parts.settings.camera_contrast
        contrast = self.contrast.value if stated is None else float(stated)
        grade = self.matcher.grade if self.matcher else None
        own = Removal(self.light, contrast, applied, self.clipped, self.tone_offsets, 0.0, grade)
        if parts.has_maps or self._box:
            own = own._replace(gain_map=self._gain_map(parts), box=self._box)
        if cue := self._cue:
            if cue.gain_map:
                own = own._replace(gain_map=parts.maps.whole(self.light, cue.gain_map))
            return own._replace(warmth=cue.warmth, grade=cue.grade, is_off=cue.is_off)
        return own

    def _gain_map(self, parts: Parts) -> GainMap | None:
        if not parts.has_maps:
            return None
        of_spots = self.spots.gain_map(self.first_size) if self.first_size else None
        return parts.maps.whole(self.light, of_spots)

    def _place(self, parts: Parts, pixels: Pixels) -> None:
        """Fit the boxes to this frame, and measure any gray spot that has not been."""
        size = pixels.width, pixels.height
        boxes = [placed(box, size, self.first_size) for box in parts.spot_boxes]
        self._box = parts.only and placed(parts.only, size, self.first_size)
        self.first_size = self.first_size or size
        found = {}
        for box, here in zip(parts.spot_boxes, boxes, strict=True):
            if box in self.spots.casts:
                continue
            if (light := light_on(here, pixels)) is not None:
                found[box] = parts.maps.without_shading(light - self._applied, here, size)
            elif box not in self._unseen:
                self._unseen.add(box)
                log.warning("the gray region %d,%d,%d,%d waits: it is black or clipped", *box)
        if found:
            self.pick(parts, self.spot_lights(parts) | found)

    def spot_lights(self, parts: Parts) -> dict[Region, complex]:
        """On each gray spot. A stated light says nothing of how they have changed."""
        is_stale = parts.light_source is LightSource.STATED and not self.spots.is_relative
        return self.spots.lights(self.spots.mean if is_stale else self.light)

    def pick(self, parts: Parts, lights: dict[Region, complex]) -> None:
        """Take these for the lights on the gray spots, as they are now."""
        self.spots = Spots({box: lights[box] for box in parts.spot_boxes if box in lights})
        if self._follows_spots(parts) and not (self.locked or self.script):
            if not isinstance(self.smoother, Survey):  # a first pass must keep its own
                self.resume(parts, Memory())
            self.smoother.memory.light = self.spots.mean

    def _follows_spots(self, parts: Parts) -> bool:
        is_estimated = parts.light_source is LightSource.ESTIMATED and not self.matcher
        return is_estimated and bool(self.spots.casts)

    def take(
        self,
        parts: Parts,
        pixels: Pixels,
        timestamp: float | None,
        camera_gains: Array | None = None,
    ) -> None:
        """Take in the next frame."""
        if self.starts_anew:
            self._forget_light(parts)
        if self._can_spare(parts, pixels, camera_gains):
            elapsed = self._clock.tick(timestamp)
            self._lookout.spared_seconds += elapsed
            self.smoother.coast(elapsed)
            return
        watching = not self.locked and (parts.estimator or parts.settings.tone_balance)
        thumbnail = None
        self._applied = 0j if camera_gains is None else to_log_chroma(camera_gains)
        if pixels.layout.color and (parts.only or parts.spot_boxes):
            self._place(parts, pixels)
        elif pixels.layout.color:
            self._box = None
        if pixels.layout.color and (watching or (self.clipped and pixels.may_pass_white)):
            thumbnail = parts.sample(pixels, self.first_size, self._gain_map(parts))
            if camera_gains is not None:
                thumbnail = self._as_without_gains(thumbnail)
            self.first_size = self.first_size or (pixels.width, pixels.height)
            self.clipped &= thumbnail.scale <= 1
        elapsed = self._clock.tick(timestamp) + self._lookout.spared_seconds
        self._schedule.is_resting = self._lookout.spared_seconds > 0
        self._lookout.spared_seconds = 0.0
        self._to_xyz = pixels.encoding.to_xyz
        is_cut = self._take_cue(self.script) if self.script and not self.locked else False
        if watching and thumbnail:
            self._watch(parts, pixels, thumbnail, elapsed, is_cut)
        if self._delay and camera_gains is not None and thumbnail:
            self._delay.ask_for(-self.light)
        elif pixels.layout.color:
            self._delay = None  # its histories would have a gap

    def _can_spare(self, parts: Parts, pixels: Pixels, camera_gains: Array | None) -> bool:
        """Whether this frame needs no more than the light of the last."""
        is_resting = self.smoother.is_calm and parts.may_spare_frames and not self.locked
        is_plain = camera_gains is None and pixels.layout.color and not pixels.may_pass_white
        awaits_spot = any(box not in self.spots.casts for box in parts.spot_boxes)
        if is_resting and is_plain and not (self.script or self.locks_when_settled or awaits_spot):
            return self._lookout.can_spare(pixels, self._clock.step)
        self._lookout.forget()
        return False

    def _as_without_gains(self, thumbnail: Thumbnail) -> Thumbnail:
        """The report of the camera's gains is checked against the picture."""
        self._delay = self._delay or GainDelay(self._applied)
        self._applied = self._delay.applied(self._applied, thumbnail)
        return without_gains(thumbnail, from_log_chroma(self._applied))

    def _forget_light(self, parts: Parts) -> None:
        self.starts_anew = False
        self.contrast = Contrast()
        self.tone_offsets = None
        self.resume(parts, Memory(parts.recipe.resting))

    def _take_cue(self, script: Script) -> bool:
        """Do as the script says. Returns whether a shot begins."""
        self._cue, is_cut = script.cue(self._clock.time)
        self.smoother.memory = Memory(self._cue.light, known=True, settled=True)
        self.contrast = Contrast(self._cue.contrast, is_known=True)
        return is_cut

    def _ask(
        self, parts: Parts, pixels: Pixels, thumbnail: Thumbnail, urgent: bool
    ) -> Reading | None:
        """A reading by the reference's surfaces, or else by the estimator."""
        seconds = self._clock.total
        matcher = self.matcher
        if matcher is None:
            reading = self._schedule.ask(parts, thumbnail, seconds, urgent)
            return (
                self.spots.shifted(reading, self.light) if self._follows_spots(parts) else reading
            )

        def remove(rgb: Array, light: complex) -> Array:
            removal = self.removal(parts, is_driven=True)._replace(light=light)
            return parts.whole_recipe.exact(rgb, removal, thumbnail.transfer, thumbnail.to_xyz)

        if self.smoother.is_at_cut:
            matcher.note_cut()
        if reading := matcher.measure(pixels, remove, self.light, seconds, urgent):
            self._schedule.latest = Estimate(
                from_log_chroma(reading.light), confidence_of(reading.variance)
            )
        if matcher.is_matched:
            return reading
        reading = self._schedule.ask(parts, thumbnail, seconds, urgent)
        return reading and matcher.relative(reading, thumbnail.to_xyz)

    def _follow(self, parts: Parts, thumbnail: Thumbnail | None, elapsed: float, ask: Ask) -> Step:
        matcher = self.matcher
        is_first = not self.smoother.memory.known and not (matcher and matcher.status)
        holds_look = matcher is not None and matcher.is_live and matcher.status == "surfaces"
        self.smoother.jumps_at_cuts = not holds_look  # it goes back to `auto` gently
        step = self.smoother.update(thumbnail, elapsed, ask)
        self.contrast.is_known &= not step.cut
        if self._schedule.contrast is not None:
            self.contrast.follow(self._schedule.contrast, elapsed, parts.seconds)
        if matcher:
            matcher.follow(is_first or (step.cut and not holds_look), elapsed, parts.seconds)
        return step

    def _watch(
        self, parts: Parts, pixels: Pixels, thumbnail: Thumbnail, elapsed: float, is_cut: bool
    ) -> None:
        is_limited = parts.is_built_in and not self._follows_spots(parts)
        if is_limited and (cast := colorless.greatest_cast(thumbnail)) is not None:
            self._greatest_cast = colorless.steadied(self._greatest_cast, cast, elapsed)
        step = Step(cut=is_cut)
        if not self._greatest_cast:
            self._schedule.latest = no_evidence()
        if self.script and self._greatest_cast:
            self._schedule.ask(parts, thumbnail, self._clock.total, is_cut)  # for the log
        elif parts.estimator and not self.script:
            ask = partial(self._ask, parts, pixels, thumbnail)
            step = self._follow(parts, thumbnail if self._greatest_cast else None, elapsed, ask)
        if parts.settings.tone_balance:
            seen = parts.recipe.tone_offsets(thumbnail, self.removal(parts))
            seconds = parts.settings.smoothing
            self.tone_offsets = tones.follow(self.tone_offsets, seen, step, elapsed, seconds)
        if self.locks_when_settled and self.state(parts).settled:
            self.lock(None)

    def lock(self, light: complex | None) -> None:
        """Hold this light, or the present one. With none yet, hold the first that is found."""
        self.starts_anew = False
        memory = self.smoother.memory
        memory.light = self.light if light is None else light
        self._greatest_cast = math.inf
        memory.known |= light is not None
        self.locked = memory.known or self._clock.ticks > 0
        self.locks_when_settled = not self.locked

    def unlock(self, parts: Parts) -> None:
        """Follow the light again."""
        if self.locked:
            self.resume(parts, self.smoother.memory)
        self.locked = self.locks_when_settled = False
