"""The training photographs, split by scene."""

import csv
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from streamcc.core.color.spaces import SRGB_TO_XYZ, Array
from streamcc.core.color.transfer import decode

FOLDERS = ("cube", "tau")


class Scenes(NamedTuple):
    balanced_raw: Array  # scene, 64, 64, 3: linear camera RGB divided by the light
    light_raw: Array  # scene, 3
    xyz_to_raw: Array  # scene, 3, 3
    raw_to_srgb: Array  # scene, 3, 3: keeps white


def load(data: Path, aside: bool, without: Collection[str] = ()) -> Scenes:
    """Scenes to train on, or the tenth set aside; each as shot and denoised."""
    with (data / "raw/cameras.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    cameras = {row[0]: np.array(row[1:], float).reshape(3, 3) for row in rows}
    scenes = []
    for folder in (data / "raw" / name for name in FOLDERS if name not in without):
        with (folder / "labels.csv").open() as file:
            for label in csv.DictReader(file):
                if _is_set_aside(label["image"]) != aside:
                    continue
                light = np.array([float(label[channel]) for channel in "rgb"])
                encoded = np.asarray(Image.open(folder / label["image"]).convert("RGB")) / 255
                xyz_to_raw = cameras[label["camera"]]
                srgb_to_raw = xyz_to_raw @ SRGB_TO_XYZ
                to_srgb = np.linalg.inv(srgb_to_raw / srgb_to_raw.sum(1, keepdims=True))
                balanced = _balance(decode(encoded, "srgb"), light)
                for version in (balanced, _denoise(balanced)):
                    scenes.append((version, light, xyz_to_raw, to_srgb))
    return Scenes(*map(np.stack, zip(*scenes, strict=True)))


def odds(scenes: Scenes) -> Array:
    """Favour scenes under warm light: they are the indoor ones, rare here and common in video."""
    xyz = np.linalg.solve(scenes.xyz_to_raw, scenes.light_raw[..., None])[..., 0]
    return np.where(xyz[:, 2] < 0.68 * xyz[:, 1], 2.0, 1.0)


def _balance(raw: Array, light: Array) -> Array:
    """Divide by the light, and whiten what the sensor clipped, which would turn magenta."""
    balanced = raw / light
    clipped = raw > 0.93
    if clipped.any(2).mean() > 0.003:
        balanced = np.where(clipped, balanced.max(2, keepdims=True), balanced)
    return balanced.astype(np.float32)


def _denoise(rgb: Array) -> Array:
    """A bilateral filter: the thumbnails keep sensor noise that a video camera would remove."""
    padded = np.pad(rgb, ((1, 1), (1, 1), (0, 0)), mode="edge")
    near = np.stack([padded[y : y + 64, x : x + 64] for y in range(3) for x in range(3)])
    distance = np.square(np.sqrt(near) - np.sqrt(rgb)).sum(3) / (rgb.sum(2) + 1e-6)
    weight = np.exp(-distance / 0.02)[..., None]
    return (weight * near).sum(0) / weight.sum(0)


def _is_set_aside(name: str) -> bool:
    # Neighbouring numbers show the same place, and shared scenes have one number in both cameras.
    return int(re.findall(r"\d+", name)[-1]) // 30 % 10 == 3
