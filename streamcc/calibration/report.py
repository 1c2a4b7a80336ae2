"""Fits the patches under one light, scores the fit, and says whether it is worth using."""

from dataclasses import dataclass, field

import numpy as np

from streamcc.calibration import cautious_fit, chart, n_color_fit
from streamcc.calibration.capture import Capture
from streamcc.calibration.fitting import Fitting, light_on
from streamcc.core.color.difference import angle_degrees, delta_e_2000, xyz_to_lab
from streamcc.core.color.spaces import Array, Bool
from streamcc.core.errors import StreamccError
from streamcc.correction.profiles.profile import Profile

_POOR = 6.0  # ΔE2000: an error too large to be of use
_SLIGHT = 0.4  # ΔE2000: a gain over white balance too small to be of use
_UNEVEN_LIGHT = 0.2  # the brightest patch's light over the dimmest's, less 1, that gets a warning
_RESHOOT = (
    "light the chart evenly with one lamp, tilt it away from any glare, and fill more of the view"
)


@dataclass(frozen=True, eq=False)
class Calibration:
    """A profile, and how well it does. Scores are means over the usable patches and the lights."""

    profile: Profile
    delta_e: dict[str, float]
    """ΔE2000 "before", "after", "left_out" (each patch under a fit made without it), and with
    plain "white_balance" on the grays."""
    degrees: dict[str, float]
    """The angle in XYZ to the reference, under the same keys."""
    warnings: list[str]
    capture: Capture = field(repr=False)
    swatches_xyz: dict[str, Array] = field(repr=False)
    each: list["Calibration"] = field(repr=False, default_factory=list)  # for each light just shot

    @property
    def verdict(self) -> str:
        """Whether the profile is worth using, in plain words."""
        error = self.delta_e["left_out"]
        plain = self.delta_e["white_balance"]
        figures = f"expect ΔE2000 {error:.1f} on other colours, and {plain:.1f} with white balance"
        if np.isnan(error):
            return "There are too few targets to tell whether this profile is worth using."
        if error > _POOR:
            return f"Not worth using: {figures}. Check the chart's make, {_RESHOOT}."
        if error > plain - _SLIGHT:
            return (
                f"No better than white balance: {figures}. If the colours look wrong, {_RESHOOT}."
            )
        return f"Worth using: {figures}."


def compare(xyz: Array, reference_xyz: Array) -> tuple[Array, Array]:
    """Each patch's ΔE2000, with exposure matched by mean luminance, and its angle."""
    matched = xyz * (reference_xyz[:, 1].sum() / xyz[:, 1].sum())
    delta_e = delta_e_2000(xyz_to_lab(matched), xyz_to_lab(reference_xyz))
    return delta_e, angle_degrees(xyz, reference_xyz)


def _fit(
    seen_rgb: Array, usable: Bool, fitting: Fitting, shading: Array | None
) -> tuple[Profile, Array]:
    """With the slope of the light. The cautious fit always finds that anew."""
    if fitting.method == "cautious":
        found = cautious_fit.fit(seen_rgb, usable, fitting)
        return cautious_fit.profile_of(found, seen_rgb, usable, fitting), found.shading
    if shading is None:
        shading = n_color_fit.shading(seen_rgb, usable, fitting)
    return n_color_fit.fit(seen_rgb / shading[:, None], usable, fitting), shading


def _left_out(
    seen_rgb: Array, usable: Bool, fitting: Fitting, after_rgb: Array, shading: Array
) -> Array:
    """Each patch under a fit made without it, at the exposure of `after_rgb`; or else NaN."""
    result_rgb = np.full((chart.PATCH_COUNT, 3), np.nan)
    for index in np.flatnonzero(usable):
        others = usable.copy()
        others[index] = False
        try:
            profile, own_shading = _fit(seen_rgb, others, fitting, shading)
        except StreamccError:  # too few targets remain
            continue
        mapped_rgb = profile.exact(seen_rgb / own_shading[:, None])
        exposure = after_rgb[usable, 1].sum() / mapped_rgb[usable, 1].sum()
        result_rgb[index] = mapped_rgb[index] * exposure
    return result_rgb


def _mean_errors(patches_rgb: Array, usable: Bool, fitting: Fitting) -> tuple[float, float]:
    """ΔE2000 and degrees, over the usable patches that have a value."""
    counted = usable & ~np.isnan(patches_rgb[:, 0])
    if not counted.any():
        return np.nan, np.nan
    patches_xyz = patches_rgb[counted] @ fitting.to_xyz.T
    delta_e, degrees = compare(patches_xyz, fitting.reference_xyz[counted])
    return float(np.mean(delta_e)), float(np.mean(degrees))


def scored(taken: Capture, usable: Bool, fitting: Fitting, warnings: list[str]) -> Calibration:
    """The calibration for one light."""
    seen_rgb = taken.patches.linear_rgb
    profile, shading = _fit(seen_rgb, usable, fitting, None)
    variation = shading.max() / shading.min() - 1
    if variation > _UNEVEN_LIGHT:
        warnings.append(f"the light varies by {variation:.0%} across the chart; allowed for")

    before_rgb = seen_rgb / shading[:, None]
    balanced_rgb = before_rgb * light_on(fitting.wanted_rgb, usable) / light_on(before_rgb, usable)
    after_rgb = profile.exact(before_rgb)
    stages = {
        "before": before_rgb,
        "white_balance": balanced_rgb,
        "after": after_rgb,
        "left_out": _left_out(seen_rgb, usable, fitting, after_rgb, shading),
    }
    delta_e = {}
    degrees = {}
    for stage, patches_rgb in stages.items():
        delta_e[stage], degrees[stage] = _mean_errors(patches_rgb, usable, fitting)
    if delta_e["left_out"] > _POOR:
        warnings.append("the fit is poor; avoid glare and mixed light, and check the chart's make")

    swatches_xyz = {
        "before": before_rgb @ fitting.to_xyz.T,
        "after": after_rgb @ fitting.to_xyz.T,
        "reference": fitting.reference_xyz,
    }
    return Calibration(profile, delta_e, degrees, warnings, taken, swatches_xyz)
