"""The parts that a balancer's settings stand for. They hold nothing of the frames."""

import copy
import logging
from dataclasses import replace
from enum import Enum, auto
from functools import cached_property
from typing import TYPE_CHECKING

from streamcc.balancer import taste
from streamcc.balancer.gains import maps, spots
from streamcc.core.color.transfer import has_tone_curve
from streamcc.core.frame import thumbnail
from streamcc.core.frame.pixels import Pixels
from streamcc.core.frame.reader import Change, Reader, checked_mask, checked_region
from streamcc.core.settings.balancing import Balancing
from streamcc.core.settings.names import MOST_WARMTH
from streamcc.correction.corrector import Chain, Corrector
from streamcc.correction.grade import NO_GRADE, Grade
from streamcc.correction.maps.boxed import Boxed
from streamcc.correction.maps.gain_map import GainMap
from streamcc.correction.profiles.profile import if_charted, loaded
from streamcc.correction.recipe import Recipe, Removal
from streamcc.estimators import manual, registry
from streamcc.estimators.classical.underwater import Underwater
from streamcc.estimators.known_lights import KnownLights
from streamcc.estimators.learned.auto import Auto

if TYPE_CHECKING:
    from streamcc.balancer.looks.look import Look

log = logging.getLogger(__name__)

_LEAST_SPARING_SECONDS = 0.5  # of `smoothing`: with less, estimates are due too often


class LightSource(Enum):
    """Where the light that a balancer removes comes from."""

    ESTIMATED = auto()
    STATED = auto()  # as a temperature, gains or a gray region
    NONE = auto()  # a profile for one light, or the tone balance, does all the work


class Parts:
    """Making them checks every setting. They take over what they can of `earlier` ones."""

    def __init__(self, given: Balancing, earlier: "Parts | None" = None) -> None:
        profile = loaded(given.profile)
        self._mask = checked_mask(given.mask)
        self.settings = settings = replace(given, profile=profile, mask=self._mask)

        self._profile_transfer = (
            profile.transfer if profile and profile.transfer != "srgb" else None
        )
        self.reader = self.new_reader()
        self.look = self._loaded_look()
        self.settings = settings = replace(settings, like=self.look)
        region = checked_region("region", settings.region)
        self.only = checked_region("only", settings.only)
        boxes = spots.checked_boxes(settings.gray_region)
        self.spot_boxes = boxes if len(boxes) > 1 else []
        self.spot_lights = spots.checked_colors(settings.gray_colors, boxes)
        self._region = boxes[0] if len(boxes) == 1 else region or self.only
        shading = profile.shading if profile else None
        self.maps = maps.Maps(shading, float(settings.devignette))
        self.has_maps = bool(shading or self.spot_boxes)
        if settings.devignette and not shading and not earlier:
            log.warning("devignette has no effect without a profile from calibrate --flat")

        stated = manual.stated(settings)
        has_several_lights = profile is not None and len(profile.lights) > 1
        needs_light = has_several_lights or self.look is not None or self.spot_boxes
        chosen = stated or settings.estimator
        if chosen is None and (needs_light or not (if_charted(profile) or settings.tone_balance)):
            chosen = "auto"
        self.is_built_in = isinstance(chosen, str)
        self.estimator = None if chosen is None else registry.create(chosen)
        self.light_source = LightSource.STATED if stated else LightSource.ESTIMATED
        if chosen is None:
            self.light_source = LightSource.NONE

        restores_red = isinstance(self.estimator, Underwater)
        # What users fixed for themselves keeps the colours that it has always had.
        is_own = profile or self.spot_boxes
        usual = "camera" if isinstance(self.estimator, Auto) and not is_own else "gains"
        adaptation = settings.adaptation or usual
        self.recipe: Recipe = Recipe(
            settings.strength, profile, adaptation, restores_red, settings.develop
        )
        if earlier and earlier.recipe == self.recipe:
            self.recipe = copy.copy(earlier.recipe)  # its tables are slow to make
        self.known_lights = KnownLights(self.recipe.whites) if has_several_lights else None
        is_constant = stated and len(boxes) != 1
        self.seconds = 0.0 if is_constant else float(settings.smoothing)

        # A glimpse of the whole frame would miss what happens in a part of it.
        is_whole = self._region is None and self._mask is None
        is_auto = isinstance(self.estimator, Auto) and not settings.tone_balance
        self.may_spare_frames = is_whole and is_auto and self.seconds >= _LEAST_SPARING_SECONDS
        self._graded: tuple[Grade, object, Corrector] | None = None

    def _loaded_look(self) -> "Look | None":
        if self.settings.like is None:
            return None
        from streamcc.balancer.looks import look  # OpenCV is slow to import

        return look.loaded(self.settings.like, self.output_reader())

    @cached_property
    def whole_recipe(self) -> Recipe:
        """At full strength, for measuring."""
        return self.recipe if self.recipe.strength == 1 else replace(self.recipe, strength=1.0)

    def output_reader(self) -> Reader:
        """For frames as they come out."""
        settings = self.settings
        return Reader(Balancing(order=settings.order)) if settings.develop else self.new_reader()

    def __reduce__(self) -> tuple[object, ...]:
        return Parts, (self.settings,)

    def new_reader(self) -> Reader:
        """A profile says what curve its camera's frames have."""
        transfer = self.settings.transfer or self._profile_transfer
        return Reader(replace(self.settings, transfer=transfer))

    def to_taste(self, removal: Removal, to_xyz: tuple[float, ...]) -> Removal:
        """Warmth and the limit act only here, so that nothing that follows the light sees them."""
        settings = self.settings
        if not (settings.warmth or removal.warmth) and settings.limit is None:
            return removal
        warmth = min(max(settings.warmth + removal.warmth, -MOST_WARMTH), MOST_WARMTH)
        resting = self.recipe.resting - removal.applied
        light = taste.to_remove(removal.light, warmth, settings.limit, resting, to_xyz)
        return removal._replace(light=light)

    def corrector(self, removal: Removal, pixels: Pixels) -> Change:
        """All that is done to a frame."""
        if removal.is_off and not self.settings.develop:
            return Chain([])
        corrector = self.recipe.corrector(
            self.to_taste(removal, pixels.encoding.matrix_to_xyz), pixels
        )
        if removal.grade and pixels.layout.color and has_tone_curve(pixels.encoding.transfer):
            corrector = Chain([corrector, self._grader(removal.grade, pixels)])
        return Boxed(corrector, removal.box) if removal.box else corrector

    def _grader(self, grade: Grade, pixels: Pixels) -> Corrector:
        kind = pixels.encoding, pixels.layout.dtype
        last = self._graded  # read once, since a sink's thread may be here too
        if not (last and last[0] is grade and last[1] == kind):
            weakened = NO_GRADE.toward(grade, self.recipe.strength)
            last = self._graded = grade, kind, weakened.corrector(pixels)
        return last[2]

    def sample(
        self,
        pixels: Pixels,
        drawn_on: thumbnail.Size | None = None,
        gain_map: GainMap | None = None,
    ) -> thumbnail.Thumbnail:
        """What the estimator may see, if the region and mask are `drawn_on` frames of that size."""
        gains_in = maps.for_thumbnail(gain_map)
        return thumbnail.sample(pixels, self._region, self._mask, drawn_on, gains_in)
