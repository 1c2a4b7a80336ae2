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
from streamcc.core.color.spaces import DEGREE, SRGB_TO_XYZ, Array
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
_CURVE = slice(_ENDS[2], _ENDS[3])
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
_SATURATING = np.eye(3, 6) - np.r_[SRGB_TO_XYZ[1], 0, 0, 0]
_PLACES = chart.GRID_XY - chart.GRID_XY.mean(0)
_STEPS = 7
_NUDGE = 1e-5
_GRAYS_AGREE = 1.0 * DEGREE  # on a sound photograph
_MOST_RESERVE = 4.0 * DEGREE
_LEAST_SLOPE = 0.3  # of the tone curve, in roots


class Fit(NamedTuple):
    """A mapping, and the slope of the light across the chart as a factor for each patch."""

    mapping: Mapping
    shading: Array


@lru_cache(maxsize=4)
def _metric(lab_bytes: bytes) -> Array:
    """For each colour, the matrix that gives a small step in L*a*b* the length of its ΔE2000."""
    lab = np.frombuffer(lab_bytes).reshape(-1, 1, 1, 3)
    steps = 0.1 * np.eye(3)
    sums, differences = (
        delta_e_2000(*np.broadcast_arrays(lab, lab + steps + s * steps[:, None])) for s in (1, -1)
    )
    values, vectors = np.linalg.eigh((sums**2 - differences**2) / 0.04)
    return np.asarray(vectors * np.sqrt(values.clip(1e-3))[:, None])


def _fit_of(unknowns: Array, light_rgb: Array, reserve: Array) -> Fit:
    """For each row of unknowns."""
    white, shading, exposure, curve, saturation, mixing = np.split(unknowns, _ENDS[:-1], -1)
    terms = (
        np.eye(3, 6) + saturation[:, None] * _SATURATING + mixing.reshape(-1, 3, 5) @ _COLOR_TERMS
    )
    gains = np.exp(np.insert(white, 1, 0, -1)) / light_rgb
    mapping = Mapping(gains, curve, terms * np.exp(exposure)[:, None], reserve)
    return Fit(mapping, np.exp(shading @ _PLACES.T))


def _solve(
    seen_rgb: Array,
    chosen: Array,
    wanted_xyz: Array,
    to_xyz: Array,
    fit_of: Callable[[Array], Fit],
    spreads: Array,
) -> Array:
    """Gauss-Newton. A patch that disagrees with the rest counts for less."""
    lab = xyz_to_lab(wanted_xyz)
    count = len(spreads)
    metric = _metric(lab.tobytes())[chosen]
    scaled = np.zeros(count)
    noise = 2.0
    for step in range(_STEPS):
        trials = fit_of(spreads * (scaled + _NUDGE * np.eye(count + 1, count, -1)))
        rgb = roots.unbounded(trials.mapping, (seen_rgb / trials.shading[..., None])[:, chosen])
        misses = ((xyz_to_lab(rgb @ to_xyz.T) - lab[chosen])[:, :, None] @ metric)[:, :, 0]
        if step:
            misses /= np.hypot(1, np.linalg.norm(misses[0], axis=1) / (2 * noise))[:, None]
        miss = misses[0].ravel()
        slopes = (misses[1:] - misses[0]).reshape(count, -1) / _NUDGE
        doubt = np.linalg.inv(slopes @ slopes.T / noise**2 + np.eye(count))
        move = -doubt @ (slopes @ miss / noise**2 + scaled)
        scaled += move
        # What the unknowns took up is no evidence of agreement (MacKay 1992).
        spare = len(miss) - count + np.trace(doubt)
        left = np.square(miss + move @ slopes).sum()
        noise = 0.02 + float(np.sqrt(left / spare)) if spare > 6 else 2.0
    return np.asarray(spreads * scaled)


def _light(patches_rgb: Array, usable: Array) -> Array:
    """Where the grays disagree, the middle one is the least spoiled by gloss or by clipping."""
    light = light_on(patches_rgb, usable)
    for patch in (22, 21, 23):
        if usable[patch - 1]:
            gap = np.log(light_on(patches_rgb, np.equal(ALL_PATCHES, patch)) / light)
            gap -= gap.mean()
            return light * np.exp(gap * (1 - _GRAYS_AGREE / max(math.hypot(*gap), _GRAYS_AGREE)))
    return light


def _reserve(balanced_rgb: Array, wanted_rgb: Array, usable: Array) -> Array:
    """How far the grays stray from gray. So small a tint may be the camera's own."""
    grays = usable & chart.GRAYS & np.not_equal(ALL_PATCHES, 24)  # black is mostly gloss
    gaps = np.log(balanced_rgb[grays].clip(1e-6) / wanted_rgb[grays].clip(1e-6))
    return np.array(min(np.sqrt(3 * gaps.var(1).sum() / max(len(gaps), 1)), _MOST_RESERVE))


def fit(patches_rgb: Array, usable: Array, fitting: Fitting) -> Fit:
    """What takes the `usable` patches toward their references, at their own exposure."""
    usable = usable & (fitting.reference_xyz.min(1) > 0) & (patches_rgb.max(1) > 0)
    if not (chosen := usable & np.isin(ALL_PATCHES, fitting.targets)).any():
        raise StreamccError("none of the targets is usable")
    whites = chosen if (chosen & chart.GRAYS).any() else usable
    # The reference may be another camera's view, with a light and an exposure of its own.
    light = _light(patches_rgb, whites)
    wanted_light = _light(fitting.wanted_rgb, whites)
    wanted_xyz = (fitting.wanted_rgb / wanted_light) @ (to_xyz := _white_d65(fitting.to_xyz)).T
    spreads = np.concatenate([*_SPREADS.values()])
    spreads[_CURVE] *= fitting.gray_ramp
    reserve = _reserve(patches_rgb / light, fitting.wanted_rgb / wanted_light, whites)
    fit_of = partial(_fit_of, light_rgb=light, reserve=reserve)
    while True:
        unknowns = _solve(patches_rgb, chosen, wanted_xyz, to_xyz, fit_of, spreads)
        ramp = roots.toned(np.linspace(0, 1, 101)[:, None], unknowns[_CURVE])
        if not np.diff(ramp, axis=0).min() < _LEAST_SLOPE / 100:
            break
        spreads[_CURVE] /= 2
    (gains, curve, terms, _), shading = fit_of(unknowns[None])
    mapping = Mapping(gains[0], curve[0], terms[0] * wanted_light[:, None], reserve)
    grays = (patches_rgb / shading.T)[grays_of(usable)]
    before, after = (
        (rgb @ fitting.to_xyz[1]).sum() for rgb in (grays, roots.unbounded(mapping, grays))
    )
    return Fit(mapping._replace(terms=mapping.terms * (before / after)), shading[0])


def _white_d65(to_xyz: Array) -> Array:
    """A space whose white is not D65 is scaled to it, so that ΔE means what it should."""
    return np.asarray(to_xyz * (SRGB_TO_XYZ.sum(1) / to_xyz.sum(1))[:, None])


def profile_of(found: Fit, patches_rgb: Array, usable: Array, fitting: Fitting) -> RootProfile:
    """For one light."""
    mappings = Mapping(*(part[None] for part in found.mapping))
    seen = patches_rgb * (usable / found.shading)[:, None]
    return RootProfile(fitting.transfer, fitting.to_xyz, fitting.reference, mappings, seen[None])
