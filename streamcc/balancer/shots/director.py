"""Joins what was measured of a clip and what its shot list says, into a script."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from streamcc.balancer.parts import Parts
from streamcc.balancer.shots.row_spots import RowSpots
from streamcc.balancer.shots.script import Script
from streamcc.balancer.shots.shot_list import Shot, ShotList
from streamcc.balancer.shots.track import Track
from streamcc.core.color.spaces import (
    DEGREE,
    Array,
    from_log_chroma,
    to_log_chroma,
    within_gain_limit,
)
from streamcc.core.color.temperature import kelvin_to_xyz, xyz_to_kelvin
from streamcc.core.color.transfer import decode, encode
from streamcc.core.errors import UsageError
from streamcc.core.frame.reader import Frame
from streamcc.core.settings import names
from streamcc.correction.grade import NO_GRADE, Grade
from streamcc.correction.maps.gain_map import GainMap
from streamcc.correction.recipe import Removal

if TYPE_CHECKING:
    from streamcc.balancer.looks.snapshot import Snapshot

log = logging.getLogger(__name__)

_UNSURE = 0.35  # a confidence: the estimator expects to err by more than 5°
_STRONG = 15 * DEGREE  # of a cast, from which it may well have been meant
_CHANGING = 4 * DEGREE  # from a shot's usual light
_EDITED = 3 * DEGREE  # between a row's light and the one measured: more than rounding or a split
_KEPT_PICTURES = 32  # of 1.3 MB each
_KEPT_MATCHES = 4096


def usual_light(lights: Array) -> complex:
    """The median of each axis."""
    return complex(np.median(lights.real), np.median(lights.imag))


class Director:
    """`frame_at` decodes the frame of a number, for rows with a model or gray spots."""

    def __init__(self, track: Track, parts: Parts, frame_at: Callable[[int], Frame]) -> None:
        self.track = track
        self._parts = parts
        self._frame_at = frame_at
        self._spots = RowSpots(track, parts, frame_at)
        self._picture = lru_cache(_KEPT_PICTURES)(self._take_picture)
        self._match: Callable[[int, int, Removal], tuple[complex, Grade | None] | None]
        self._match = lru_cache(_KEPT_MATCHES)(self._match_frames)  # type: ignore[assignment]
        self.unmatched: list[Shot] = []
        """The rows of the last script that share no surfaces with the shot that they are like."""

    def spans(self, listed: ShotList) -> list[range]:
        """The frames of each row."""
        firsts = [shot.first_frame for shot in listed.shots]
        return [range(*ends) for ends in pairwise([*firsts, self.track.count])]

    def measured_light(self, frames: range) -> complex:
        """The one light that suits these frames best."""
        return usual_light(self.track.lights[frames.start : frames.stop])

    def own_light(self, shot: Shot, frames: range) -> complex:
        """That on a row's gray spots, or else the one that was measured."""
        spots = shot.active_spots
        return self._spots.of(spots).light if spots else self.measured_light(frames)

    def nearest_temperature(self, light: complex) -> tuple[float, float]:
        """Kelvin and tint, within their ranges."""
        xyz = np.maximum(self.track.encoding.to_xyz @ from_log_chroma(light), 1e-6)
        kelvin, tint = xyz_to_kelvin(xyz)
        kelvin = float(np.clip(kelvin, *names.KELVIN_RANGE))
        tint = float(np.clip(tint, -names.TINT_LIMIT, names.TINT_LIMIT))
        return round(kelvin), round(tint, 1)

    def temperature(self, light: complex) -> tuple[float, float] | tuple[None, None]:
        """A light as a row gives it; None if no kelvin and tint come near."""
        nearest = self.nearest_temperature(light)
        return nearest if abs(self._light_of(*nearest) - light) <= DEGREE / 2 else (None, None)

    def doubt(self, frames: range) -> str:
        """Why a person should look at these frames; empty if there is no reason."""
        lights = self.track.lights[frames.start : frames.stop]
        usual = usual_light(lights)
        if np.median(self.track.confidences[frames.start : frames.stop]) < _UNSURE:
            return "the light is hard to tell"
        if abs(usual - self._parts.recipe.resting) > _STRONG:
            return "a strong cast: was it meant?"
        if np.abs(lights - usual).max() > _CHANGING:
            return "the light changes"
        return ""

    def suggested(self) -> ShotList:
        """A row for each shot, which follows the light."""
        shots = []
        for number, frames in enumerate(self.track.shots, 1):
            kelvin, tint = self.temperature(self.measured_light(frames))
            note = self.doubt(frames)
            shots.append(Shot(str(number), frames.start, "auto", kelvin, tint, note=note))
        return ShotList(shots, self.track.fingerprint)

    def script(self, listed: ShotList | None = None) -> Script:
        """With no list, every frame follows the light."""
        track = self.track
        is_cut = np.zeros(track.count, bool)
        is_cut[track.cuts] = True
        script = Script(
            times=track.times,
            lights=track.lights.copy(),
            contrasts=track.contrasts.copy(),
            warmths=np.zeros(track.count),
            grades=list(track.grades),
            gain_maps=[None] * track.count,
            is_off=np.zeros(track.count, bool),
            is_cut=is_cut,
        )
        self.unmatched = []
        if listed:
            listed.check_clip(track.fingerprint, track.count)
            spans = self.spans(listed)
            for index, model in listed.in_order_of_need():
                shot = listed.shots[index]
                try:
                    self._obey(script, shot, spans[index], None if model is None else spans[model])
                except UsageError as error:
                    raise listed.error(shot, str(error)) from None
        return script

    def warn(self, listed: ShotList) -> None:
        """Say what the last script does not do, though the list seems to ask for it."""
        for shot in self.unmatched:
            log.warning(
                "%s, %s: it shares no surfaces with the shot %s, so only their lights are matched",
                *(listed.name, listed.place(shot), shot.like),
            )
        written = {shot.first_frame: shot for shot in self.suggested().shots}
        temperatures = {(shot.kelvin, shot.tint) for shot in written.values()}
        for shot, frames in zip(listed.shots, self.spans(listed), strict=True):
            where = f"{listed.name}, {listed.place(shot)}"
            is_edited = (shot.kelvin, shot.tint) not in temperatures
            gap = abs(self._held_light(shot, frames) - self.own_light(shot, frames))
            if shot.mode == "auto" and is_edited and gap > _EDITED:
                log.warning("%s: kelvin and tint count only if the mode is hold", where)
            if shot.like and shot.mode != "like":
                log.warning("%s: the column like counts only if the mode is like", where)
            if shot.gray_spots and shot.mode == "like":
                log.warning("%s: gray spots count only if the mode is auto or hold", where)

    def _light_of(self, kelvin: float, tint: float) -> complex:
        rgb = np.linalg.solve(self.track.encoding.to_xyz, kelvin_to_xyz(kelvin, tint))
        return to_log_chroma(within_gain_limit(rgb))

    def _held_light(self, shot: Shot, frames: range) -> complex:
        if shot.kelvin is None and shot.tint is None:
            return self.own_light(shot, frames)
        kelvin = shot.kelvin or self.temperature(self.own_light(shot, frames))[0]
        return self._light_of(kelvin or names.NEUTRAL_KELVIN, shot.tint or 0.0)

    def _obey(self, script: Script, shot: Shot, frames: range, model: range | None) -> None:
        span = slice(frames.start, frames.stop)
        middle = frames[len(frames) // 2]
        script.is_cut[frames.start] = True
        script.warmths[span] = shot.warmth
        if shot.active_spots:
            self._make_gray(script, shot, frames)
        if shot.mode == "hold":
            script.lights[span] = self._held_light(shot, frames)
            script.contrasts[span] = script.contrasts[middle]
            script.grades[span] = [script.grades[middle]] * len(frames)
        elif model is not None:
            self._make_like(script, shot, frames, model[len(model) // 2])
        strength = 0.0 if shot.mode == "off" else shot.strength
        if strength < 1:
            resting = self._parts.recipe.resting
            script.lights[span] = resting + strength * (script.lights[span] - resting)
            weaker = {
                old: NO_GRADE.toward(old, strength) for old in set(script.grades[span]) if old
            }
            script.grades[span] = [old and weaker[old] for old in script.grades[span]]
        if strength == 0:
            script.warmths[span] *= shot.mode != "off"
            script.is_off[span] = shot.mode == "off"

    def _make_gray(self, script: Script, shot: Shot, frames: range) -> None:
        """The row goes on following its own light, from where its spots are gray."""
        span = slice(frames.start, frames.stop)
        found = self._spots.of(shot.active_spots)
        script.lights[span] += found.shift
        script.contrasts[span] = 0.0  # only plain gains make a spot of any brightness gray
        script.grades[span] = [None] * len(frames)
        gain_map = found.gain_map
        if gain_map and shot.strength < 1:
            gain_map = GainMap(shot.strength * gain_map.logs)
        script.gain_maps[span] = [gain_map] * len(frames)

    def _make_like(self, script: Script, shot: Shot, frames: range, model_frame: int) -> None:
        """The row goes on following its own light, from where it matches the model."""
        span = slice(frames.start, frames.stop)
        middle = frames[len(frames) // 2]
        model = script.removal(model_frame)
        script.warmths[span] += model.warmth
        model = model._replace(warmth=0.0, gain_map=None)
        if match := self._match(middle, model_frame, model):
            light, grade = match
            script.lights[span] += light - self.track.lights[middle]
            script.contrasts[span] = script.contrasts[middle]
            script.grades[span] = [grade] * len(frames)
        else:
            self.unmatched.append(shot)
            left_in_model = self.track.lights[model_frame] - model.light
            script.lights[span] -= left_in_model

    def _take_picture(self, number: int) -> Snapshot | None:
        from streamcc.balancer.looks import snapshot  # OpenCV is slow to import

        pixels = self._parts.reader.view(self._frame_at(number))
        return snapshot.take(pixels, snapshot.FINE) if pixels.layout.color else None

    def _match_frames(
        self, number: int, model_number: int, model: Removal
    ) -> tuple[complex, Grade | None] | None:
        from streamcc.balancer.looks.look import Look
        from streamcc.balancer.looks.matcher import match_once

        picture = self._picture(number)
        model_picture = self._picture(model_number)
        if picture is None or model_picture is None:
            return None
        own = Removal(complex(self.track.lights[number]), float(self.track.contrasts[number]))
        recipe = self._parts.whole_recipe

        def remove(rgb: Array, light: complex) -> Array:
            return recipe.exact(rgb, own._replace(light=light), picture.transfer, picture.to_xyz)

        look = Look("", [self._as_corrected(model_picture, model)])
        return match_once(look, picture, remove, own.light)

    def _as_corrected(self, picture: Snapshot, removal: Removal) -> Snapshot:
        if removal.is_off:
            return picture
        transfer = picture.transfer
        rows = picture.linear_rgb.reshape(-1, 3).astype(float)
        rows = self._parts.whole_recipe.exact(rows, removal, transfer, picture.to_xyz).clip(0)
        if removal.grade:
            rows = decode(removal.grade.exact(encode(rows.clip(0, 1), transfer)), transfer)
        rgb = rows.reshape(picture.linear_rgb.shape).astype(np.float32)
        return replace(picture, linear_rgb=rgb)
