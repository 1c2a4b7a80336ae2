"""Still pictures with their metadata. Pillow has no 16-bit colour, so PyAV decodes that."""

import io
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import av
import numpy as np
from PIL import (
    Image,
    ImageCms,
    JpegImagePlugin,
    PngImagePlugin,
    TiffImagePlugin,
    UnidentifiedImageError,
)

from streamcc.color.spaces import PRIMARIES_TO_XYZ, XYZ_TO_CONES, Array, adapt, xy_to_xyz
from streamcc.errors import StreamccError, reason
from streamcc.frame import formats, tags, video

# TIFF tags that describe how the old pixels were stored.
_LAYOUT_TAGS = {*range(254, 260), 262, 266, 273, 277, 278, 279, 280, 281, 284, 317, 320, 330, 338}
_LAYOUT_TAGS |= {322, 323, 324, 325, 339, 347, 529, 530, 531, 532}
_EXIF, _GPS, _INTEROP, _ICC, _XMP = 34665, 34853, 40965, 34675, 700


def _open(path: Path) -> Image.Image:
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
        inner: Any = profile.profile
        d50 = np.array([getattr(inner, f"{c}_colorant")[0] for c in ("red", "green", "blue")]).T
        gray = Image.new("RGB", (1, 1), (128, 128, 128))
        shown = np.asarray(ImageCms.profileToProfile(gray, profile, ImageCms.createProfile("sRGB")))
    except (OSError, TypeError, ImageCms.PyCMSError):
        return 1, 13
    to_xyz = adapt(d50.sum(1), xy_to_xyz((0.3127, 0.329)), XYZ_TO_CONES["bradford"]) @ d50
    distances = {
        c: np.abs(PRIMARIES_TO_XYZ[n] - to_xyz).sum() for c, n in tags.PRIMARIES_CODES.items()
    }
    return min(distances, key=lambda code: distances[code]), 8 if shown.mean() > 175 else 13


def read(path: Path) -> av.VideoFrame:
    """The picture as it is stored, not turned upright."""
    try:
        image = _open(path)
        packed_tiff = image.format == "TIFF" and "jpeg" in image.info.get("compression", "")
        if image.format in ("PNG", "TIFF") and image.mode != "CMYK" and not packed_tiff:
            decoder = av.CodecContext.create(image.format.lower(), "r")
            # The TIFF decoder would take any tag that it does not know for damage.
            decoder.options = {"err_detect": "explode"} if image.format == "PNG" else {}
            frames: Any = decoder.decode(av.Packet(path.read_bytes())) or decoder.decode()  # type: ignore[attr-defined]
            alpha, deep = image.has_transparency_data, formats.depth(frames[0].format) > 8
            name = ("rgba64le" if alpha else "rgb48le") if deep else "rgba" if alpha else "rgb24"
            if formats.is_gray(frames[0].format) and not alpha:
                name = "gray16le" if deep else "gray"
            pixels = video.convert(frames[0], name).to_ndarray()
        else:
            mode = "RGBA" if image.has_transparency_data else "L" if image.mode == "L" else "RGB"
            pixels, name = (
                np.asarray(image.convert(mode)),
                {"RGBA": "rgba", "L": "gray"}.get(mode, "rgb24"),
            )
    except (OSError, ValueError, SyntaxError, IndexError, av.FFmpegError) as error:
        problem = (
            "it is not a picture" if isinstance(error, UnidentifiedImageError) else reason(error)
        )
        raise StreamccError(f"cannot read {path}: {problem}") from None
    frame = av.VideoFrame.from_ndarray(pixels, name)
    icc = image.info.get("icc_profile")
    frame.color_primaries, frame.color_trc = _nearest_primaries(icc) if icc else (1, 13)
    frame.colorspace, frame.color_range = 0, 2
    return frame


def _tiff(pixels: Array, exif: Image.Exif, info: dict[Any, Any]) -> bytes:
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    strip = zlib.compress(pixels.astype(pixels.dtype.newbyteorder("<")).tobytes(), 3)
    directory = TiffImagePlugin.ImageFileDirectory_v2(prefix=b"II")
    extra = {
        _ICC: info.get("icc_profile"),
        _XMP: info.get("xmp"),
        338: 2 if channels == 4 else None,
    }
    if dpi := info.get("dpi"):
        directory.update({282: dpi[0], 283: dpi[1], 296: 2})
    for tag, value in {**exif, **extra}.items():
        if tag in (_EXIF, _GPS):
            value = {key: item for key, item in exif.get_ifd(tag).items() if key != _INTEROP}
        if value is not None:
            directory[tag] = value
    height, width = pixels.shape[:2]
    directory.update({256: width, 257: height, 258: (8 * pixels.itemsize,) * channels, 259: 8})
    directory.update(
        {262: 1 if channels == 1 else 2, 273: 0, 277: channels, 278: height, 279: len(strip)}
    )
    file = io.BytesIO()
    directory.save(file)  # this also moves the strip's offset past the tags
    return file.getvalue() + strip


def _deep_png(frame: av.VideoFrame, shallow_png: bytes) -> bytes:
    """16-bit pixels from PyAV between the metadata chunks that Pillow wrote."""

    def chunks(png: bytes) -> list[bytes]:
        found, at = [], 8
        while at < len(png):
            found.append(png[at : (at := at + 12 + struct.unpack_from(">I", png, at)[0])])
        return found

    frame = video.convert(frame, frame.format.name.replace("le", "be"))
    encoder: Any = av.CodecContext.create("png", "w")
    encoder.width, encoder.height, encoder.pix_fmt = frame.width, frame.height, frame.format.name
    packets = encoder.encode(video.share(frame)) + encoder.encode()
    essential = (b"IHDR", b"IDAT", b"IEND")
    header, *rest = (c for c in chunks(bytes(packets[0])) if c[4:8] in essential)
    metadata = [c for c in chunks(shallow_png) if c[4:8] not in essential]
    return b"".join([shallow_png[:8], header, *metadata, *rest])


def encode(
    frame: av.VideoFrame, suffix: str, original: Path | None, quality: int | None
) -> tuple[bytes, list[str]]:
    """A picture file with the metadata of `original`, and the names of what it cannot hold."""
    kind = Image.registered_extensions()[suffix.lower()]
    old = _open(original) if original else Image.new("RGB", (1, 1))
    alpha, deep = formats.has_alpha(frame.format), formats.depth(frame.format) > 8
    lost = ["16-bit depth"] * (deep and kind not in ("PNG", "TIFF"))
    lost += ["alpha"] * (alpha and kind in ("JPEG", "BMP"))
    lost += ["the pictures after the first"] * (getattr(old, "n_frames", 1) > 1)
    alpha, deep = alpha and "alpha" not in lost, deep and "16-bit depth" not in lost
    names = ("rgba", "rgba64le") if alpha else ("rgb24", "rgb48le")
    names = ("gray", "gray16le") if formats.is_gray(frame.format) and not alpha else names
    frame = video.convert(frame, names[deep])

    exif = old.getexif()
    for tag in _LAYOUT_TAGS & set(exif):
        del exif[tag]
    info: dict[str, Any] = {
        key: old.info[key] for key in ("icc_profile", "dpi", "xmp", "comment") if key in old.info
    }
    if old.mode == "CMYK":
        lost.append("CMYK")
        info.pop("icc_profile", None)
    if kind == "TIFF":
        return _tiff(frame.to_ndarray(), exif, info), lost
    exif.pop(_ICC, None)
    if exif:  # the original bytes keep the offsets within a maker's note right
        raw = old.info.get("exif")
        info["exif"] = raw if raw and raw.startswith(b"Exif") else exif.tobytes()
    lost += ["metadata"] * (kind == "BMP" and bool(info.keys() - {"dpi"}))
    if kind == "PNG":
        info["pnginfo"] = PngImagePlugin.PngInfo()
        texts = {"XML:com.adobe.xmp": info["xmp"]} if "xmp" in info else {}
        for key, text in {**texts, **getattr(old, "text", {})}.items():
            info["pnginfo"].add_itxt(key, text)
    else:
        info["quality"] = 95 if quality is None else min(100, round(131 - 2 * quality))
        same = isinstance(old, JpegImagePlugin.JpegImageFile) and kind == "JPEG"
        info["subsampling"] = max(JpegImagePlugin.get_sampling(old), 0) if same else 0
    file = io.BytesIO()
    image = Image.new("RGB", (1, 1)) if deep else Image.fromarray(frame.to_ndarray())
    image.save(file, kind, **info)
    return (_deep_png(frame, file.getvalue()) if deep else file.getvalue()), lost
