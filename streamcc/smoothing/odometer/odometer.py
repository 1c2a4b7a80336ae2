"""Keeps the keyframes, and tells a change of light from a cut, a flash and a fade."""

import math

from streamcc.core.color.spaces import Float32
from streamcc.core.frame.thumbnail import Thumbnail
from streamcc.smoothing.odometer.keyframe import Keyframe, Match, beyond, shared_change
from streamcc.smoothing.odometer.view import are_alike, view_of
from streamcc.smoothing.odometer.watch import Glance, Watch
from streamcc.smoothing.step import Step
from streamcc.smoothing.tuning import TUNING

_LONGEST_FRAME_SECONDS = 0.25  # frames further apart than this are no less alike


def _slowness(elapsed: float) -> float:
    """From 0, for frames with no time between them, to 1."""
    return min(elapsed / _LONGEST_FRAME_SECONDS, 1.0)


class Odometer:
    """`observe` takes the frames in order."""

    def __init__(self) -> None:
        self._watch: Watch | None = None
        self._key: Keyframe
        self._former: Keyframe | None = None  # of the shot before
        self._former_seconds = 0.0
        self._patience = 0.0  # seconds for which a view may yet stay hidden; 0 if it is not
        self._is_hidden = False
        self._unconfirmed = 0j  # what was counted while it was
        self._flash_seconds = 0.0
        self._recent = 0j  # the sum of the latest shifts
        self._intrusion = 0.0  # the share of the view that is new

    def observe(self, thumbnail: Thumbnail, elapsed: float) -> Step:
        """Take in the next frame."""
        self._former_seconds += elapsed
        view = view_of(thumbnail)
        if view is None:
            return self._wait(False, elapsed) or Step(variance=TUNING.blind_drift**2 * elapsed)
        if self._watch is None:
            self._watch = Watch(view)
            self._start(Keyframe(view))
            return Step(variance=math.inf)
        glance = self._watch.glance(view, elapsed)
        step = self._follow(glance, elapsed)
        if step.cut or step.reopens or step.returns:
            self._watch.start_shot()
            return step
        return step._replace(brightens=True) if glance.brightens else step

    @property
    def view(self) -> Float32 | None:
        """The last that was not blank."""
        return self._watch.view if self._watch else None

    def _follow(self, glance: Glance, elapsed: float) -> Step:
        is_young = self._former_seconds < TUNING.passing_seconds  # the cut may have been a flash
        if is_young and (step := self._look_back(glance, elapsed)):
            return step
        match = self._key.match(glance.view)
        if match.is_lost:
            return self._lose(glance, match, elapsed)
        return self._advance(glance, match, elapsed)

    def _start(self, key: Keyframe) -> None:
        self._key = key
        self._is_hidden = False
        self._unconfirmed = self._recent = 0j

    def _waits(self, is_sudden: bool, elapsed: float) -> bool:
        """Whether a hidden view may still come back. One that went suddenly may be a cut."""
        if not self._is_hidden:
            self._is_hidden = True
            self._patience = TUNING.passing_seconds if is_sudden else TUNING.hidden_seconds
        self._patience -= elapsed
        return self._patience > 0

    def _wait(self, is_sudden: bool, elapsed: float) -> Step | None:
        """The step for a frame that shows nothing known, unless patience has run out."""
        returns = False
        if self._former and self._former_seconds < TUNING.passing_seconds:
            self._start(self._former)  # what passed for a cut was the first frame of this
            self._former = None
            returns = True
        if not self._waits(is_sudden and not returns, elapsed):
            return None
        undone = self._undo()
        # Such a frame hides a large move better than the view would, once it is back.
        step = Step(undone, shared=undone, haste=abs(beyond(undone, TUNING.slew)))
        return step._replace(intruded=True, obscured=True, returns=returns)

    def _undo(self) -> complex:
        """The shift that takes back what was counted as the view went."""
        undone = -self._unconfirmed
        if undone:
            self._key.counted += undone
        self._unconfirmed = 0j
        return undone

    def _lose(self, glance: Glance, match: Match, elapsed: float) -> Step:
        """The keyframe is nowhere in this view."""
        is_cut = glance.is_sudden and not (match.is_veiled or self._is_hidden)
        is_clearing = self._is_hidden and glance.brightens
        may_be_hidden = match.is_veiled or glance.is_dark or is_clearing
        if may_be_hidden and not is_cut and (step := self._wait(glance.is_sudden, elapsed)):
            return step
        if not (is_cut or self._is_hidden):  # the camera moved too fast
            self._start(Keyframe(glance.view))
            return Step(variance=TUNING.blind_drift**2 * elapsed, intruded=True)
        if step := self._look_back(glance, elapsed):
            return step._replace(cut=is_cut)
        undone = self._undo()
        is_new = is_cut or not are_alike(self._key.view, glance.view)
        leaves = self._former is None or self._former_seconds > TUNING.passing_seconds
        if leaves:
            self._former = self._key
            self._former_seconds = 0.0
        self._start(Keyframe(glance.view))
        if is_new:
            self._intrusion = 0.0
            return Step(undone, math.inf, cut=True, reopens=not is_cut, leaves=leaves)
        return Step(undone, intruded=True, reopens=True, leaves=leaves)

    def _look_back(self, glance: Glance, elapsed: float) -> Step | None:
        """Go on from the shot before, if this is its view again."""
        former = self._former
        if former is None or self._former_seconds > TUNING.return_seconds:
            return None
        match = former.match(glance.view)
        if match.overview.overlap < TUNING.return_overlap:
            return None
        leaves = (
            self._former_seconds > TUNING.passing_seconds
        )  # a shot of its own, as in a dialogue
        self._former = self._key if leaves else None
        self._former_seconds = 0.0
        self._start(former)
        shift, variance = former.count(match, elapsed)
        return Step(shift, variance, leaves=leaves, returns=True)

    def _advance(self, glance: Glance, match: Match, elapsed: float) -> Step:
        """The keyframe is in this view."""
        key = self._key
        shift, variance = key.count(match, elapsed)
        slowness = _slowness(elapsed)
        variance += min(abs(shift), slowness * TUNING.unseen_change) ** 2 * slowness**2
        haste = self._haste(shift, match, elapsed)
        is_quick = abs(shift) > TUNING.slew * min(elapsed, _LONGEST_FRAME_SECONDS) / 2
        shared = 0j
        if haste or is_quick:
            shared = shared_change(glance.last_view, glance.view) or 0j
        is_hidden = match.is_veiled or (glance.is_dark and (glance.darkens or glance.brightens))
        if is_hidden or glance.darkens:
            self._unconfirmed += shift
        if is_hidden and self._waits(False, elapsed):
            return Step(shift, variance, 0.0, shared, haste, intruded=True, obscured=True)
        self._is_hidden = is_hidden
        if not glance.darkens:
            self._unconfirmed = 0j
        travel = key.travel.rise(match.overview.travel)
        intruded = self._is_intruded(match, elapsed)
        if self._is_outworn(match, glance, elapsed):
            self._key = key.successor(match, glance.view)
            variance += match.variance
        unevenness = match.agreed.unevenness
        return Step(shift, variance, travel, shared, haste, intruded, unevenness=unevenness)

    def _is_outworn(self, match: Match, glance: Glance, elapsed: float) -> bool:
        """Whether to replace the keyframe. A flash or a fade is waited out."""
        is_dim = match.agreed.exposure < -TUNING.fade_exposure
        if match.is_exposed_otherwise or (is_dim and (glance.darkens or glance.brightens)):
            self._flash_seconds += elapsed
            return self._flash_seconds > TUNING.passing_seconds
        self._flash_seconds = 0.0
        return match.is_veiled or match.overview.overlap < TUNING.renew_overlap

    def _is_intruded(self, match: Match, elapsed: float) -> bool:
        stillness = max(1 - match.overview.travel / TUNING.moving_travel, 0.0)
        new = self._key.hidden.rise(1 - match.overview.overlap) * stillness
        new += self._key.dissent.rise(match.agreed.dissent)
        most = 0.5 + TUNING.intrusion_share
        faded = min(self._intrusion, most) - 0.5 * elapsed / TUNING.intrusion_seconds
        self._intrusion = max(faded, 0.0) + new
        return self._intrusion > TUNING.intrusion_share

    def _haste(self, shift: complex, match: Match, elapsed: float) -> float:
        self._recent = self._recent * math.exp(-elapsed / TUNING.recent_seconds) + shift
        least = max(
            TUNING.plain_change,
            TUNING.slow_change * _slowness(elapsed) ** 2,
            TUNING.plain_sigmas * math.sqrt(match.variance),
        )
        return TUNING.haste * max(abs(self._recent) - least, abs(shift) - least, 0.0)
