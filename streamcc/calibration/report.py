"""Fits the patches under one light, scores the fit, and says whether it is worth using."""

from dataclasses import dataclass, field

import numpy as np

from streamcc.calibration import cautious_fit, n_color_fit
from streamcc.calibration.capture import Capture
from streamcc.calibration.fitting import Fitting, light_on
from streamcc.core.color.difference import angle_degrees, delta_e_2000, xyz_to_lab
from streamcc.core.color.spaces import Array
from streamcc.core.errors import StreamccError
from streamcc.correction.profiles.profile import Profile

# ΔE2000: an error that is too large, and a gain too small, to be of use.
_POOR = 6.0
_SLIGHT = 0.4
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
    seen_rgb: Array, usable: Array, fitting: Fitting, shading: Array | None
) -> tuple[Profile, Array]:
    """With the slope of the light. The cautious fit always finds that anew."""
    if fitting.method == "cautious":
        found = cautious_fit.fit(seen_rgb, usable, fitting)
        return cautious_fit.profile_of(found, seen_rgb, usable, fitting), found.shading
    shading = n_color_fit.shading(seen_rgb, usable, fitting) if shading is None else shading
    return n_color_fit.fit(seen_rgb / shading[:, None], usable, fitting), shading


def _left_out(
    seen_rgb: Array, usable: Array, fitting: Fitting, after: Array, shading: Array
) -> Array:
    result = np.full((24, 3), np.nan)
    for index in np.flatnonzero(usable):
        try:
            other, slope = _fit(seen_rgb, usable & (np.arange(24) != index), fitting, shading)
        except StreamccError:  # too few targets remain
            continue
        rgb = other.exact(seen_rgb / slope[:, None])
        result[index] = rgb[index] * (after[usable, 1].sum() / rgb[usable, 1].sum())
    return result


def scored(taken: Capture, usable: Array, fitting: Fitting, warnings: list[str]) -> Calibration:
    """The calibration for one light."""
    seen = taken.patches.linear_rgb
    to_xyz = fitting.to_xyz
    reference = fitting.reference_xyz
    profile, light = _fit(seen, usable, fitting, None)
    if (slope := light.max() / light.min() - 1) > 0.2:
        warnings.append(f"the light varies by {slope:.0%} across the chart; allowed for")
    rgb = seen / light[:, None]
    stages = {
        "before": rgb,
        "white_balance": rgb * light_on(fitting.wanted_rgb, usable) / light_on(rgb, usable),
        "after": (after := profile.exact(rgb)),
        "left_out": _left_out(seen, usable, fitting, after, light),
    }
    delta_e = {}
    degrees = {}
    for stage, values in stages.items():
        rows = usable & ~np.isnan(values[:, 0])
        errors = compare(values[rows] @ to_xyz.T, reference[rows]) if rows.any() else (np.nan,) * 2
        delta_e[stage], degrees[stage] = (float(np.mean(error)) for error in errors)
    if delta_e["left_out"] > _POOR:
        warnings.append("the fit is poor; avoid glare and mixed light, and check the chart's make")
    swatches = {"before": rgb @ to_xyz.T, "after": after @ to_xyz.T, "reference": reference}
    return Calibration(profile, delta_e, degrees, warnings, taken, swatches)
