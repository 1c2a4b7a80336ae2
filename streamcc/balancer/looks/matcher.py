"""Keeps a stream looking like a reference, and knows when the view is no longer the same."""

import logging
import math
from typing import NamedTuple

import numpy as np

from streamcc.balancer.looks import alignment, fitting, snapshot
from streamcc.balancer.looks.fitting import Fit, Remover
from streamcc.balancer.looks.look import Look
from streamcc.balancer.looks.snapshot import Snapshot
from streamcc.core.color.spaces import DEGREE, Array
from streamcc.core.frame.pixels import Pixels
from streamcc.correction.grade import NO_GRADE, Grade
from streamcc.estimators.reading import Reading
from streamcc.smoothing.plane import approach

log = logging.getLogger(__name__)

_ERROR = 0.4 * DEGREE  # of a light that is measured against a known view
_LEAST_AGREEMENT = 0.2  # unrelated views reach 0.1, and a person may hide most of a room
_SLIPPED = 0.7  # of the best agreement since the last search: the camera may have moved
_SURE_AGREEMENT = 0.7  # no search could do much better
_TURN_SECONDS = 0.2  # between fits
_SEARCH_SECONDS = 1.0  # between searches, which take as long as a frame lasts
_LOST_SEARCH_SECONDS = 4.0  # the same, once the view has been given up
_PATIENCE_SECONDS = 3.0  # for which someone may stand before the camera
_GRADE_CONSTANTS = 2.0  # time constants: exposure and contrast may follow more slowly than colour
_UNSEEN_CODES = 0.5  # a gap between grades that is not worth closing


class _Placement(NamedTuple):
    """Which of the reference's views lies where."""

    view: int
    warp: Array


def _overlay(look: Look, placement: _Placement, own: Snapshot) -> alignment.Overlay:
    reference = look.views[placement.view].picture.in_space(own.to_xyz)
    return alignment.overlay(reference, placement.warp, own)


def _search(look: Look, fine: Snapshot, own: Snapshot) -> _Placement:
    """The placement that agrees best, however badly."""
    corners = alignment.corners_of(fine)
    placements = [_Placement(number, np.eye(3)) for number in range(len(look.views))]
    for number, view in enumerate(look.views):
        if (warp := alignment.find_warp(view.corners, corners)) is not None:
            placements.append(_Placement(number, warp))
    return max(placements, key=lambda placement: _overlay(look, placement, own).agreement)


def match_once(look: Look, fine: Snapshot, remove: Remover, guess: complex) -> Fit | None:
    """For a single picture. None if it shares no surfaces with the reference."""
    own = fine.shrunk(snapshot.size_of(*fine.size, snapshot.COARSE))
    cells = _overlay(look, _search(look, fine, own), own)
    if cells.agreement < _LEAST_AGREEMENT:
        return None
    return fitting.fit(cells, own.transfer, remove, guess)


class Matcher:
    """A live stream that loses its view goes back to `auto`. Other footage goes by the lights."""

    def __init__(self, look: Look, is_live: bool) -> None:
        self.look = look
        self.is_live = is_live
        self.grade: Grade | None = None
        self.status = ""  # "surfaces", "lights" or "auto", once there has been a frame
        self._fit: Fit | None = None  # of the last turn
        self._wanted = NO_GRADE
        self._placement = _Placement(0, np.eye(3))
        self._best_agreement = 1.0
        self._turn = -1
        self._searched_at = self._matched_at = -math.inf
        self._said: set[str] = set()

    def measure(
        self, pixels: Pixels, remove: Remover, guess: complex, seconds: float, is_urgent: bool
    ) -> Reading | None:
        """The light by the shared surfaces, if a turn is due and there are any."""
        turn = int(seconds / _TURN_SECONDS + 0.01)
        if (turn == self._turn and not is_urgent) or not self.look.views:
            return None
        self._turn = turn
        cells = self._cells(pixels, seconds)
        guess = self._fit.light if self._fit else guess
        is_same_view = cells.agreement >= _LEAST_AGREEMENT
        transfer = pixels.encoding.transfer
        self._fit = fitting.fit(cells, transfer, remove, guess) if is_same_view else None
        if self._fit is None:
            if seconds - self._matched_at > _PATIENCE_SECONDS:
                self._give_up()
            return None
        self._matched_at = seconds
        self._wanted = self._fit.grade or self._wanted
        self._report("surfaces")
        return Reading(self._fit.light, _ERROR**2, is_direct=True)

    @property
    def is_matched(self) -> bool:
        """Whether the last turn found the view."""
        return self._fit is not None

    def relative(self, reading: Reading, to_xyz: Array) -> Reading:
        """An estimate of the light, as what to remove while no surfaces are shared."""
        if self.status != "lights":
            return reading
        return reading._replace(light=reading.light - self.look.light(to_xyz))

    def note_cut(self) -> None:
        """Before the first frame of a shot is measured."""
        self._searched_at = -math.inf
        if not self.is_live:
            self._matched_at = -math.inf

    def follow(self, may_jump: bool, elapsed: float, seconds: float) -> None:
        """Move the grade, after each frame."""
        grade = self.grade or NO_GRADE
        if may_jump:
            grade = self._wanted
        elif grade.codes_from(self._wanted) > _UNSEEN_CODES:
            grade = grade.toward(self._wanted, approach(elapsed, _GRADE_CONSTANTS * seconds))
        self.grade = grade if grade.codes_from(NO_GRADE) > _UNSEEN_CODES else None
        if self.grade is None and self._wanted is not NO_GRADE:
            self.grade = grade  # it is on its way, by steps that are each too small to see

    def _cells(self, pixels: Pixels, seconds: float) -> alignment.Overlay:
        own = snapshot.take(pixels, snapshot.COARSE)
        cells = _overlay(self.look, self._placement, own)
        enough = min(max(_SLIPPED * self._best_agreement, _LEAST_AGREEMENT), _SURE_AGREEMENT)
        pause = _SEARCH_SECONDS if self.status == "surfaces" else _LOST_SEARCH_SECONDS
        if cells.agreement < enough and seconds - self._searched_at >= pause:
            self._searched_at = seconds
            found = _search(self.look, snapshot.take(pixels, snapshot.FINE), own)
            found_cells = _overlay(self.look, found, own)
            if found_cells.agreement > max(cells.agreement, _LEAST_AGREEMENT):
                self._placement = found
                cells = found_cells
            self._best_agreement = 0.0
        self._best_agreement = max(self._best_agreement, cells.agreement)
        return cells

    def _give_up(self) -> None:
        self._wanted = NO_GRADE
        was_seen = self.status in ("surfaces", "auto")
        self._report("auto" if self.is_live and was_seen else "lights")

    def _report(self, status: str) -> None:
        if status == self.status:
            return
        self.status = status
        if status in self._said and not self.is_live:  # a film would say it at every cut
            return
        self._said.add(status)
        name = self.look.name
        if status == "surfaces":
            log.info("matching the surfaces that the view shares with %s", name)
        elif status == "auto":
            log.warning("the view no longer matches %s, so it goes back to auto", name)
        else:
            log.warning(
                "the view shares no surfaces with %s, so only their lights are matched", name
            )
