"""Finds a chart as a lattice of even squares. OpenCV 4 has no detector of its own."""

import itertools
from collections.abc import Iterator
from types import ModuleType
from typing import NamedTuple

import numpy as np

from streamcc.calibration.chart import Chart
from streamcc.core.color.spaces import Array, Bool, Int64, UInt8

_EDGE_THRESHOLDS = (8, 16, 30)  # steps of 8-bit value that may part two patches

# What passes for a square.
_LEAST_AREA = 12  # pixels
_LEAST_FILL = 0.65  # of the smallest rectangle around it
_MOST_ASPECT = 2.5  # its long side over its short one

# What passes for a lattice.
_LEAST_SQUARES = 8
_AREA_TOLERANCE = 0.9  # in log area, between a square and the seed
_NEAREST_NEIGHBOUR = 0.9  # in the seed's sides: a nearer square would overlap it
_FURTHEST_NEIGHBOUR = 3.5  # in the seed's sides
_MOST_SKEW = 0.35  # a neighbour's distance across the seed's side, over that along it
_SLACK = 0.25  # of a step, by which a square may miss its place
_REACHES = (1, 2, 3)  # steps from the seed: outward, learning the perspective on the way
_LEAST_FOR_PERSPECTIVE = 7  # squares

# Limits on the work.
_MOST_SEEDS = 200  # for each threshold, the largest first
_SETTLED_SHARE = 2 / 3  # of a chart: the squares of so full a lattice are not seeds again
_MOST_LATTICES = 3
_MOST_WINDOWS = 4  # for each lattice


class _Lattice(NamedTuple):
    centres_xy: Array  # of its squares, in pixels
    places: Array  # of its squares, in whole steps


def _squares(edges: UInt8, threshold: int, chart: Chart, cv2: ModuleType) -> tuple[Array, Array]:
    """The centre of each even four-sided region, and its two sides as vectors."""
    even = (edges < threshold).astype(np.uint8)
    even = cv2.morphologyEx(even, cv2.MORPH_OPEN, np.ones((2, 2)))
    outlines, tree = cv2.findContours(even, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    relatives = tree[0] if outlines else []
    most_area = edges.size / chart.count
    centres_xy = []
    all_sides = []
    for outline, (*_, parent) in zip(outlines, relatives, strict=True):
        if parent >= 0:  # a hole
            continue
        area = cv2.contourArea(outline)
        if not _LEAST_AREA <= area < most_area:
            continue
        box_xy = cv2.boxPoints(cv2.minAreaRect(outline))
        sides = box_xy[[1, 3]] - box_xy[0]
        lengths = np.hypot(*sides.T)
        if area > _LEAST_FILL * lengths.prod() and lengths.max() < _MOST_ASPECT * lengths.min():
            centres_xy.append(box_xy.mean(0))
            all_sides.append(sides)
    return np.reshape(centres_xy, (-1, 2)), np.reshape(all_sides, (-1, 2, 2))


def _areas(sides: Array) -> Array:
    return np.abs(np.linalg.det(sides))


def _steps(offsets_xy: Array, seed_sides: Array) -> list[Array] | None:
    """The offset of the seed's nearest neighbour along each of its sides, if it has both."""
    in_sides = offsets_xy @ np.linalg.inv(seed_sides)
    steps_xy = []
    for axis in (0, 1):
        along = np.abs(in_sides[:, axis])
        across = np.abs(in_sides[:, 1 - axis])
        is_near = (along > _NEAREST_NEIGHBOUR) & (along < _FURTHEST_NEIGHBOUR)
        neighbours = np.flatnonzero(is_near & (across < _MOST_SKEW * along))
        if not len(neighbours):
            return None
        nearest = neighbours[along[neighbours].argmin()]
        steps_xy.append(offsets_xy[nearest])
    return steps_xy


def _is_on_lattice(places: Array, reach: int) -> Bool:
    is_in_place = np.abs(places - places.round()).max(1) < _SLACK
    is_in_reach = np.abs(places).max(1) < reach + 0.5
    return is_in_place & is_in_reach


def _grown(
    seed: int, centres_xy: Array, sides: Array, chart: Chart, cv2: ModuleType
) -> tuple[Int64, Array] | None:
    """The squares that lie on the seed's lattice, and their places on it."""
    areas = _areas(sides)
    alike = np.flatnonzero(np.abs(np.log(areas / areas[seed])) < _AREA_TOLERANCE)
    alike_xy = centres_xy[alike]
    offsets_xy = alike_xy - centres_xy[seed]
    steps_xy = _steps(offsets_xy, sides[seed])
    if steps_xy is None:
        return None
    places = offsets_xy @ np.linalg.inv(steps_xy)
    widest = max(chart.columns, chart.rows) - 1  # no patch lies further from another
    for reach in (*_REACHES, widest, widest):
        is_member = _is_on_lattice(places, reach)
        if is_member.sum() < _LEAST_FOR_PERSPECTIVE:
            continue
        homography, _ = cv2.findHomography(alike_xy[is_member], places[is_member].round())
        if homography is not None:
            places = cv2.perspectiveTransform(alike_xy[None], homography)[0]
    is_member = _is_on_lattice(places, widest)
    if is_member.sum() < _LEAST_SQUARES:
        return None
    return alike[is_member], places[is_member].round()


def _lattices(edges: UInt8, threshold: int, chart: Chart, cv2: ModuleType) -> Iterator[_Lattice]:
    centres_xy, sides = _squares(edges, threshold, chart, cv2)
    seeds = np.argsort(-_areas(sides))[:_MOST_SEEDS]
    settled = set[int]()
    for seed in seeds.tolist():
        if seed in settled:
            continue
        if grown := _grown(seed, centres_xy, sides, chart, cv2):
            members, places = grown
            yield _Lattice(centres_xy[members], places)
            if len(members) >= _SETTLED_SHARE * chart.count:
                settled.update(members.tolist())


def _windows(lattice: _Lattice, chart: Chart, cv2: ModuleType) -> Iterator[Array]:
    """The corner patches of the chart-sized windows that hold the most squares."""
    turns = (lattice.places, lattice.places[:, ::-1])
    seed_places = np.ndindex((max(chart.columns, chart.rows),) * 2)
    windows = []
    for turned, seed_place in itertools.product(turns, seed_places):
        grid_xy = turned + seed_place
        is_inside = ((grid_xy >= 0) & (grid_xy <= chart.grid_xy[-1])).all(1)
        windows.append(_Lattice(lattice.centres_xy[is_inside], grid_xy[is_inside]))
    windows.sort(key=lambda window: -len(window.places))
    needed = max(len(windows[0].places), _LEAST_SQUARES)
    for window in windows[:_MOST_WINDOWS]:
        if len(window.places) < needed:
            continue
        homography, _ = cv2.findHomography(window.places, window.centres_xy)
        if homography is not None:
            yield cv2.perspectiveTransform(chart.grid_xy[None, chart.corners], homography)[0]


def _edges(bgr: UInt8, cv2: ModuleType) -> UInt8:
    """The largest step in any channel, around each pixel."""
    smooth = cv2.medianBlur(cv2.GaussianBlur(bgr, (3, 3), 0), 3)
    gradient = cv2.morphologyEx(smooth, cv2.MORPH_GRADIENT, np.ones((3, 3)))
    blue, green, red = cv2.split(gradient)
    return np.maximum(np.maximum(blue, green), red)


def candidates(bgr: UInt8, chart: Chart, cv2: ModuleType) -> Iterator[Array]:
    """The centres of the corner patches of whatever might be a chart, going round."""
    edges = _edges(bgr, cv2)
    lattices: list[_Lattice] = []
    for threshold in _EDGE_THRESHOLDS:
        lattices += _lattices(edges, threshold, chart, cv2)
    lattices.sort(key=lambda lattice: abs(len(lattice.places) - chart.count))
    for lattice in lattices[:_MOST_LATTICES]:
        yield from _windows(lattice, chart, cv2)
