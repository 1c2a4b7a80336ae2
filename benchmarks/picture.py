"""Draws the README's picture from two frames of the demo."""

from pathlib import Path

import numpy as np
from PIL import Image

from streamcc import WhiteBalancer
from streamcc.demo import clip as demo

balancer, tiles = WhiteBalancer(), []
for index, (frame, seconds) in enumerate(demo.frames()):
    corrected = balancer.process(frame, seconds)
    tiles += [frame, corrected] * (index in (30, 230))
strip = Image.fromarray(np.hstack(tiles)[..., ::-1]).reduce(2)
strip.save(Path(__file__).parents[1] / "docs/before-after.jpg", quality=90)
