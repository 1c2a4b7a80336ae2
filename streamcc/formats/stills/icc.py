"""Pictures in the space that their ICC profile describes.

One that no tag can name is corrected as sRGB in floats, which may lie outside 0 to 1, and then
goes back. So it gets the correction that its sRGB copy would, and keeps its gamut.
"""

import io
from functools import cache, lru_cache

import imagecodecs
import numpy as np
from PIL import Image, ImageCms

from streamcc.core.color.spaces import D65_XY, PRIMARIES_TO_XYZ, XYZ_TO_SRGB, Array
from streamcc.core.color.transfer import decode, encode
from streamcc.core.frame.tags import Curve, Primaries
from streamcc.formats.stills.picture import Picture, in_integers

_PROBES = np.array([[*np.eye(3), *np.outer([0.1, 0.25, 0.5, 0.75], np.ones(3))]], np.float32)
_RELATIVE = 1  # the rendering intent that keeps white


@cache
def profile_of(primaries: str, linear: bool) -> bytes:
    """The profile of a named gamut."""
    xyz = PRIMARIES_TO_XYZ[primaries].T
    corners = np.column_stack([xyz[:, :2] / xyz.sum(1, keepdims=True), np.ones(3)]).ravel().tolist()
    table = decode(np.linspace(0, 1, 1024), "srgb").astype(np.float32)
    curve = {"gamma": 1.0} if linear else {"transferfunction": table}
    return imagecodecs.cms_profile("rgb", whitepoint=[*D65_XY, 1], primaries=corners, **curve)


def _transform(rgb: Array, old: bytes, new: bytes) -> Array:
    rgb = np.ascontiguousarray(rgb, np.float32)
    return imagecodecs.cms_transform(
        rgb, old, new, colorspace="rgb", outcolorspace="rgb", intent=_RELATIVE
    )


@lru_cache(maxsize=8)
def _tags(icc: bytes) -> tuple[int, int] | None:
    """The primaries and the curve that do as this profile does, if there are any."""
    seen = _transform(_PROBES, icc, profile_of("bt709", True))
    for primaries in Primaries:
        to_srgb = XYZ_TO_SRGB @ PRIMARIES_TO_XYZ[primaries.name]
        for curve in (Curve.srgb, Curve.linear):
            if np.allclose(seen, decode(_PROBES, curve.name) @ to_srgb.T, atol=0.004):
                return primaries, curve
    return None


def to_srgb(image: Image.Image, picture: Picture) -> Image.Image:
    """Inks or Lab as sRGB, through the picture's profile if it has one."""
    picture.lost.append(f"{image.mode}, which becomes sRGB")
    icc = picture.header.info.pop("icc_profile", None)
    if image.mode == "CMYK" and not (icc and icc[16:20] == b"CMYK"):
        return image.convert("RGB")
    old = ImageCms.createProfile("LAB") if image.mode == "LAB" else io.BytesIO(icc or b"")
    intent = ImageCms.Intent.RELATIVE_COLORIMETRIC
    flags = ImageCms.Flags.BLACKPOINTCOMPENSATION
    srgb = ImageCms.createProfile("sRGB")
    return ImageCms.profileToProfile(image, old, srgb, intent, "RGB", flags=flags) or image


def adopt(pixels: Array, picture: Picture) -> Array:
    """Tag the picture as its profile says, or else return its pixels as sRGB in floats."""
    icc = picture.header.info.get("icc_profile")
    if not icc or pixels.ndim < 3 or pixels.shape[2] < 3:
        return pixels
    try:
        tags = _tags(icc)
    except imagecodecs.CmsError:
        del picture.header.info["icc_profile"]
        picture.lost.append("its ICC profile, which is damaged or not for RGB")
        return pixels
    if tags:
        picture.primaries, picture.curve = tags
        return pixels
    unit = pixels / np.float32(256**pixels.itemsize - 1 if pixels.dtype.kind == "u" else 1)
    linear = _transform(unit[..., :3], icc, profile_of("bt709", True))
    picture.curve = Curve.srgb if pixels.dtype.kind == "u" else Curve.linear
    unit[..., :3] = np.copysign(encode(abs(linear), Curve(picture.curve).name), linear)
    picture.primaries = Primaries.bt709
    picture.converted_from = icc
    return unit


def restore(unit: Array, picture: Picture) -> Array:
    """Undo `adopt`."""
    assert picture.converted_from
    linear = np.copysign(decode(abs(unit[..., :3]), Curve(picture.curve).name), unit[..., :3])
    rgb = _transform(linear, profile_of("bt709", True), picture.converted_from)
    own = np.concatenate([rgb, unit[..., 3:]], -1)
    return own if picture.sample_bytes == 4 else in_integers(own, picture.sample_bytes)
