"""Keeps the keyframes, and tells a change of light from a cut, a flash and a fade."""

import math

from streamcc.core.color.spaces import Float32
from streamcc.core.frame.thumbnail import Thumbnail
from streamcc.smoothing.odometer import gauges
from streamcc.smoothing.odometer.gauges import Haste, Hiding, Intrusion
from streamcc.smoothing.odometer.keyframe import Keyframe, Match, beyond, shared_change
from streamcc.smoothing.odometer.view import are_alike, view_of
from streamcc.smoothing.odometer.watch import Glance, Watch
from streamcc.smoothing.step import Step
from streamcc.smoothing.tuning import TUNING


class Odometer:
    """`observe` takes the frames in order."""

    def __init__(self) -> None:
        self._watch: Watch | None = None
        self._key: Keyframe
        self._former: Keyframe | None = None  # of the shot before
        self._former_seconds = 0.0  # from when that was left to the frame before this one
        self._odd_seconds = 0.0  # for which the exposure has been far from the keyframe's
        self._frame_seconds = 0.0  # between this frame and the one before, seen or not
        self._hiding = Hiding()
        self._haste = Haste()
        self._intrusion = Intrusion()

    @property
    def view(self) -> Float32 | None:
        """The last that was not blank."""
        return self._watch.view if self._watch else None

    @property
    def is_calm(self) -> bool:
        """Whether it is following no change, and waiting for no flash to end or view to return."""
        is_waiting = self._may_be_passing or self._odd_seconds or self._hiding.is_hidden
        return self._haste.is_still and not is_waiting

    def observe(self, thumbnail: Thumbnail, elapsed: float, spared: float = 0.0) -> Step:
        """Take in the next frame. Of the time that has `elapsed`, some may have been `spared`."""
        self._frame_seconds = elapsed - spared
        step = self._step(view_of(thumbnail), elapsed)
        self._former_seconds += 0.0 if step.leaves else elapsed
        return step

    def _step(self, view: Float32 | None, elapsed: float) -> Step:
        if view is None:
            return self._wait(False, elapsed) or Step(variance=TUNING.blind_drift**2 * elapsed)
        if self._watch is None:
            self._watch = Watch(view)
            self._start(Keyframe(view))
            return Step(variance=math.inf)
        glance = self._watch.glance(view, elapsed)
        step = self._look_back(glance, elapsed) if self._may_be_passing else None
        if step is None:
            match = self._key.match(view)
            glance = self._with_exposure(glance, match)
            step = self._follow(glance, match, elapsed)
        if step.cut or step.reopens or step.returns:
            self._watch.start_shot()
            return step
        return step._replace(brightens=True) if glance.brightens else step

    @property
    def _may_be_passing(self) -> bool:
        """Whether the last cut is so recent that it may have been a flash."""
        return self._former is not None and self._former_seconds < TUNING.flash_seconds

    def _start(self, key: Keyframe) -> None:
        self._key = key
        self._hiding = Hiding()
        self._haste = Haste()

    def _follow(self, glance: Glance, match: Match, elapsed: float) -> Step:
        if match.is_lost:
            return self._lose(glance, match, elapsed)
        if self._is_coming_back(glance, match) and (step := self._wait(False, elapsed)):
            return step
        return self._advance(glance, match, elapsed)

    def _is_coming_back(self, glance: Glance, match: Match) -> bool:
        """Whether a hidden view can be matched again, but only through what still hides it."""
        return self._hiding.is_hidden and glance.brightens and match.is_dim

    def _with_exposure(self, glance: Glance, match: Match) -> Glance:
        """The mean can mislead: a hand may be as bright as the room, and a signal is no fade-in."""
        change = match.agreed.exposure - self._key.exposure
        was_dim = self._key.exposure < -TUNING.fade_exposure
        self._key.exposure = match.agreed.exposure
        darkens = change < -TUNING.fade_exposure
        is_rise_shared = match.is_lost or change > glance.rise / 2
        return glance._replace(
            brightens=glance.brightens and is_rise_shared,
            darkens=glance.darkens or darkens,
            is_dark=glance.is_dark or (darkens and was_dim),
        )

    def _advance(self, glance: Glance, match: Match, elapsed: float) -> Step:
        """The keyframe is in this view."""
        key = self._key
        shift = key.count(match, elapsed)
        haste = self._haste.measure(shift, match.variance, self._frame_seconds)
        shared = 0j
        if haste or gauges.outruns_pace(shift, elapsed):
            shared = shared_change(glance.last_view, glance.view) or 0j
        if glance.may_flash:  # a lamp is followed at once, but nothing else is kept of this frame
            return Step(shift, 0.0, 0.0, shared, haste, intruded=True, obscured=True)
        variance = key.added_variance(match) + gauges.unseen_variance(shift, self._frame_seconds)
        if self._is_going(glance, match, shift, elapsed):
            return Step(shift, variance, 0.0, shared, haste, intruded=True, obscured=True)
        travel = key.travel.rise(match.overview.travel)
        intruded = self._intrusion.measure(key, match, elapsed)
        withheld = key.withheld(match)
        if self._is_outworn(glance, match, elapsed):
            self._key = key.successor(match, glance.view)
            variance += match.variance
        return Step(
            shift,
            variance,
            travel,
            shared,
            haste,
            intruded,
            unevenness=match.agreed.unevenness,
            withheld=withheld,
        )

    def _is_going(self, glance: Glance, match: Match, shift: complex, elapsed: float) -> bool:
        """Whether a view that can still be matched is in a fade or behind a veil."""
        hiding = self._hiding
        is_hidden = match.is_veiled or (glance.is_dark and glance.fades)
        if is_hidden or glance.darkens:
            hiding.unconfirmed += shift
        if is_hidden and hiding.waits(False, elapsed):
            return True
        hiding.is_hidden = is_hidden
        if not glance.darkens:
            hiding.unconfirmed = 0j
        return False

    def _is_outworn(self, glance: Glance, match: Match, elapsed: float) -> bool:
        """Whether to replace the keyframe. A flash or a fade is waited out."""
        if match.is_exposed_otherwise or (match.is_dim and glance.fades):
            self._odd_seconds += elapsed
            return self._odd_seconds > TUNING.passing_seconds
        self._odd_seconds = 0.0
        return match.is_veiled or match.overview.overlap < TUNING.renew_overlap

    def _lose(self, glance: Glance, match: Match, elapsed: float) -> Step:
        """The keyframe is nowhere in this view."""
        was_hidden = self._hiding.is_hidden
        is_cut = glance.is_sudden and not (match.is_veiled or was_hidden)
        is_clearing = was_hidden and glance.brightens
        may_be_hidden = match.is_veiled or glance.is_dark or is_clearing
        if may_be_hidden and not is_cut and (step := self._wait(glance.is_sudden, elapsed)):
            return step
        if not (is_cut or self._hiding.is_hidden):  # the camera moved too fast
            self._start(Keyframe(glance.view))
            return Step(variance=TUNING.blind_drift**2 * elapsed, intruded=True)
        if step := self._look_back(glance, elapsed):
            return step._replace(cut=is_cut)
        return self._leave(glance.view, is_cut)

    def _wait(self, is_sudden: bool, elapsed: float) -> Step | None:
        """The step for a frame that shows nothing known, unless patience has run out."""
        returns = self._may_be_passing
        if self._former and returns:  # what passed for a cut was the first frame of this
            self._start(self._former)
            self._former = None
        if not self._hiding.waits(is_sudden and not returns, elapsed):
            return None
        undone = self._undo()
        # Such a frame hides a large move better than the view would, once it is back.
        step = Step(undone, shared=undone, haste=abs(beyond(undone, TUNING.least_undoing)))
        return step._replace(intruded=True, obscured=True, lost=True, returns=returns)

    def _undo(self) -> complex:
        """The shift that takes back what was counted as the view went."""
        undone = -self._hiding.unconfirmed
        self._hiding.unconfirmed = 0j
        if undone:
            self._key.counted += undone
        return undone

    def _leave(self, view: Float32, is_cut: bool) -> Step:
        """Go on from an unknown view, and look out for the old one."""
        undone = self._undo()
        is_new_scene = is_cut or not are_alike(self._key.view, view)
        leaves = not self._may_be_passing
        if leaves:
            self._former = self._key
            self._former_seconds = 0.0
        self._start(Keyframe(view))
        if not is_new_scene:
            return Step(undone, intruded=True, reopens=True, leaves=leaves)
        self._intrusion = Intrusion()
        return Step(undone, math.inf, cut=True, reopens=not is_cut, leaves=leaves)

    def _look_back(self, glance: Glance, elapsed: float) -> Step | None:
        """Go on from the shot before, if this is its view again."""
        former = self._former
        if former is None or self._former_seconds > TUNING.return_seconds:
            return None
        match = former.match(glance.view)
        if match.overview.overlap < TUNING.return_overlap:
            return None
        leaves = not self._may_be_passing  # a shot of its own came between, as in a dialogue
        self._former = self._key if leaves else None
        self._former_seconds = 0.0
        self._start(former)
        shift = former.count(match, elapsed)
        return Step(shift, former.added_variance(match), leaves=leaves, returns=True)
