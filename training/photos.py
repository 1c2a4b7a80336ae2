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


def is_set_aside(path: Path) -> bool:
    """A tenth are never trained on."""
    return int(path.stem) % 10 == 3


def face_groups(data: Path) -> dict[str, str]:
    """FairFace's label for each file."""
    with (data / "photos/faces/groups.csv").open() as file:
        return {row["image"]: row["group"] for row in csv.DictReader(file)}


def load(data: Path, aside: bool) -> Photos:
    """The pictures to train on, or those set aside."""
    groups, rows = face_groups(data), []
    for folder in FOLDERS:
        for path in sorted((data / "photos" / folder).glob("*.jpg")):
            if is_set_aside(path) == aside:
                image = Image.open(path).convert("RGB").resize((SIDE, SIDE))
                group = groups[path.name] if folder == "faces" else folder
                rows.append((np.asarray(image), folder, group))
    return Photos(*map(np.array, zip(*rows, strict=True)))


def trust(photos: Photos, cast_degrees: Array) -> Array:
    """How often to draw each picture: seldom, if it seems to keep a strong cast.

    Pictures are ranked within their group, so that no skin colour is taken for a cast.
    """
    odds = np.ones(len(cast_degrees))
    for group in np.unique(photos.group):
        members = photos.group == group
        limit = np.quantile(cast_degrees[members], 0.8 if group in FOLDERS else 0.7)
        odds[members & (cast_degrees > limit)] = 0.1
    return odds
