"""Everyday pictures, as their cameras balanced them. Each may keep a cast of its own."""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from streamcc.core.color.spaces import Array

FOLDERS = ("coco", "faces", "clothes")
SIDE = 128


class Photos(NamedTuple):
    encoded_srgb: Array  # picture, SIDE, SIDE, 3 in 8 bits
    folder: Array  # each one's, by name
    group: Array  # of a face; elsewhere the folder again


def is_for_evaluation(path: Path) -> bool:
    """A tenth are never trained or tuned on."""
    return int(path.stem) % 10 == 3


def is_set_aside(path: Path) -> bool:
    """A twentieth are not trained on, so that they can choose between models and rules."""
    return int(path.stem) % 20 == 7


def face_groups(data: Path) -> dict[str, str]:
    """FairFace's label for each file."""
    with (data / "photos/faces/groups.csv").open() as file:
        return {row["image"]: row["group"] for row in csv.DictReader(file)}


def load(data: Path, aside: bool) -> Photos:
    """The pictures to train on, or those set aside."""
    groups = face_groups(data)
    rows = []
    for folder in FOLDERS:
        for path in sorted((data / "photos" / folder).glob("*.jpg")):
            if is_set_aside(path) == aside and not is_for_evaluation(path):
                image = Image.open(path).convert("RGB").resize((SIDE, SIDE))
                group = groups[path.name] if folder == "faces" else folder
                rows.append((np.asarray(image), folder, group))
    return Photos(*map(np.array, zip(*rows, strict=True)))


def odds(photos: Photos, cast_degrees: Array) -> Array:
    """How often to draw each picture: seldom, if it seems to keep a strong cast.

    Pictures are ranked within their group, so that no skin colour is taken for a cast. A group of
    faces that the network gets more wrong than the others is drawn more often.
    """
    result = np.ones(len(cast_degrees))
    face_degrees = cast_degrees[photos.folder == "faces"].mean()
    for group in np.unique(photos.group):
        members = photos.group == group
        is_face = group not in FOLDERS
        limit = np.quantile(cast_degrees[members], 0.7 if is_face else 0.8)
        result[members & (cast_degrees > limit)] = 0.1
        if is_face:
            result[members] *= (cast_degrees[members].mean() / face_degrees) ** 2
    return result
