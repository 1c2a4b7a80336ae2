"""Calibration from start to end: capture, check, fit and score."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamcc.calibration import chart, patches
from streamcc.calibration.capture import TABLES, Capture, ChartLike, capture, patch_table
from streamcc.calibration.fit import ALL_PATCHES, Fitting, fit, shading
from streamcc.color.difference import angle_degrees, delta_e_2000, xyz_to_lab
from streamcc.color.spaces import Array
from streamcc.correction.profile import Profile, apply
from streamcc.errors import StreamccError, UsageError, check_choice, check_range
from streamcc.frame.reader import Reader
from streamcc.settings.balancing import Balancing
from streamcc.settings.names import CHARTS, CONE_SPACES, METHODS
from streamcc.settings.options import Options
from streamcc.storage import documents

_OUTLIER = 0.14  # in square roots of linear sRGB


@dataclass(frozen=True, eq=False)
class Calibration:
    """A profile, and how well it does. Scores are means over the usable patches."""

    profile: Profile
    delta_e: dict[str, float]
    """ΔE2000 "before", "after", and "left_out": each patch under a fit made without it."""
    degrees: dict[str, float]
    """The angle in XYZ to the reference, under the same keys."""
    warnings: list[str]
    capture: Capture = field(repr=False)
    swatches_xyz: dict[str, Array] = field(repr=False)


def _usable(seen: patches.Patches, warnings: list[str]) -> Array:
    score, errors = patches.misfit(seen.linear_rgb)
    missing = ~seen.linear_rgb.any(1)
    if score >= 1.5 * patches.ORDER_LIMIT and missing.sum() < 6:
        raise StreamccError(
            "these colours are not a chart's in its usual order, dark skin to black"
        )
    odd = (errors > max(_OUTLIER, 4 * score)) & (missing.sum() < 6)
    reasons = {
        "missing or black": missing,
        "clipped; lower the exposure": seen.clipped,
        "hidden or glaring": (seen.uneven | odd) & ~seen.clipped & ~missing,
    }
    warnings += [
        f"left out as {why}: {chart.describe(mask)}" for why, mask in reasons.items() if mask.any()
    ]
    if seen.linear_rgb[chart.GRAYS].max() < 0.08:
        warnings.append("the chart is dark; raise the exposure")
    if seen.noise > 0.04:
        warnings.append("the picture is noisy; add light, or average the frames of a clip")
    if seen.centres_xy is not None and np.hypot(*(seen.centres_xy[5] - seen.centres_xy[0])) < 60:
        warnings.append("the chart is small; bring it closer")
    return np.asarray(~np.any(list(reasons.values()), 0))


def _reference(reference: "Profile | ChartLike", reader: Reader, count: int) -> tuple[Array, str]:
    """The wanted XYZ, with 0 for a patch that has none, and a name for it."""
    if isinstance(reference, str) and (
        reference in CHARTS
        or not (Path(reference).suffix or "/" in reference or reference.isdecimal())
    ):
        check_choice("reference", reference, CHARTS)
        return chart.published_xyz(reference), reference
    path = Path(reference) if isinstance(reference, str | os.PathLike) else None
    if path and path.suffix.lower() == ".json":
        reference = Profile.load(path)
    if isinstance(reference, Profile):
        return reference.patches_rgb @ reference.to_xyz.T, "another camera"
    values = np.asarray(reference)
    if path.suffix.lower() in TABLES if path else values.shape == (24, 3):
        lab = patch_table(path, "l", "a", "b") if path else values.astype(float)
        if not 1 < np.nanmax(lab[:, 0]) <= 110:
            raise StreamccError("the reference is not L*a*b*: its L must run from 0 to 100")
        return np.nan_to_num(chart.lab_d50_to_xyz(lab)), "the user's Lab values"
    taken = capture(reference, reader, Options(), None, count)
    rgb, usable, to_xyz = (
        taken.patches.linear_rgb,
        _usable(taken.patches, []),
        taken.encoding.to_xyz,
    )
    flat = rgb / shading(rgb, usable, Fitting(chart.published_xyz(), "", "", to_xyz))[:, None]
    return flat @ to_xyz.T * usable[:, None], "another camera"


def compare(xyz: Array, reference_xyz: Array) -> tuple[Array, Array]:
    """Each patch's ΔE2000, with exposure matched by mean luminance, and its angle."""
    matched = xyz * (reference_xyz[:, 1].sum() / xyz[:, 1].sum())
    delta_e = delta_e_2000(xyz_to_lab(matched), xyz_to_lab(reference_xyz))
    return delta_e, angle_degrees(xyz, reference_xyz)


def _left_out(rgb: Array, usable: Array, fitting: Fitting, profile: Profile) -> Array:
    result = apply(profile, rgb)
    for index in np.flatnonzero(usable):
        try:
            other = fit(rgb, usable & (np.arange(24) != index), fitting)
        except StreamccError:  # too few targets remain
            result[index] = np.nan
        else:
            whole = apply(other, rgb[usable])[:, 1].sum() / apply(profile, rgb[usable])[:, 1].sum()
            result[index] = apply(other, rgb[index]) / whole
    return result


def calibrate(
    source: ChartLike,
    *,
    reference: "Profile | ChartLike" = CHARTS[0],
    method: str = Fitting.method,
    adaptation: str = Fitting.adaptation,
    targets: Sequence[int] | None = None,
    gray_ramp: bool = True,
    corners: ArrayLike | None = None,
    frames: int = 10,
    order: str = "bgr",
    transfer: str | None = None,
    white_level: float | None = None,
    **options: Any,
) -> Calibration:
    """Fit a profile to a chart. `docs/calibration.md` explains the keywords."""
    check_choice("method", method, METHODS)
    check_choice("adaptation", adaptation, CONE_SPACES)
    check_range("frames", frames, 1, 1000)
    chosen = ALL_PATCHES if targets is None else tuple(targets)
    if not chosen or not set(chosen) <= set(ALL_PATCHES):
        raise UsageError(f"targets are patch numbers from 1 to 24, not {targets!r}")
    if corners is not None:
        try:
            corners = documents.numbers({"corners": np.ravel(corners)}, "corners", (8,)).reshape(
                4, 2
            )
        except ValueError:
            raise UsageError("corners are four points, each x and y in pixels") from None
    reader = Reader(Balancing(order=order, transfer=transfer, white_level=white_level))
    reference_xyz, name = _reference(reference, reader, int(frames))
    taken = capture(source, reader, Options.named(options), corners, int(frames))
    warnings: list[str] = []
    usable = _usable(taken.patches, warnings) & (reference_xyz.min(1) > 0)
    if usable.sum() < min(len(chosen), 12):
        raise StreamccError(f"only {usable.sum()} patches are usable: {'; '.join(warnings)}")
    to_xyz = taken.encoding.to_xyz
    fitting = Fitting(
        reference_xyz, name, taken.encoding.transfer, to_xyz, method, adaptation, chosen, gray_ramp
    )
    light = shading(taken.patches.linear_rgb, usable, fitting)
    if light.max() > 1.2 * light.min():
        warnings.append(
            f"the light varies by {light.max() / light.min() - 1:.0%} across the chart; allowed for"
        )
    rgb = taken.patches.linear_rgb / light[:, None]
    profile = fit(rgb, usable, fitting)

    stages = {
        "before": rgb,
        "after": apply(profile, rgb),
        "left_out": _left_out(rgb, usable, fitting, profile),
    }
    delta_e, degrees = {}, {}
    for stage, values in stages.items():
        scored = usable & ~np.isnan(values[:, 0])
        errors = (
            compare(values[scored] @ to_xyz.T, reference_xyz[scored])
            if scored.any()
            else (np.nan, np.nan)
        )
        delta_e[stage], degrees[stage] = (float(np.mean(error)) for error in errors)
    if delta_e["left_out"] > 6:
        warnings.append("the fit is poor; avoid glare and mixed light, and check the chart's make")
    swatches = {
        "before": rgb @ to_xyz.T,
        "after": stages["after"] @ to_xyz.T,
        "reference": reference_xyz,
    }
    return Calibration(profile, delta_e, degrees, warnings, taken, swatches)
