"""The parts that a balancer's settings stand for. They hold nothing of the frames."""

import copy
from dataclasses import replace

from streamcc.correction.profile import loaded
from streamcc.correction.recipe import Recipe
from streamcc.estimators import manual, registry
from streamcc.estimators.known_lights import KnownLights
from streamcc.estimators.underwater import Underwater
from streamcc.frame import thumbnail
from streamcc.frame.pixels import Pixels
from streamcc.frame.reader import Reader, checked_mask, checked_region
from streamcc.settings.balancing import Balancing


class Plan:
    """Making one checks every setting. It takes over what it can of an `earlier` one."""

    def __init__(self, given: Balancing, earlier: "Plan | None" = None) -> None:
        profile, self._mask = loaded(given.profile), checked_mask(given.mask)
        self.settings = s = replace(given, profile=profile, mask=self._mask)
        transfer = profile.transfer if profile and profile.transfer != "srgb" else None
        self.reader = Reader(replace(s, transfer=s.transfer or transfer))
        region = checked_region("region", s.region)
        self._region = checked_region("gray_region", s.gray_region) or region
        stated = manual.stated(s)
        self.is_manual = stated is not None
        several = profile is not None and len(profile.sightings) > 1
        usual = "auto" if several or not (profile or s.tone_balance) else None
        chosen = stated or (usual if s.estimator is None else s.estimator)
        self.is_built_in = isinstance(chosen, str)
        self.estimator = None if chosen is None else registry.create(chosen)
        underwater = isinstance(self.estimator, Underwater)
        self.recipe: Recipe = Recipe(s.strength, profile, s.adaptation, underwater)
        if earlier and earlier.recipe == self.recipe:
            self.recipe = copy.copy(earlier.recipe)  # its tables are slow to make
        self.known_lights = KnownLights(self.recipe.whites) if several else None
        self.seconds = 0.0 if stated and s.gray_region is None else float(s.smoothing)

    def __reduce__(self) -> tuple[object, ...]:
        return Plan, (self.settings,)

    def sample(self, pixels: Pixels, drawn_on: thumbnail.Size | None = None) -> thumbnail.Thumbnail:
        """What the estimator may see, if the region and mask are `drawn_on` frames of that size."""
        return thumbnail.sample(pixels, self._region, self._mask, drawn_on)
