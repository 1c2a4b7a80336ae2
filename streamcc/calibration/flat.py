"""Measures a lens's shading from a plain surface."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcc.calibration.capture import ChartError, ChartLike, Request, opened
from streamcc.calibration.fits import flat_fit
from streamcc.calibration.lights import SAME_LIGHT
from streamcc.calibration.linear import linear_picture
from streamcc.core.color.difference import angle_degrees
from streamcc.core.color.spaces import Array, to_log_chroma
from streamcc.core.errors import StreamccError
from streamcc.core.frame.pixels import Encoding
from streamcc.core.frame.thumbnail import CLIP_LEVEL
from streamcc.correction.blending import MOST_LIGHTS
from streamcc.correction.maps.gain_map import COLUMNS, ROWS, GainMap, cell_centres
from streamcc.correction.maps.shading import MOST_SHADING_GAIN, Shading

_MOST_CLIPPED = 0.005  # of the pixels: hot ones, and the tail of the noise
_DARKEST_CELL = 0.002  # linear, in any channel: half a code of 8-bit sensor data
_DARKEST_CENTRE = 0.04  # linear, in the brightest channel
# By degree, the most in logs that a plain surface strays from a polynomial. The first finds shadows
# and the second edges; the worst of 17 real lenses has 0.08 and 0.027.
_MOST_ROUGHNESS = {6: 0.12, 10: 0.035}
_NOISE_ALLOWANCE = 2.0  # median misses of a cell: about the most that noise moves a node
_MOST_TEXTURE = 0.05  # in logs: the root mean square from cell to cell, which noise adds to
_LOPSIDED = 0.35  # between opposite edges, beyond which the light is more likely at fault
_ADVICE = "fill the view with a white wall or a sheet of paper, evenly lit and out of focus"


class Flat(NamedTuple):
    """What one surface showed. `degrees` is the most that its colour strays from the centre's."""

    white_rgb: Array
    logs: Array  # as in `Shading`
    encoding: Encoding
    picture: Array
    degrees: dict[str, float]  # "before" and "after"
    warnings: list[str]
    used: frozenset[str]  # the keywords that had an effect


def _where(values: Array) -> str:
    """The part of the frame that has the greatest of these."""
    row, column = np.unravel_index(values.argmax(), values.shape)
    down = ("top", "", "bottom")[3 * row // values.shape[0]]
    across = ("left", "", "right")[3 * column // values.shape[1]]
    return f"{down} {across}".strip() or "centre"


def _check_exposure(cells: Array, clipped_share: float) -> None:
    if clipped_share > _MOST_CLIPPED:
        raise ChartError(f"{clipped_share:.0%} of the flat is clipped; lower the exposure")
    if cells.max() < _DARKEST_CENTRE:
        raise ChartError("the flat is too dark; raise the exposure")
    if cells.min() < _DARKEST_CELL:
        channel = ("red", "green", "blue")[cells.min((1, 2)).argmin()]
        raise ChartError(
            f"the flat has almost no {channel} at the {_where(-cells.min(0))}; raise the "
            f"exposure, and {_ADVICE}"
        )


def _check_plain(log_nodes: Array, misses: Array) -> None:
    noise = _NOISE_ALLOWANCE * np.median(np.abs(misses))
    for degree, most in _MOST_ROUGHNESS.items():
        rough = np.abs(flat_fit.roughness(log_nodes, degree)).max(0)
        if rough.max() > most + noise:
            raise ChartError(
                f"the flat is not plain: something at the {_where(rough)} differs from what lies "
                f"round it; {_ADVICE}"
            )
    if np.sqrt(np.square(misses).mean()) > _MOST_TEXTURE:
        raise ChartError(f"the flat is not plain: it has a pattern, or much noise; {_ADVICE}")


def _warnings(logs: Array) -> list[str]:
    green = logs[1]
    gaps = (green[0] - green[-1]).mean(), (green[:, 0] - green[:, -1]).mean()
    if np.abs(gaps).max() < _LOPSIDED:
        return []
    return ["one side of the flat is much darker; if that is the light, --devignette will err"]


def _fitted(cells: Array) -> tuple[Array, Array, dict[str, float]]:
    """The centre's colour, the map's logs, and how far the colour strays."""
    log_nodes = flat_fit.nodes_of(np.log(cells))
    smooth = GainMap(log_nodes).logs_at(*map(cell_centres, flat_fit.CELLS))
    misses = np.log(cells) - smooth
    _check_plain(log_nodes, misses)
    log_centre = log_nodes[:, ROWS // 2, COLUMNS // 2]
    logs = log_centre[:, None, None] - log_nodes
    if np.abs(logs).max() > np.log(MOST_SHADING_GAIN):
        raise ChartError(f"the flat is {MOST_SHADING_GAIN} times darker in places; {_ADVICE}")
    white_rgb = np.exp(log_centre - log_centre.max())

    def most_degrees(log_casts: Array) -> float:
        return float(angle_degrees(np.exp(log_casts).reshape(3, -1).T, np.ones(3)).max())

    # Cells are taken four by four, so that the figure is not that of their noise.
    coarse_misses = misses.reshape(3, -1, 4, misses.shape[2] // 4, 4).mean((2, 4))
    return white_rgb, logs, {"before": most_degrees(-logs), "after": most_degrees(coarse_misses)}


def measure(source: ChartLike, request: Request) -> Flat:
    """Several frames are averaged, so that a surface may be moved to blur it."""
    all_cells = []
    clipped_shares = []
    with opened(source, request) as footage:
        for frame in itertools.islice(footage.frames, request.frames):
            picture, encoding = linear_picture(frame, footage.reader)
            if picture.shape[1] < flat_fit.CELLS[0] or picture.shape[0] < flat_fit.CELLS[1]:
                raise StreamccError("a flat has at least {}×{} pixels".format(*flat_fit.CELLS))
            all_cells.append(flat_fit.cell_means(picture))
            clipped_shares.append((picture > CLIP_LEVEL).any(-1).mean())
    if not all_cells:
        raise StreamccError("no frame of the flat came")
    cells = np.mean(all_cells, 0)
    try:
        _check_exposure(cells, float(np.mean(clipped_shares)))
        white_rgb, logs, degrees = _fitted(cells)
    except ChartError as error:
        raise error.showing(picture, None) from None
    return Flat(white_rgb, logs, encoding, picture, degrees, _warnings(logs), footage.used)


def joined(flats: Sequence[Flat], earlier: Sequence[Shading] = ()) -> Shading | None:
    """Flats of one colour are averaged, and replace any earlier map for that light."""
    groups: dict[complex, list[Flat]] = {}
    for flat in flats:
        own = to_log_chroma(flat.white_rgb)
        light = next((known for known in groups if abs(known - own) < SAME_LIGHT), own)
        groups.setdefault(light, []).append(flat)
    maps = {
        light: (group[0].white_rgb, np.mean([flat.logs for flat in group], 0))
        for light, group in groups.items()
    }
    for shading in reversed(earlier):
        for light, white_rgb, logs in zip(
            shading.whites, shading.whites_rgb, shading.logs, strict=True
        ):
            if all(abs(light - known) >= SAME_LIGHT for known in maps):
                maps[light] = white_rgb, logs
    if len(maps) > MOST_LIGHTS:
        raise StreamccError(f"a profile holds at most {MOST_LIGHTS} lights")
    return Shading(*map(np.array, zip(*maps.values(), strict=True))) if maps else None
