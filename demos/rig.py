"""Two cameras, calibrated from pictures of one chart, that share one estimate of the light.

python demos/rig.py LEFT_CHART.png RIGHT_CHART.png
"""

import sys

import numpy as np
from PIL import Image

from streamcc import Rig, calibrate

paths = dict(zip(("left", "right"), sys.argv[1:], strict=True))
profiles = {name: calibrate(path).profile for name, path in paths.items()}
rig = Rig(profiles, light_from="left", order="rgb")

# In a real rig, call `process` with each new pair of frames.
frames = {name: np.asarray(Image.open(path).convert("RGB")) for name, path in paths.items()}
for name, corrected in rig.process(frames).items():
    print(
        name,
        "mean colour:",
        frames[name].mean((0, 1)).round(),
        "->",
        corrected.mean((0, 1)).round(),
    )
