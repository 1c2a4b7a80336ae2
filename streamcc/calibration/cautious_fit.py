"""The default fit: plain white balance, and as much beyond it as the patches prove.

It is the most probable mapping, given how far cameras usually are from right and how well these
patches agree. Each step measures that agreement anew, so a poor photograph gets a weak profile.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from streamcc.calibration import chart
from streamcc.calibration.fitting import ALL_PATCHES, Fitting, grays_of, light_on
from streamcc.core.color.difference import delta_e_2000, xyz_to_lab
from streamcc.core.color.spaces import DEGREE, SRGB_TO_XYZ, Array, Bool
from streamcc.core.errors import StreamccError
from streamcc.correction.profiles import roots
from streamcc.correction.profiles.root_profile import RootProfile
from streamcc.correction.profiles.roots import Mapping

# How far each unknown is likely to be from zero, before the chart is seen.
_SPREADS = {
    "white": [0.005] * 2,  # log R/G and B/G, from what the grays show
    "shading": [0.03] * 2,  # log brightness, for each patch across and down
    "exposure": [1.0],
    "curve": [0.3, 0.6, 0.4],
    "saturation": [0.3],
    "mixing": [0.1] * 15,
}
_ENDS = np.cumsum([len(spreads) for spreads in _SPREADS.values()]).tolist()
_CURVE = slice(*_ENDS[2:4])  # from the end of "exposure" to the end of "curve"
# In terms of `roots.PAIRS`: R − G, B − G, and each squared difference of roots. All are 0 for gray.
_COLOR_TERMS = np.array(
    [
        [1, -1, 0, 0, 0, 0],
        [0, -1, 1, 0, 0, 0],
        [1, 1, 0, -2, 0, 0],
        [0, 1, 1, 0, -2, 0],
        [1, 0, 1, 0, 0, -2],
    ]
)
_IDENTITY_TERMS = np.eye(3, 6)
_SATURATING = _IDENTITY_TERMS - np.r_[SRGB_TO_XYZ[1], 0, 0, 0]  # each channel less the luminance
_PLACES_XY = chart.GRID_XY - chart.GRID_XY.mean(0)  # in patches, from the chart's centre

_STEPS = 7  # of Gauss-Newton
_NUDGE = 1e-5  # in spreads: the finite difference that gives the slopes
_ASSUMED_NOISE = 2.0  # ΔE2000, until the patches can tell
_LEAST_NOISE = 0.02  # ΔE2000, so that a perfect chart does not divide by zero
_LEAST_FREEDOM = 6  # degrees of freedom that must be left over to measure the noise
_OUTLIER_NOISES = 2  # a patch that misses by this many noises has half its weight
_LAB_STEP = 0.1  # in L*a*b*: the finite difference that gives the metric
_FOUR_STEPS_SQUARED = 0.04  # written out, since 4 * 0.1**2 rounds to another float
_LEAST_EIGENVALUE = 1e-3  # of the metric, so that it has a square root

_GRAYS_AGREE = 1.0 * DEGREE  # on a sound photograph
_MIDDLE_GRAYS = (22, 21, 23)  # patch numbers, best first
_BLACK = 24  # its patch number
_MOST_RESERVE = 4.0 * DEGREE  # the largest tint that is put down to the camera
_LEAST_SLOPE = 0.3  # of the tone curve, in roots
_RAMP_STEPS = 100  # at which that slope is checked


class Fit(NamedTuple):
    """A mapping, and the slope of the light across the chart as a factor for each patch."""

    mapping: Mapping
    shading: Array


@lru_cache(maxsize=4)
def _metric(lab_bytes: bytes) -> Array:
    """For each colour, the matrix that gives a small step in L*a*b* the length of its ΔE2000."""
    lab = np.frombuffer(lab_bytes).reshape(-1, 1, 1, 3)
    steps = _LAB_STEP * np.eye(3)
    along_sums = delta_e_2000(*np.broadcast_arrays(lab, lab + steps + steps[:, None]))
    along_differences = delta_e_2000(*np.broadcast_arrays(lab, lab + steps - steps[:, None]))
    # G[i, j] = (ΔE²(stepᵢ + stepⱼ) − ΔE²(stepᵢ − stepⱼ)) / (4 · step²); its root is returned.
    quadratic_form = (along_sums**2 - along_differences**2) / _FOUR_STEPS_SQUARED
    eigenvalues, eigenvectors = np.linalg.eigh(quadratic_form)
    return np.asarray(eigenvectors * np.sqrt(eigenvalues.clip(_LEAST_EIGENVALUE))[:, None])


def _fit_of(unknowns: Array, light_rgb: Array, reserve: Array) -> Fit:
    """For each row of unknowns."""
    white, shading, exposure, curve, saturation, mixing = np.split(unknowns, _ENDS[:-1], -1)
    mixed = mixing.reshape(-1, 3, len(_COLOR_TERMS)) @ _COLOR_TERMS
    terms = _IDENTITY_TERMS + saturation[:, None] * _SATURATING + mixed
    log_gains = np.insert(white, 1, 0, axis=-1)  # green's is 0
    gains_rgb = np.exp(log_gains) / light_rgb
    mapping = Mapping(gains_rgb, curve, terms * np.exp(exposure)[:, None], reserve)
    return Fit(mapping, np.exp(shading @ _PLACES_XY.T))


def _solve(
    seen_rgb: Array,
    chosen: Bool,
    wanted_xyz: Array,
    to_xyz: Array,
    fit_of: Callable[[Array], Fit],
    spreads: Array,
) -> Array:
    """The unknowns that minimise |misses / noise|² + |unknowns / spreads|², by Gauss-Newton."""
    wanted_lab = xyz_to_lab(wanted_xyz)
    metric = _metric(wanted_lab.tobytes())[chosen]

    def misses_of(trials: Fit) -> Array:
        """For each trial and patch, a vector as long as its ΔE2000."""
        even_rgb = seen_rgb / trials.shading[..., None]
        mapped_rgb = roots.unbounded(trials.mapping, even_rgb[:, chosen])
        errors_lab = xyz_to_lab(mapped_rgb @ to_xyz.T) - wanted_lab[chosen]
        return (errors_lab[:, :, None] @ metric)[:, :, 0]

    count = len(spreads)
    nudges = _NUDGE * np.eye(count + 1, count, -1)  # none, and then each unknown in turn
    in_spreads = np.zeros(count)
    noise = _ASSUMED_NOISE
    for step in range(_STEPS):
        misses = misses_of(fit_of(spreads * (in_spreads + nudges)))
        if step > 0:  # a patch that disagrees with the rest counts for less
            delta_e = np.linalg.norm(misses[0], axis=1)
            misses /= np.hypot(1, delta_e / (_OUTLIER_NOISES * noise))[:, None]
        residuals = misses[0].ravel()
        slopes = (misses[1:] - misses[0]).reshape(count, -1) / _NUDGE
        covariance = np.linalg.inv(slopes @ slopes.T / noise**2 + np.eye(count))
        gradient = slopes @ residuals / noise**2 + in_spreads
        move = -covariance @ gradient
        in_spreads += move
        noise = _noise(residuals + move @ slopes, covariance)
    return np.asarray(spreads * in_spreads)


def _noise(residuals: Array, covariance: Array) -> float:
    """In ΔE2000. What the unknowns took up is no evidence of agreement (MacKay 1992)."""
    freedom = len(residuals) - len(covariance) + np.trace(covariance)
    if freedom > _LEAST_FREEDOM:
        return _LEAST_NOISE + float(np.sqrt(np.square(residuals).sum() / freedom))
    return _ASSUMED_NOISE


def _light(patches_rgb: Array, usable: Bool) -> Array:
    """Where the grays disagree, the middle one is the least spoiled by gloss or by clipping."""
    light_rgb = light_on(patches_rgb, usable)
    for patch in _MIDDLE_GRAYS:
        if usable[patch - 1]:
            middle_rgb = light_on(patches_rgb, np.equal(ALL_PATCHES, patch))
            log_gap = np.log(middle_rgb / light_rgb)
            log_gap -= log_gap.mean()
            excess_share = 1 - _GRAYS_AGREE / max(math.hypot(*log_gap), _GRAYS_AGREE)
            return light_rgb * np.exp(log_gap * excess_share)
    return light_rgb


def _reserve(balanced_rgb: Array, wanted_rgb: Array, usable: Bool) -> Array:
    """How far the grays stray from gray. So small a tint may be the camera's own."""
    grays = usable & chart.GRAYS & np.not_equal(ALL_PATCHES, _BLACK)  # black is mostly gloss
    log_gaps = np.log(balanced_rgb[grays].clip(1e-6) / wanted_rgb[grays].clip(1e-6))
    # A squared distance in log chroma is three times the variance of the channels' logs.
    mean_square = 3 * log_gaps.var(1).sum() / max(len(log_gaps), 1)
    return np.array(min(np.sqrt(mean_square), _MOST_RESERVE))


def _is_too_flat(curve: Array) -> bool:
    ramp = np.linspace(0, 1, _RAMP_STEPS + 1)[:, None]
    rises = np.diff(roots.toned(ramp, curve), axis=0)
    return bool(rises.min() < _LEAST_SLOPE / _RAMP_STEPS)


def _at_own_exposure(mapping: Mapping, grays_rgb: Array, to_xyz: Array) -> Mapping:
    """The mapping, scaled so that the grays keep their luminance."""
    to_luminance = to_xyz[1]
    before = (grays_rgb @ to_luminance).sum()
    after = (roots.unbounded(mapping, grays_rgb) @ to_luminance).sum()
    return mapping._replace(terms=mapping.terms * (before / after))


def fit(patches_rgb: Array, usable: Bool, fitting: Fitting) -> Fit:
    """What takes the `usable` patches toward their references, at their own exposure."""
    usable = usable & (fitting.reference_xyz.min(1) > 0) & (patches_rgb.max(1) > 0)
    chosen = usable & np.isin(ALL_PATCHES, fitting.targets)
    if not chosen.any():
        raise StreamccError("none of the targets is usable")

    # The reference may be another camera's view, with a light and an exposure of its own.
    whites = chosen if (chosen & chart.GRAYS).any() else usable
    light_rgb = _light(patches_rgb, whites)
    wanted_light_rgb = _light(fitting.wanted_rgb, whites)
    wanted_rgb = fitting.wanted_rgb / wanted_light_rgb
    to_xyz = _white_d65(fitting.to_xyz)
    wanted_xyz = wanted_rgb @ to_xyz.T

    reserve = _reserve(patches_rgb / light_rgb, wanted_rgb, whites)
    fit_of = partial(_fit_of, light_rgb=light_rgb, reserve=reserve)
    spreads = np.concatenate([*_SPREADS.values()])
    if not fitting.gray_ramp:
        spreads[_CURVE] = 0
    while True:
        unknowns = _solve(patches_rgb, chosen, wanted_xyz, to_xyz, fit_of, spreads)
        if not _is_too_flat(unknowns[_CURVE]):
            break
        spreads[_CURVE] /= 2

    found = fit_of(unknowns[None])  # each part has one row
    terms = found.mapping.terms[0] * wanted_light_rgb[:, None]
    mapping = Mapping(found.mapping.gains_rgb[0], found.mapping.curve[0], terms, reserve)
    grays_rgb = (patches_rgb / found.shading.T)[grays_of(usable)]
    return Fit(_at_own_exposure(mapping, grays_rgb, fitting.to_xyz), found.shading[0])


def _white_d65(to_xyz: Array) -> Array:
    """A space whose white is not D65 is scaled to it, so that ΔE means what it should."""
    return np.asarray(to_xyz * (SRGB_TO_XYZ.sum(1) / to_xyz.sum(1))[:, None])


def profile_of(found: Fit, patches_rgb: Array, usable: Bool, fitting: Fitting) -> RootProfile:
    """For one light."""
    mappings = Mapping(*(part[None] for part in found.mapping))
    evening = np.where(usable, 1 / found.shading, 0)
    seen_rgb = patches_rgb * evening[:, None]
    return RootProfile(
        fitting.transfer, fitting.to_xyz, fitting.reference, mappings, seen_rgb[None]
    )
