"""A webcam, corrected, as a camera for video calls. Ctrl-C ends it.

python demos/virtual_camera.py [CAMERA [VIRTUAL_CAMERA [SECONDS]]]
"""

import contextlib
import sys

from streamcc import Pipeline

camera, target, seconds = [*sys.argv[1:], *["0", "virtual", 0][len(sys.argv) - 1 :]]
pipeline = Pipeline(camera, target, duration=float(seconds) or None)
with contextlib.suppress(KeyboardInterrupt):
    for _, state in pipeline:
        if pipeline.frames % 30 == 1:
            print(f"{state.kelvin:.0f} K, {pipeline.dropped} frames dropped", flush=True)
