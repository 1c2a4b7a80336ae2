"""OpenEXR, whose other channels and attributes are kept."""

from pathlib import Path

import numpy as np
import OpenEXR

from streamcc.core.color.spaces import Array, rgb_to_xyz
from streamcc.core.frame.tags import Curve
from streamcc.formats.stills.picture import Picture


def read(data: bytes, picture: Picture) -> Array:
    """The main colour layer, as linear light."""
    header = OpenEXR.File(str(picture.path), header_only=True).header()
    low, high = header["dataWindow"]
    picture.check_size(*(int(side) for side in high - low + 1))
    channels = OpenEXR.File(str(picture.path)).channels()
    name = next((name for name in ("RGBA", "RGB", "Y") if name in channels), None)
    if name is None or "RY" in channels:
        raise ValueError("it has no R, G and B channels")
    if xy := header.get("chromaticities"):
        picture.to_xyz = rgb_to_xyz(xy[0:2], xy[2:4], xy[4:6], white_xy=xy[6:8])
    picture.curve = Curve.linear
    picture.premultiplied = name == "RGBA"
    return channels[name].pixels.astype(np.float32)


def write(path: Path, linear: Array, picture: Picture | None) -> None:
    """In the place of the original's colour layer, if it is an EXR of this size."""
    name = {3: "RGB", 4: "RGBA"}[linear.shape[2]] if linear.ndim == 3 else "Y"
    if picture and picture.kind == "EXR":
        file = OpenEXR.File(str(picture.path))
        if (old := file.channels().get(name)) and old.pixels.shape == linear.shape:
            old.pixels[:] = linear.clip(max=np.finfo(old.pixels.dtype).max)
            file.write(str(path))
            return
    header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
    OpenEXR.File(header, {name: np.ascontiguousarray(linear, np.float32)}).write(str(path))
