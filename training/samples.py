"""Which pictures, under which kind of balance, make up a batch."""

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from streamcc.core.color.spaces import Array
from training import balances, cameras, compose, graphics, photos, render, scenes, subjects


class Content(NamedTuple):
    """A kind of picture, and its share of the rendered samples and of the raw ones."""

    kind: int
    rendered_share: float
    raw_share: float
    is_always_right: bool = False


CONTENT = {
    "scenes": Content(compose.SCENE, 0.37, 0.84),
    "coco": Content(compose.PHOTO, 0.28, 0.09),
    "faces": Content(compose.PHOTO, 0.12, 0.01),
    "clothes": Content(compose.PHOTO, 0.02, 0.01),
    "portraits": Content(compose.PORTRAIT, 0.055, 0.04),
    "studios": Content(compose.STUDIO, 0.03, 0.0),
    "rooms": Content(compose.ROOM, 0.025, 0.0),
    "tables": Content(compose.TABLE, 0.015, 0.0),
    "patches": Content(compose.PATCHES, 0.01, 0.01),
    "pages": Content(compose.SUBJECT, 0.012, 0.0),
    "specimens": Content(compose.SUBJECT, 0.025, 0.0),
    "sunsets": Content(compose.SUBJECT, 0.008, 0.0, is_always_right=True),
    "graphics": Content(compose.GRAPHIC, 0.045, 0.0, is_always_right=True),
}

# For each set of weights, the share of each of `balances.CASES`.
MODELS = {
    "camera": (0.22, 0.09, 0.28, 0.08, 0.13, 0.15, 0.05, 0.0, 0.0),
    "linear": (0.19, 0.14, 0.23, 0.0, 0.13, 0.15, 0.1, 0.0, 0.06),
    "sensor": (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.65, 0.35),
}
_WITH_A_FACE = ("portraits", "studios", "rooms")


class Batch(NamedTuple):
    """What the network is shown, and what it is scored against. Colours are linear sRGB."""

    features: Tensor
    context: Tensor  # the first guess, and the kind of input
    light: Tensor
    wrong: Tensor  # some of the picture's pixels
    right: Tensor  # the same, had the camera been balanced rightly


class Samples:
    """Draws from the training data, or from the part that is set aside."""

    def __init__(self, data: Path, model: str, aside: bool, without: Collection[str] = ()) -> None:
        self._model = model
        self._names = [name for name in CONTENT if name not in without]
        self._scenes = scenes.load(data, aside, without)
        self._simulation = cameras.simulate(data)
        self.photos = photos.load(data, aside)

        drawn = {"graphics": graphics.draw(400 if aside else 6000, int(aside))}
        for kind in subjects.KINDS:
            drawn[kind] = subjects.draw(kind, 100 if aside else 1500, int(aside))
        labels = [self.photos.folder, *(np.full(len(p), name) for name, p in drawn.items())]
        folders = np.concatenate(labels)
        self._members = {name: np.flatnonzero(folders == name) for name in np.unique(folders)}
        for name in ("scenes", "patches", "tables"):
            self._members[name] = np.arange(len(self._scenes.light_raw))
        for name in _WITH_A_FACE:
            self._members[name] = self._members["faces"]

        self._stock = compose.Stock(
            self._scenes,
            np.concatenate([self.photos.encoded_srgb, *drawn.values()]),
            self._members["clothes"],
            self._members["clothes" if "coco" in without else "coco"],
            self._simulation.surface_srgb,
            self._simulation.skin_srgb,
        )
        self.weigh_photos(np.ones(len(self.photos.folder)))

    def weigh_photos(self, odds: Array) -> None:
        """Draw each photograph in proportion to its odds."""
        weights = {name: np.ones(len(members)) for name, members in self._members.items()}
        for name in (*photos.FOLDERS, *_WITH_A_FACE):
            weights[name] = odds[self._members[name]]
        weights["scenes"] = scenes.odds(self._scenes)
        self._cumulative_odds = {name: np.cumsum(w) / w.sum() for name, w in weights.items()}

    def _render(self, names: list[str], indices: Array, cases: Array, plain: bool) -> Batch:
        kinds = np.array([CONTENT[name].kind for name in names])
        curved = self._model == "camera"
        arrays = render.render(self._stock, self._simulation, kinds, indices, cases, curved, plain)
        return Batch(*map(torch.from_numpy, arrays))

    def _pick(self, name: str, case: int, chance: float) -> int:
        """A place as it was shot counts as right, however it looks: its owner kept it so."""
        if name == "coco" and case == balances.CORRECT:
            return self._members[name][int(chance * len(self._members[name]))]
        return self._members[name][np.searchsorted(self._cumulative_odds[name][:-1], chance)]

    def batch(self, size: int, seed: tuple[int, int]) -> Batch:
        """The same for the same seed."""
        rng = np.random.default_rng(seed)
        render.seed(int(rng.integers(1 << 31)))
        cases = rng.choice(len(balances.CASES), size, p=MODELS[self._model])
        rendered_shares = np.array([CONTENT[name].rendered_share for name in self._names])
        raw_shares = np.array([CONTENT[name].raw_share for name in self._names])
        rendered = rng.choice(self._names, size, p=rendered_shares / rendered_shares.sum())
        raw = rng.choice(self._names, size, p=raw_shares / raw_shares.sum())
        names = np.where(cases >= balances.RAW, raw, rendered).tolist()
        cases[[CONTENT[name].is_always_right for name in names]] = balances.CORRECT
        indices = np.array(
            [self._pick(*each, rng.random()) for each in zip(names, cases, strict=True)]
        )
        return self._render(names, indices, cases, plain=False)

    def plain(self, name: str, case: int, part: slice = slice(None)) -> Batch:
        """Whole pictures of one kind, with no cropping and no faults."""
        indices = self._members[name][part].copy()
        render.seed(0)
        return self._render([name] * len(indices), indices, np.full_like(indices, case), plain=True)
