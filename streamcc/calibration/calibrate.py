"""Calibration from start to end: capture, check, fit and score."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from streamcc.calibration import chart, lights, patches
from streamcc.calibration.capture import TABLES, Capture, ChartLike, capture, patch_table
from streamcc.calibration.fitting import ALL_PATCHES, Fitting
from streamcc.calibration.n_color_fit import shading
from streamcc.calibration.report import Calibration, scored
from streamcc.core.color.spaces import Array
from streamcc.core.errors import StreamccError, UsageError, check_choice, check_range
from streamcc.core.frame.reader import Reader
from streamcc.core.settings.balancing import Balancing
from streamcc.core.settings.names import CHARTS, CONE_SPACES, METHODS
from streamcc.core.settings.options import Options
from streamcc.correction.profiles.profile import Profile
from streamcc.correction.profiles.root_profile import MOST_LIGHTS, RootProfile
from streamcc.formats import documents

_OUTLIER = 0.14  # in square roots of linear sRGB


def _stored(source: object) -> Profile | None:
    """The profile, if this is one or names one."""
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".json":
        return Profile.load(source)
    return source if isinstance(source, Profile) else None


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
    if model := _stored(reference):
        return model.patches_rgb @ model.to_xyz.T, "another camera"
    assert not isinstance(reference, Profile)
    values = np.asarray(reference)
    if path.suffix.lower() in TABLES if path else values.shape == (24, 3):
        lab = patch_table(path, "l", "a", "b") if path else values.astype(float)
        if not 1 < np.nanmax(lab[:, 0]) <= 110:
            raise StreamccError("the reference is not L*a*b*: its L must run from 0 to 100")
        return np.nan_to_num(chart.lab_d50_to_xyz(lab)), "the user's Lab values"
    taken = capture(reference, reader, Options(), None, count)
    rgb = taken.patches.linear_rgb
    usable = _usable(taken.patches, [])
    to_xyz = taken.encoding.to_xyz
    flat = rgb / shading(rgb, usable, Fitting(chart.published_xyz(), "", "", to_xyz))[:, None]
    return flat @ to_xyz.T * usable[:, None], "another camera"


def _one_light(taken: Capture, fitting: Fitting) -> Calibration:
    warnings: list[str] = []
    usable = _usable(taken.patches, warnings) & (fitting.reference_xyz.min(1) > 0)
    if usable.sum() < min(len(fitting.targets), 12):
        raise StreamccError(f"only {usable.sum()} patches are usable: {'; '.join(warnings)}")
    fitting = replace(fitting, transfer=taken.encoding.transfer, to_xyz=taken.encoding.to_xyz)
    return scored(taken, usable, fitting, warnings)


def _together(parts: list[Profile | Calibration], fitting: Fitting) -> Calibration:
    """One calibration from those of several lights, and from earlier profiles."""
    each = [part for part in parts if isinstance(part, Calibration)]
    profiles = list[RootProfile]()
    warnings = list[str]()
    for part in parts:
        profile = part.profile if isinstance(part, Calibration) else part
        if isinstance(part, Calibration):
            number = 1 + sum(len(p.lights) for p in profiles)
            warnings += [f"light {number}: {warning}" for warning in part.warnings]
        if profile.reference != fitting.reference:
            raise StreamccError(
                f"that profile was fitted to {profile.reference!r:.60}; give the same reference"
            )
        if not isinstance(profile, RootProfile):
            warnings.append("the profile's own light was fitted again, by the cautious method")
            space = replace(fitting, transfer=profile.transfer, to_xyz=profile.to_xyz)
            profile = lights.refitted(profile.patches_rgb, space)
        profiles.append(profile)
    delta_e, degrees = (
        {key: float(np.mean([score[key] for score in scores])) for key in scores[0]}
        for scores in ([c.delta_e for c in each], [c.degrees for c in each])
    )
    whole = lights.joined(profiles, warnings)
    return Calibration(
        whole, delta_e, degrees, warnings, each[0].capture, each[0].swatches_xyz, each
    )


def calibrate(
    source: "Profile | ChartLike",
    *others: "Profile | ChartLike",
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
    """Fit a profile to a chart, with one source for each light. A profile among them is added to.

    `docs/calibration.md` explains the keywords.
    """
    check_choice("method", method, METHODS)
    check_choice("adaptation", adaptation, CONE_SPACES)
    check_range("frames", frames, 1, 1000)
    if others and method != "cautious":
        raise UsageError(f"the method {method} fits one light; leave it out to fit several")
    if len(others) > MOST_LIGHTS:
        raise UsageError(f"a profile holds at most {MOST_LIGHTS} lights")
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
    sources = [source, *others]
    stored = [_stored(one) for one in sources]
    if all(stored):
        raise UsageError("give a picture, a clip, a camera or a CSV of the chart")
    transfer = transfer or next((p.transfer for p in stored if p and p.transfer != "srgb"), None)
    reader = Reader(Balancing(order=order, transfer=transfer, white_level=white_level))
    reference_xyz, name = _reference(reference, reader, int(frames))
    fitting = Fitting(reference_xyz, name, "", np.eye(3), method, adaptation, chosen, gray_ramp)

    def fitted(index: int) -> Calibration:
        one = cast(ChartLike, sources[index])
        try:
            taken = capture(one, reader, Options.named(options), corners, int(frames))
            return _one_light(taken, fitting)
        except StreamccError as error:
            if others:
                error.args = (f"source {index + 1}: {error}",)
            raise

    result = (
        _together([p or fitted(k) for k, p in enumerate(stored)], fitting) if others else fitted(0)
    )
    if method == "cautious" and adaptation != Fitting.adaptation:
        result.warnings.append("the adaptation counts only for the methods n-color and both")
    return result
