"""Profiles for several lights: joining them, and pairing the lights of two cameras."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamcc.calibration import cautious_fit, n_color_fit
from streamcc.calibration.fitting import Fitting
from streamcc.core.color.spaces import DEGREE, Array, to_log_chroma
from streamcc.core.errors import StreamccError
from streamcc.correction.profiles.n_color_profile import NColorProfile
from streamcc.correction.profiles.profile import Profile
from streamcc.correction.profiles.root_profile import MOST_LIGHTS, RootProfile
from streamcc.correction.profiles.roots import Mapping

_SAME = 1.0 * DEGREE  # no estimate tells two lights apart that are closer


def refitted(patches_rgb: Array, fitting: Fitting) -> RootProfile:
    """The cautious fit of the patches that a profile holds."""
    usable = patches_rgb.max(1) > 0
    found = cautious_fit.fit(patches_rgb, usable, fitting)
    return cautious_fit.profile_of(found, patches_rgb, usable, fitting)


def joined(profiles: Sequence[RootProfile], warnings: list[str]) -> RootProfile:
    """One profile with all their lights. A light replaces an earlier one of the same colour."""
    first = profiles[0]
    if any(
        p.transfer != first.transfer or not np.allclose(p.to_xyz, first.to_xyz) for p in profiles
    ):
        raise StreamccError(
            "these were shot in different colour spaces; use one mode of one camera"
        )
    whites = np.concatenate([p.whites for p in profiles])
    kept = list[int]()
    for index, white in enumerate(whites):
        if same := [k for k in kept if abs(whites[k] - white) < _SAME]:
            warnings.append(
                f"light {index + 1} has the colour of light {same[0] + 1}, and replaces it; "
                "if they are different lamps, turn off the camera's own white balance"
            )
        kept = [index if k in same else k for k in kept] + ([] if same else [index])
    if len(kept := list(dict.fromkeys(kept))) > MOST_LIGHTS:
        raise StreamccError(f"a profile holds at most {MOST_LIGHTS} lights")
    columns = zip(*((*p.mappings, p.seen_rgb) for p in profiles), strict=True)
    *parts, seen = (np.concatenate(column)[kept] for column in columns)
    return replace(first, mappings=Mapping(*parts), seen_rgb=seen)


def whites_of(profile: Profile) -> Array:
    """In log chroma."""
    return np.array([to_log_chroma(light.white_rgb) for light in profile.lights])


def paired(own: Array, other: Array) -> list[tuple[int, int]]:
    """Which whites of two cameras are one lamp: in the order shot, or else by warmth.

    If their numbers differ, only the first of each is known to be.
    """
    if len(own) != len(other):
        return [(0, 0)]
    by_warmth = np.argsort(other.real)[np.argsort(np.argsort(own.real))]
    order = min(np.arange(len(own)), by_warmth, key=lambda o: float(np.std(own - other[o])))
    return list(enumerate(order.tolist()))


def rematched(profile: Profile, model: Profile, name: str) -> Profile:
    """The same camera, fitted to the chart as the camera of `model` saw it."""
    if len(profile.lights) != len(model.lights):
        raise StreamccError(f"to match {name}, each camera needs a profile for the same lights")
    fits = []
    for own, theirs in paired(whites_of(profile), whites_of(model)):
        # Every light is to look as the first did.
        white, patches, _ = model.lights[theirs]
        wanted = (patches * (model.lights[0].white_rgb / white)) @ model.to_xyz.T
        fitting = Fitting(wanted, f"the camera {name}", profile.transfer, profile.to_xyz)
        seen = profile.lights[own].patches_rgb
        if isinstance(profile, NColorProfile):
            fitting = replace(fitting, method=profile.method, adaptation=profile.adaptation)
            return n_color_fit.fit(seen, seen.max(1) > 0, fitting)
        fits.append(refitted(seen, fitting))
    return joined(fits, [])
