"""Reads still pictures. Pillow has no 16-bit colour, so PyAV decodes that."""

import io
import struct
import warnings
from pathlib import Path

import av
import numpy as np
from PIL import Image, ImageCms, UnidentifiedImageError

from streamcc.color.difference import D65_XYZ
from streamcc.color.spaces import PRIMARIES_TO_XYZ, XYZ_TO_CONES, adapt
from streamcc.errors import StreamccError, reason
from streamcc.frame import formats, video
from streamcc.frame.tags import Curve, Matrix, Primaries, Range

ORIENTATION = 274
# Each EXIF orientation as a, b, c, d: it shows (x, y) at (ax + cy, bx + dy).
TURNS = {1: (1, 0, 0, 1), 2: (-1, 0, 0, 1), 3: (-1, 0, 0, -1), 4: (1, 0, 0, -1)}
TURNS |= {5: (0, 1, 1, 0), 6: (0, 1, -1, 0), 7: (0, -1, -1, 0), 8: (0, -1, 1, 0)}
NAMES = {"L": ("gray", "gray16le"), "RGB": ("rgb24", "rgb48le"), "RGBA": ("rgba", "rgba64le")}


def open_picture(path: Path) -> Image.Image:
    """The header and the metadata; the pixels are not yet decoded."""
    with warnings.catch_warnings(action="ignore"):
        try:
            image = Image.open(io.BytesIO(path.read_bytes()))
        except Image.DecompressionBombError:
            raise formats.too_large(str(path)) from None
    if image.width * image.height > formats.MAX_PIXELS:
        raise formats.too_large(str(path))
    return image


def _nearest_primaries(icc: bytes) -> tuple[int, int]:
    """The codes of the primaries and the curve that come nearest to an ICC profile's."""
    try:
        profile = ImageCms.ImageCmsProfile(io.BytesIO(icc))
        d50 = np.array(
            [getattr(profile.profile, f"{c}_colorant")[0] for c in ("red", "green", "blue")]
        ).T
        gray = Image.new("RGB", (1, 1), (128, 128, 128))
        shown = np.asarray(ImageCms.profileToProfile(gray, profile, ImageCms.createProfile("sRGB")))
    except (OSError, TypeError, ImageCms.PyCMSError):
        return Primaries.bt709, Curve.srgb
    to_xyz = adapt(d50.sum(1), D65_XYZ, XYZ_TO_CONES["bradford"]) @ d50
    nearest = min(Primaries, key=lambda code: np.abs(PRIMARIES_TO_XYZ[code.name] - to_xyz).sum())
    return nearest, Curve.linear if shown.mean() > 175 else Curve.srgb


def _decode_with_pyav(path: Path, image: Image.Image) -> av.VideoFrame:
    decoder = av.CodecContext.create(
        "mjpeg" if image.format == "JPEG" else str(image.format).lower(), "r"
    )
    assert isinstance(decoder, av.VideoCodecContext)
    # The TIFF decoder would take any tag that it does not know for damage.
    decoder.options = {"err_detect": "explode"} if image.format == "PNG" else {}
    frame = (decoder.decode(av.Packet(path.read_bytes())) or decoder.decode())[0]
    alpha, deep = image.has_transparency_data, formats.depth(frame.format) > 8
    gray = formats.is_gray(frame.format) and not alpha
    result = video.convert(frame, NAMES["L" if gray else "RGBA" if alpha else "RGB"][deep])
    return video.copy_properties(
        result, av.VideoFrame.from_ndarray(result.to_ndarray(), result.format.name)
    )


def _decode_with_pillow(image: Image.Image) -> av.VideoFrame:
    mode = "RGBA" if image.has_transparency_data else "L" if image.mode == "L" else "RGB"
    turned = image.getexif().get(ORIENTATION, 1) if image.format == "TIFF" else 1
    pixels = np.asarray(image.convert(mode))
    a, b, c, d = TURNS.get(turned, TURNS[1])  # Pillow turns a TIFF upright as it loads it
    pixels = pixels[:: b + d, :: a + c].swapaxes(0, int(a == 0))
    return av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels), NAMES[mode][0])


def _decode(path: Path, image: Image.Image, losses: list[str] | None) -> av.VideoFrame:
    packed = "jpeg" in image.info.get("compression", "") or image.mode == "CMYK"
    if image.format in ("PNG", "TIFF") and not packed:
        try:
            return _decode_with_pyav(path, image)
        except (av.FFmpegError, IndexError):
            if ";16" in str(image.tile):  # type: ignore[attr-defined]
                raise
    try:
        return _decode_with_pillow(image)
    except OSError:
        if image.format != "JPEG" or losses is None:
            raise
    frame = _decode_with_pyav(path, image)
    losses.append(f"{path.name} is damaged or cut short, and a part of the picture is missing")
    return frame


def read(path: Path, losses: list[str] | None = None) -> av.VideoFrame:
    """The picture as it is stored, not turned upright. With `losses`, a damaged JPEG will do."""
    try:
        image = open_picture(path)
        frame = _decode(path, image, losses)
    except (OSError, ValueError, SyntaxError, IndexError, av.FFmpegError) as error:
        unknown = isinstance(error, UnidentifiedImageError)
        problem = "it is not a picture" if unknown else reason(error)
        raise StreamccError(f"cannot read {path}: {problem}") from None
    if icc := image.info.get("icc_profile"):
        frame.color_primaries, frame.color_trc = _nearest_primaries(icc)
    elif frame.color_trc not in (Curve.pq, Curve.hlg):  # PNG's cICP chunk can say PQ or HLG
        frame.color_primaries = Primaries.bt709
        frame.color_trc = Curve.linear if image.info.get("gamma") == 1 else Curve.srgb
    frame.colorspace, frame.color_range = Matrix.rgb, Range.full
    return frame


def display_matrix(path: Path) -> bytes | None:
    """The picture's orientation as video states it; None if it is upright."""
    a, b, c, d = TURNS.get(open_picture(path).getexif().get(ORIENTATION, 1), TURNS[1])
    matrix = struct.pack("9i", a << 16, b << 16, 0, c << 16, d << 16, 0, 0, 0, 1 << 30)
    return None if (a, d) == (1, 1) else matrix
