"""The parts that a balancer's settings stand for. They hold nothing of the frames."""

import copy
from dataclasses import replace
from enum import Enum, auto

from streamcc.balancer import taste
from streamcc.core.frame import thumbnail
from streamcc.core.frame.pixels import Pixels
from streamcc.core.frame.reader import Reader, checked_mask, checked_region
from streamcc.core.settings.balancing import Balancing
from streamcc.correction.corrector import Chain
from streamcc.correction.profiles.profile import loaded
from streamcc.correction.recipe import Recipe, Removal
from streamcc.estimators import manual, registry
from streamcc.estimators.classical.underwater import Underwater
from streamcc.estimators.known_lights import KnownLights
from streamcc.estimators.learned.auto import Auto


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
        region = checked_region("region", settings.region)
        self._region = checked_region("gray_region", settings.gray_region) or region

        stated = manual.stated(settings)
        has_several_lights = profile is not None and len(profile.lights) > 1
        chosen = stated or settings.estimator
        if chosen is None and (has_several_lights or not (profile or settings.tone_balance)):
            chosen = "auto"
        self.is_built_in = isinstance(chosen, str)
        self.estimator = None if chosen is None else registry.create(chosen)
        self.light_source = LightSource.STATED if stated else LightSource.ESTIMATED
        if chosen is None:
            self.light_source = LightSource.NONE

        restores_red = isinstance(self.estimator, Underwater)
        # What users fixed for themselves keeps the colours that it has always had.
        usual = "camera" if isinstance(self.estimator, Auto) and not profile else "gains"
        adaptation = settings.adaptation or usual
        self.recipe: Recipe = Recipe(
            settings.strength, profile, adaptation, restores_red, settings.develop
        )
        if earlier and earlier.recipe == self.recipe:
            self.recipe = copy.copy(earlier.recipe)  # its tables are slow to make
        self.known_lights = KnownLights(self.recipe.whites) if has_several_lights else None
        is_constant = stated and settings.gray_region is None
        self.seconds = 0.0 if is_constant else float(settings.smoothing)

    def __reduce__(self) -> tuple[object, ...]:
        return Parts, (self.settings,)

    def new_reader(self) -> Reader:
        """A profile says what curve its camera's frames have."""
        transfer = self.settings.transfer or self._profile_transfer
        return Reader(replace(self.settings, transfer=transfer))

    def corrector(self, removal: Removal, pixels: Pixels) -> Chain:
        """Warmth and the limit act only here, so that nothing that follows the light sees them."""
        settings = self.settings
        resting = self.recipe.resting - removal.applied
        to_xyz = pixels.encoding.matrix_to_xyz
        light = taste.to_remove(removal.light, settings.warmth, settings.limit, resting, to_xyz)
        return self.recipe.corrector(removal._replace(light=light), pixels)

    def sample(self, pixels: Pixels, drawn_on: thumbnail.Size | None = None) -> thumbnail.Thumbnail:
        """What the estimator may see, if the region and mask are `drawn_on` frames of that size."""
        return thumbnail.sample(pixels, self._region, self._mask, drawn_on)
