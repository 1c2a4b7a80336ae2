"""The methods `n-color`, `matrix` and `both`, which map their targets as closely as they can."""

from dataclasses import replace

import numpy as np

from streamcc.calibration import chart
from streamcc.calibration.fitting import ALL_PATCHES, Fitting, grays_of, light_on
from streamcc.core.color.spaces import XYZ_TO_CONES, Array
from streamcc.core.color.transfer import bend
from streamcc.core.errors import StreamccError
from streamcc.correction.profiles import n_color
from streamcc.correction.profiles.n_color_profile import NColorProfile

_GAMMAS = np.exp(np.linspace(-0.8, 0.8, 161))


def tone_curve(seen_rgb: Array, wanted_rgb: Array) -> tuple[float, Array]:
    """The gamma and flare that make what is seen proportional to what is wanted."""
    if len(seen_rgb) < 4:
        return 1.0, np.zeros(3)
    weights = wanted_rgb ** (-4 / 3)  # least squares in L*, roughly
    weights /= weights.sum(0)
    x = bend(seen_rgb, _GAMMAS[:, None, None])
    x_mean = (x * weights).sum(1, keepdims=True)
    y_mean = (wanted_rgb * weights).sum(0)
    slope = (weights * (x - x_mean) * (wanted_rgb - y_mean)).sum(1, keepdims=True)
    slope = np.maximum(slope / ((weights * (x - x_mean) ** 2).sum(1, keepdims=True) + 1e-30), 1e-9)
    # Flare below zero would lift black, and above the darkest patch would lose it.
    flare = (x_mean - y_mean / slope).clip(0, 0.9 * x.min(1, keepdims=True))
    x = x - flare
    slope = (weights * x * wanted_rgb).sum(1, keepdims=True) / (weights * x * x).sum(
        1, keepdims=True
    )
    best = int((weights * (slope * x - wanted_rgb) ** 2).sum((1, 2)).argmin())
    return float(_GAMMAS[best]), flare[best, 0]


def fit_matrix(seen: Array, wanted: Array) -> Array:
    """Least squares, with each colour weighted as L*a*b* would weigh it."""
    weights = np.abs(wanted).sum(1, keepdims=True) ** (-2 / 3)
    return np.asarray(np.linalg.lstsq(seen * weights, wanted * weights, rcond=None)[0].T)


def fit(patches_rgb: Array, usable: Array, fitting: Fitting) -> NColorProfile:
    """The profile that takes the `usable` patches to their references, at their own exposure."""
    to_xyz = fitting.to_xyz
    reference_xyz = fitting.reference_xyz
    usable = usable & (reference_xyz.min(1) > 0) & (patches_rgb.max(1) > 0)
    chosen = usable & np.isin(ALL_PATCHES, fitting.targets)
    needed = 1 if fitting.method == "n-color" else 3
    if (chosen & ~chart.GRAYS).sum() + (chosen & chart.GRAYS).any() < needed:
        raise StreamccError(
            f"too few of the targets are usable: {fitting.method} needs {needed} colours"
        )
    wanted = fitting.wanted_rgb
    light = light_on(patches_rgb, usable)
    ramp = usable & chart.GRAYS & fitting.gray_ramp & (np.minimum(patches_rgb, wanted).min(1) > 0)
    gamma, flare = tone_curve(patches_rgb[ramp], wanted[ramp])
    seen = np.maximum(bend(patches_rgb, gamma) - flare, 0)
    matrix = np.eye(3) if fitting.method == "n-color" else fit_matrix(seen[chosen], wanted[chosen])
    if not np.linalg.cond(matrix) < 1e3:
        raise StreamccError("the targets are too much alike for a matrix; choose more colours")
    seen_xyz = seen @ (to_xyz @ matrix).T

    # The grays share one chromaticity: as separate targets they would turn noise into blotches.
    groups = [[patch] for patch in np.flatnonzero(chosen & ~chart.GRAYS)]
    if (chosen & chart.GRAYS).any():
        groups.append(list(np.flatnonzero(chosen & chart.GRAYS)))
    measured, reference = (
        np.array([xyz[g].mean(0) for g in groups]) for xyz in (seen_xyz, reference_xyz)
    )
    sound = (measured @ XYZ_TO_CONES[fitting.adaptation].T).min(1) > 0
    if not sound.any():
        raise StreamccError("the targets are too dark or too saturated; choose others")
    numbers = np.array([group[0] + 1 for group in groups])[sound]
    measured = measured[sound]
    reference = reference[sound]
    if fitting.method == "matrix":
        numbers, measured, reference = numbers[-1:], measured[-1:], measured[-1:]
    matrices = n_color.target_matrices(measured, reference, fitting.adaptation)
    profile = NColorProfile(
        fitting.transfer,
        to_xyz,
        fitting.reference,
        light / light.max(),
        gamma,
        flare,
        matrix,
        tuple(numbers.tolist()),
        measured,
        reference,
        matrices,
        fitting.method,
        fitting.adaptation,
        patches_rgb * usable[:, None],
    )
    grays = patches_rgb[grays_of(usable)]
    scale = (grays @ to_xyz[1]).sum() / (profile.exact(grays) @ to_xyz[1]).sum()
    return replace(profile, reference_xyz=reference * scale, matrices_xyz=matrices * scale)


def shading(patches_rgb: Array, usable: Array, fitting: Fitting) -> Array:
    """The slope of the light across the chart, as a factor for each patch; 1 if none is evident."""
    usable = usable & (fitting.reference_xyz.min(1) > 0)
    if usable.sum() < 12:
        return np.ones(24)
    places = chart.GRID_XY - chart.GRID_XY[usable].mean(0)
    trial = replace(fitting, method="matrix", targets=ALL_PATCHES)

    def residuals(slope: Array) -> Array:
        flat = patches_rgb * np.exp(-places @ slope)[:, None]
        luminance = fit(flat, usable, trial).exact(flat)[usable] @ fitting.to_xyz[1]
        ratios = np.log(np.maximum(luminance, 1e-6) / fitting.reference_xyz[usable, 1])
        weights = np.cbrt(fitting.reference_xyz[usable, 1])
        return np.asarray((ratios - np.average(ratios, weights=weights**2)) * weights)

    # Gauss-Newton, since the tone curve and the matrix each take up a part of any slope.
    slope = np.zeros(2)
    for _ in range(4):
        jacobian = np.column_stack(
            [residuals(slope + d) - residuals(slope - d) for d in 0.01 * np.eye(2)]
        )
        slope -= np.linalg.lstsq(jacobian / 0.02, residuals(slope), rcond=None)[0].clip(-0.1, 0.1)
    evident = np.square(residuals(slope)).sum() < 0.7 * np.square(residuals(np.zeros(2))).sum()
    return np.exp(places @ slope) if evident else np.ones(24)
