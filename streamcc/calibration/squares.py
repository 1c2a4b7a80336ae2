"""Finds a chart as a lattice of even squares. OpenCV 4 has no detector of its own."""

import itertools
from collections.abc import Iterator
from types import ModuleType

import numpy as np

from streamcc.calibration import chart, patches
from streamcc.core.color.spaces import Array

# Pixels in a square; squares in a lattice.
_LEAST_AREA = 12
_LEAST_SQUARES = 8
_EDGES = (8, 16, 30)  # steps of 8-bit value that may part two patches
_SLACK = 0.25  # of a step, by which a square may miss its place


def _squares(edges: Array, threshold: int, cv2: ModuleType) -> tuple[Array, Array]:
    """The centre of each even four-sided region, and its two sides as vectors."""
    flat = cv2.morphologyEx((edges < threshold).astype(np.uint8), cv2.MORPH_OPEN, np.ones((2, 2)))
    outlines, tree = cv2.findContours(flat, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    centres = []
    sides = []
    for outline, (*_, parent) in zip(outlines, tree[0] if outlines else [], strict=True):
        if parent >= 0 or not _LEAST_AREA <= (area := cv2.contourArea(outline)) < edges.size / 24:
            continue
        box = cv2.boxPoints(cv2.minAreaRect(outline))
        lengths = np.hypot(*(own := box[[1, 3]] - box[0]).T)
        if area > 0.65 * lengths.prod() and lengths.max() < 2.5 * lengths.min():
            centres.append(box.mean(0))
            sides.append(own)
    return np.reshape(centres, (-1, 2)), np.reshape(sides, (-1, 2, 2))


def _grown(seed: int, centres: Array, sides: Array, cv2: ModuleType) -> tuple[Array, Array] | None:
    """The squares that lie on the seed's lattice, and their places on it."""
    areas = np.abs(np.linalg.det(sides))
    alike = np.flatnonzero(np.abs(np.log(areas / areas[seed])) < 0.9)
    local = (centres[alike] - centres[seed]) @ np.linalg.inv(sides[seed])
    steps = []
    for axis in (0, 1):
        along = np.abs(local[:, axis])
        across = np.abs(local[:, 1 - axis])
        near = np.flatnonzero((along > 0.9) & (along < 3.5) & (across < 0.35 * along))
        if not len(near):
            return None
        steps.append(centres[alike[near[along[near].argmin()]]] - centres[seed])
    places = (centres[alike] - centres[seed]) @ np.linalg.inv(steps)
    for reach in (1, 2, 3, 5, 5):  # outward, learning the perspective on the way
        on = (np.abs(places - places.round()).max(1) < _SLACK) & (
            np.abs(places).max(1) < reach + 0.5
        )
        warp = (
            cv2.findHomography(centres[alike[on]], places[on].round())[0] if on.sum() > 6 else None
        )
        places = places if warp is None else cv2.perspectiveTransform(centres[None, alike], warp)[0]
    on = (np.abs(places - places.round()).max(1) < _SLACK) & (np.abs(places).max(1) < 5.5)
    return (alike[on], places[on].round()) if on.sum() >= _LEAST_SQUARES else None


def _windows(centres: Array, places: Array, cv2: ModuleType) -> Iterator[Array]:
    """The corner patches of the 6×4 windows that hold the most squares."""
    trials = []
    for turned, corner in itertools.product((places, places[:, ::-1]), np.ndindex(6, 6)):
        inside = ((turned + corner >= 0) & (turned + corner <= (5, 3))).all(1)
        trials.append((inside.sum(), turned[inside] + corner, centres[inside]))
    trials.sort(key=lambda trial: -trial[0])
    for count, grid, points in trials[:4]:
        full = count >= max(trials[0][0], _LEAST_SQUARES)
        if full and (warp := cv2.findHomography(grid, points)[0]) is not None:
            yield cv2.perspectiveTransform(chart.GRID_XY[None, patches.CORNERS], warp)[0]


def candidates(bgr: Array, cv2: ModuleType) -> Iterator[Array]:
    """The centres of the corner patches of whatever might be a chart, going round."""
    smooth = cv2.medianBlur(cv2.GaussianBlur(bgr, (3, 3), 0), 3)
    blue, green, red = cv2.split(cv2.morphologyEx(smooth, cv2.MORPH_GRADIENT, np.ones((3, 3))))
    edges = np.maximum(np.maximum(blue, green), red)
    found = []
    for threshold in _EDGES:
        (centres, sides) = _squares(edges, threshold, cv2)
        taken = set[int]()
        for seed in np.argsort(-np.abs(np.linalg.det(sides)))[:200].tolist():
            if seed not in taken and (lattice := _grown(seed, centres, sides, cv2)):
                found.append((centres[lattice[0]], lattice[1]))
                taken.update(lattice[0].tolist() if len(lattice[0]) > 15 else ())
    for centres, places in sorted(found, key=lambda lattice: abs(len(lattice[0]) - 24))[:3]:
        yield from _windows(centres, places, cv2)
