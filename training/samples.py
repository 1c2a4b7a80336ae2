"""Which pictures, under which kind of balance, make up a batch."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from streamcc.core.color.spaces import Array
from training import cameras, graphics, photos, render, scenes
from training.compose import GRAPHIC, PATCHES, PHOTO, PORTRAIT, SCENE, Stock

# Each kind of content, and its share of the rendered samples and of the raw ones.
CONTENT = {
    "scenes": (SCENE, 0.46, 0.84),
    "coco": (PHOTO, 0.26, 0.09),
    "faces": (PHOTO, 0.10, 0.01),
    "clothes": (PHOTO, 0.03, 0.01),
    "portraits": (PORTRAIT, 0.08, 0.04),
    "patches": (PATCHES, 0.015, 0.01),
    "graphics": (GRAPHIC, 0.055, 0.0),
}
Batch = list[Tensor]  # features, context, light


class Samples:
    """Draws from the training data, or from the tenth that is set aside."""

    def __init__(self, data: Path, aside: bool, without: Collection[str] = ()) -> None:
        self._scenes, self.photos = scenes.load(data, aside, without), photos.load(data, aside)
        self._simulation, self._without = cameras.simulate(data), without
        drawn, folder = graphics.draw(400 if aside else 6000, int(aside)), self.photos.folder
        self._stock = Stock(
            self._scenes,
            np.concatenate([self.photos.encoded_srgb, drawn]),
            np.flatnonzero(folder == "clothes"),
            self._simulation.surface_srgb,
            self._simulation.skin_srgb,
        )
        every_scene = np.arange(len(self._scenes.light_raw))
        self._members = {name: np.flatnonzero(folder == name) for name in photos.FOLDERS}
        self._members |= {"scenes": every_scene, "patches": every_scene}
        self._members["portraits"] = self._members["faces"]
        self._members["graphics"] = len(folder) + np.arange(len(drawn))
        self.weigh_photos(np.ones(len(folder)))

    def weigh_photos(self, odds: Array) -> None:
        """Draw each photograph in proportion to its odds."""
        weights = {name: np.ones(len(members)) for name, members in self._members.items()}
        weights |= {name: odds[self._members[name]] for name in (*photos.FOLDERS, "portraits")}
        weights["scenes"] = scenes.odds(self._scenes)
        self._ladders = {name: np.cumsum(w) / w.sum() for name, w in weights.items()}

    def _render(self, names: list[str], indices: Array, cases: Array, plain: bool) -> Batch:
        contents = np.array([CONTENT[name][0] for name in names])
        arrays = render.render(self._stock, self._simulation, contents, indices, cases, plain)
        return list(map(torch.from_numpy, arrays))

    def batch(self, size: int, seed: tuple[int, int], sensor: bool = False) -> Batch:
        """The same for the same seed. With `sensor`, it holds only sensor data."""
        rng, names = np.random.default_rng(seed), [n for n in CONTENT if n not in self._without]
        render.seed(int(rng.integers(1 << 31)))
        mix = np.array(render.SHARES)
        if sensor:
            mix[: render.RAW] = 0
        cases = rng.choice(len(mix), size, p=mix / mix.sum())
        shares = np.array([CONTENT[name][1:] for name in names]).T
        shares /= shares.sum(1, keepdims=True)
        rendered, raw = (rng.choice(names, size, p=p) for p in shares)
        chosen = np.where(cases >= render.RAW, raw, rendered).tolist()
        places = (np.searchsorted(self._ladders[name][:-1], rng.random()) for name in chosen)
        indices = np.array([self._members[n][at] for n, at in zip(chosen, places, strict=True)])
        return self._render(chosen, indices, cases, False)

    def plain(self, name: str, case: int, part: slice = slice(None)) -> Batch:
        """Whole pictures of one kind, with no cropping and no style."""
        indices = self._members[name][part].copy()
        render.seed(0)
        return self._render([name] * len(indices), indices, np.full_like(indices, case), True)
