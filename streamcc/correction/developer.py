"""A correction that goes on to turn sensor data into an ordinary picture."""

import numpy as np

from streamcc.core.color.spaces import XYZ_TO_SRGB, Array, once_balanced
from streamcc.core.frame.pixels import Encoding, Pixels, blank_like
from streamcc.correction import curves
from streamcc.correction.corrector import Chain, Correction, Corrector, in_bands
from streamcc.correction.kernel import develop

_DEMOSAIC_SUM = 4  # the kernel's demosaic gives sums of so many codes


def to_srgb(to_xyz: Array) -> Array:
    """From a sensor's balanced values to linear sRGB."""
    return XYZ_TO_SRGB @ once_balanced(to_xyz)


class Developer(Corrector):
    """The last of `passes` is a part of the developing kernel. `to_xyz` is their result's."""

    def __init__(self, passes: list[Correction], like: Pixels, to_xyz: Array) -> None:
        encoding = like.encoding
        super().__init__(passes[-1], Encoding("linear", 1.0), "u2")
        self._earlier = Chain([Corrector(one, encoding, like.layout.dtype) for one in passes[:-1]])
        self.changes_nothing = False
        span = encoding.white_level - encoding.black_level
        summed = _DEMOSAIC_SUM if like.layout.is_mosaic else 1
        self._set(to_unit=[1 / (summed * span), -encoding.black_level / span])
        self._set(to_srgb=to_srgb(to_xyz).ravel(), srgb=curves.prepare("srgb", 255.0).encode)

    def apply(self, source: Pixels, target: Pixels, threads: int = 1) -> None:
        """Develop `source` into `target`, which is packed 8-bit RGB or BGR."""
        if not self._earlier.changes_nothing:
            corrected = blank_like(source)
            self._earlier.apply(source, corrected, threads)
            source = corrected
        order = "rgb" if target.layout.color[0] == (0, 0) else "bgr"
        kernel = develop.compile_for(source.layout, self._steps, order)
        planes = np.array([*source.planes, *target.planes], np.int64)

        addresses = self._map_addresses(source, 1, source.height, top=0.5, pitch=1)

        def develop_band(first: int, last: int) -> None:
            buffers = develop.buffers_for(source.width)
            kernel(planes, first, last, self._parameters, addresses, buffers)

        in_bands(develop_band, source.height, threads)
