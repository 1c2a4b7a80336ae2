"""The public front of a balancer's parts."""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from streamcc.balancer import changes, saved
from streamcc.balancer.contrast import Contrast, stamp_of
from streamcc.balancer.parts import LightSource, Parts
from streamcc.balancer.shots import track
from streamcc.balancer.shots.director import Director
from streamcc.balancer.shots.script import Script
from streamcc.balancer.state import State
from streamcc.balancer.tracker import Tracker
from streamcc.core.color.spaces import Array, to_log_chroma
from streamcc.core.frame.arrays import Declared
from streamcc.core.frame.reader import F, Frame, time_of
from streamcc.core.frame.thumbnail import Region, Size
from streamcc.core.settings.balancing import Balancing
from streamcc.core.settings.declaration import check_names, declared, keywords_of
from streamcc.correction import tone
from streamcc.estimators.manual import checked_rgb

if TYPE_CHECKING:
    from streamcc.balancer.looks.look import Look

_SETTINGS = declared(Balancing)


class WhiteBalancer:
    """Corrects the frames of one stream, in order. Each keyword is also an attribute."""

    @keywords_of(Balancing)
    def __init__(self, **settings: Any) -> None:
        check_names(_SETTINGS, settings)
        self._parts = Parts(Balancing(**settings))
        self._mutex = threading.RLock()
        self._tracker = Tracker(self._parts)

    @keywords_of(Balancing)
    def configure(self, **settings: Any) -> None:
        """Change settings from any thread, and keep the light. A bad one changes nothing."""
        with self._mutex:
            parts = changes.rebuilt(self._parts, settings)
            changes.carry_over(self._tracker, self._parts, parts, settings)
            self._parts = parts

    def __getattr__(self, name: str) -> Any:
        if name not in _SETTINGS:
            raise AttributeError(f"a WhiteBalancer has no attribute {name!r}")
        return getattr(self._parts.settings, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _SETTINGS and "_tracker" in vars(self) and name not in vars(self):
            self.configure(**{name: value})
        else:
            super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, object]:
        with self._mutex:
            parts = Parts(self._parts.settings, self._parts)
            tracker = copy.deepcopy(self._tracker)
            return vars(self) | {"_mutex": None, "_parts": parts, "_tracker": tracker}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _mutex=threading.RLock())

    def reset(self) -> None:
        """Forget every frame seen, and unlock."""
        with self._mutex:
            self._tracker = Tracker(self._parts)

    @property
    def state(self) -> State:
        """The light being removed now, and how it was found."""
        with self._mutex:
            return self._tracker.state(self._parts)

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
            parts = self._parts
            pixels = parts.reader.view(frame)
            if out is not None:
                parts.reader.check_out(frame, out)
            self._tracker.take(parts, pixels, time_of(frame, timestamp), gains)
            removal = self._tracker.removal(parts, is_driven=gains is not None)
            corrector = parts.corrector(removal, pixels)
        return parts.reader.write(frame, pixels, corrector, out, int(parts.settings.threads))

    @property
    def light_source(self) -> LightSource:
        """For the rest of streamcc: whether it estimates the light."""
        return self._parts.light_source

    @property
    def declared(self) -> Declared:
        """For `Pipeline`: how its arrays hold their samples."""
        return self._parts.reader.declared._replace(transfer=None, to_xyz=None)

    @property
    def contrast(self) -> float:
        """For the rest of streamcc: that of the tone curve being undone, or 0 if none is."""
        with self._mutex:
            is_undoing = self._parts.recipe.adaptation == "camera"
            return self._tracker.removal(self._parts).contrast if is_undoing else 0.0

    @property
    def has_maps(self) -> bool:
        """For `Pipeline`: whether it evens out a lens's shading or several gray spots."""
        return self._parts.has_maps

    @property
    def spot_lights(self) -> dict[Region, complex]:
        """For the rest of streamcc: the log chroma on each of several gray regions."""
        with self._mutex:
            return self._tracker.spot_lights(self._parts)

    @property
    def spot_colors(self) -> list[Array] | None:
        """For the rest of streamcc: the `gray_colors` that give this map, once all are measured."""
        with self._mutex:
            spots = self._tracker.spots
            is_whole = spots.casts and set(spots.casts) == set(self._parts.spot_boxes)
            return spots.colors(self._parts.spot_boxes) if is_whole else None

    def pick(self, lights: dict[Region, complex]) -> None:
        """For the rest of streamcc: set several gray regions, with the log chroma on each."""
        with self._mutex:
            self.configure(gray_region=list(lights))
            self._tracker.pick(self._parts, lights)

    def without_shading(self, light: complex, box: Region, size: Size) -> complex:
        """For the rest of streamcc: as `Maps.without_shading`."""
        return self._parts.maps.without_shading(light, box, size)

    def hold(self, illuminant: ArrayLike, contrast: float) -> None:
        """For the rest of streamcc: lock to another balancer's light and `contrast`."""
        with self._mutex:
            self.lock(illuminant)
            self._tracker.contrast = Contrast(contrast, is_known=True)

    def frozen(self) -> Callable[[F], F]:
        """For `Pipeline`: a function that corrects other frames as the last one was."""
        with self._mutex:
            parts = self._parts
            removal = self._tracker.removal(parts)

        def correct(frame: F) -> F:
            reader = parts.new_reader()  # its spare frames serve one thread
            pixels = reader.view(frame)
            corrector = parts.corrector(removal, pixels)
            return reader.write(frame, pixels, corrector, None, int(parts.settings.threads))

        return correct

    def survey(
        self,
        frames: Iterable[tuple[Frame, float | None]],
        stills: bool,
        frame_at: Callable[[float], Frame],
    ) -> Director:
        """For `Pipeline`: the first of two passes. `frame_at` decodes the frame of a time again."""
        held = self._tracker if self._tracker.locked else None
        measured = track.measure(self._parts, frames, stills, held)
        return Director(measured, self._parts, lambda k: frame_at(float(measured.times[k])))

    def obey(self, script: Script) -> None:
        """For the rest of streamcc: correct each frame as a script says, by its time."""
        with self._mutex:
            self._tracker.locked = False
            self._tracker.script = script

    def expect_recording(self) -> None:
        """For `Pipeline`: cuts are an editor's, and not a camera that was knocked."""
        with self._mutex:
            self._tracker.is_live = False
            if self._tracker.matcher:
                self._tracker.matcher.is_live = False

    def look_of(self, corrected: Frame) -> Look:
        """For the rest of streamcc: one of its results, as a reference for `like`."""
        from streamcc.balancer.looks import look  # OpenCV is slow to import

        return look.loaded(corrected, self._parts.output_reader())

    @property
    def look_status(self) -> str:
        """For the panel: `like` matches "surfaces" or "lights", or went back to "auto"; or ""."""
        matcher = self._tracker.matcher
        return matcher.status if matcher else ""

    def lock(self, illuminant: ArrayLike | None = None) -> None:
        """Hold the present correction, or remove this light (linear R, G, B) from now on."""
        rgb = None if illuminant is None else checked_rgb("an illuminant", illuminant)
        with self._mutex:
            self._tracker.lock(None if rgb is None else to_log_chroma(rgb))
            if rgb is not None and (contrast := stamp_of(rgb)) is not None:
                self._tracker.contrast = Contrast(contrast, is_known=True)

    def unlock(self) -> None:
        """Follow the light again."""
        with self._mutex:
            self._tracker.unlock(self._parts)

    def start_anew(self) -> None:
        """For the controls: unlock, and find the next frame's light as if it were the first."""
        with self._mutex:
            self.unlock()
            self._tracker.starts_anew = True

    def save_state(self) -> dict[str, Any]:
        """The state as plain data, fit for JSON."""
        with self._mutex:
            tracker = self._tracker
            state = saved.Saved(
                tracker.smoother.memory,
                tracker.locked,
                tracker.clipped,
                tracker.tone_offsets,
                tracker.contrast.value,
                tracker.spots,
            )
            return saved.dump(state)

    def restore_state(self, state: dict[str, Any]) -> None:
        """Go on from a state that `save_state` returned, in this or an earlier release."""
        stored = saved.load(state, tone.INTERVALS)
        with self._mutex:
            tracker = self._tracker
            tracker.resume(self._parts, stored.memory)
            tracker.locked = stored.locked
            tracker.starts_anew = False
            tracker.clipped = stored.clipped
            if stored.spots.casts and set(stored.spots.casts) <= set(self._parts.spot_boxes):
                tracker.spots = stored.spots
            tracker.contrast = Contrast(stored.contrast, stored.memory.known)
            keeps_tones = stored.locked or self._parts.settings.tone_balance
            tracker.tone_offsets = stored.tone_offsets if keeps_tones else None
