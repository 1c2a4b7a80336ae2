"""A camera's raw file as sensor data, through LibRaw."""

import contextlib
import io

import numpy as np
from PIL import Image

from streamcc.core.color.spaces import SRGB_TO_XYZ, XYZ_TO_SRGB, Array
from streamcc.core.errors import missing_extra
from streamcc.core.frame.tags import Curve
from streamcc.formats.stills.picture import ORIENTATION, Picture

_ORIENTATIONS = {3: 3, 5: 8, 6: 6}  # from LibRaw's to EXIF's
_KEPT_TAGS = (271, 272, 306, 315, 33432)  # maker, model, date, artist, copyright
_DIRECTORIES = (34665, 34853)
_MAKER_NOTE = 37500
_INTEROP = 40965


def _copy_exif(data: bytes, picture: Picture) -> None:
    old = Image.Exif()
    new = picture.header.getexif()
    with contextlib.suppress(SyntaxError, ValueError, OSError):  # not every format is a TIFF
        old.load(data)
        new.update({tag: old[tag] for tag in _KEPT_TAGS if tag in old})
        for tag in filter(old.__contains__, _DIRECTORIES):
            entries = old.get_ifd(tag).items()
            new[tag] = {k: v for k, v in entries if k not in (_MAKER_NOTE, _INTEROP)}
            new.get_ifd(tag).update(new[tag])
    if not len(new):
        picture.lost.append("the camera's metadata")


def read(data: bytes, picture: Picture) -> Array:
    """Demosaiced, linear and not balanced, with the clipping point at the top code."""
    try:
        import rawpy
    except ImportError:
        raise missing_extra(f"{picture.path} is camera raw, which", "raw") from None
    try:
        with rawpy.imread(io.BytesIO(data)) as raw:
            picture.check_size(raw.sizes.width, raw.sizes.height)
            orientation = _ORIENTATIONS.get(raw.sizes.flip)
            from_xyz = raw.rgb_xyz_matrix[:3]
            own = raw.color_matrix[:, :3] * raw.daylight_whitebalance[:3]  # a DNG brings its own
            # One scale for every frame, or a time lapse would flicker.
            fixed = {"no_auto_bright": True, "adjust_maximum_thr": 0.0, "gamma": (1, 1)}
            space = {"output_color": rawpy.ColorSpace.raw, "user_wb": [1.0] * 4, "output_bps": 16}
            pixels = raw.postprocess(user_flip=0, **fixed, **space)
    except rawpy.LibRawError as error:
        raise ValueError(f"LibRaw does not take it ({type(error).__name__})") from None
    if from_xyz.any():
        picture.to_xyz = np.linalg.inv(from_xyz.astype(float))
    elif own.any():
        picture.to_xyz = SRGB_TO_XYZ @ own
    else:
        picture.to_xyz = SRGB_TO_XYZ
        picture.lost.append("true colours, since LibRaw has no matrix for this camera")
    to_camera = np.linalg.inv(XYZ_TO_SRGB @ picture.to_xyz)
    picture.to_srgb = np.linalg.inv(to_camera / to_camera.sum(1, keepdims=True))  # keeps white
    picture.curve = Curve.linear
    _copy_exif(data, picture)
    if orientation:
        picture.header.getexif()[ORIENTATION] = orientation
    return pixels
