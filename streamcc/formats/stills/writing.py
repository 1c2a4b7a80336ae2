"""Writes a still picture with the metadata of its original."""

import io
import struct
import zlib
from pathlib import Path
from typing import Any, cast

import av
import numpy as np
from PIL import Image, JpegImagePlugin, PngImagePlugin, TiffImagePlugin

from streamcc.core.color.spaces import Array
from streamcc.core.color.transfer import decode
from streamcc.core.errors import StreamccError, reason, without_warnings
from streamcc.core.frame import formats, video
from streamcc.core.frame.tags import Curve, Primaries
from streamcc.formats.paths import PICTURE_SUFFIXES
from streamcc.formats.stills import exr, icc
from streamcc.formats.stills.picture import (
    NAMES,
    ORIENTATION,
    TURNS,
    Picture,
    as_frame,
    displayable,
)

# TIFF tags that describe how the old pixels were stored.
_LAYOUT_TAGS = {*range(254, 260), 262, 266, 273, 277, 278, 279, 280, 281, 284, 317, 320, 330, 338}
_LAYOUT_TAGS |= {322, 323, 324, 325, 339, 347, 529, 530, 531, 532}
_TRIVIAL_TAGS = {282, 283, 296, 305}  # the resolution and the software
_EXIF = 34665
_GPS = 34853
_INTEROP = 40965
_ICC = 34675
_XMP = 700


def _orientation(frame: av.VideoFrame) -> int:
    matrix = video.side_data(frame).get("DISPLAYMATRIX", bytes(36))
    signs = tuple(np.sign(np.frombuffer(matrix, "i4")[[0, 1, 3, 4]]))
    return next((code for code, turn in TURNS.items() if turn == signs), 1)


def _chunks(png: bytes) -> list[bytes]:
    found = []
    at = 8
    while at + 12 <= len(png):
        found.append(png[at : (at := at + 12 + struct.unpack_from(">I", png, at)[0])])
    return found


def _tiff(pixels: Array, exif: Image.Exif, info: dict[str, Any], premultiplied: bool) -> bytes:
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    strip = zlib.compress(pixels.astype(pixels.dtype.newbyteorder("<")).tobytes(), 3)
    directory = TiffImagePlugin.ImageFileDirectory_v2(prefix=b"II")
    extra = {
        _ICC: info.get("icc_profile"),
        _XMP: info.get("xmp"),
        338: (1 if premultiplied else 2) if channels == 4 else None,
        339: (3,) * channels if pixels.dtype.kind == "f" else None,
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

    frame = video.convert(frame, frame.format.name.replace("le", "be"))
    encoder = av.CodecContext.create("png", "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.width = frame.width
    encoder.height = frame.height
    encoder.pix_fmt = frame.format.name
    packets = encoder.encode(video.share(frame)) + encoder.encode()
    essential = (b"IHDR", b"IDAT", b"IEND")
    header, *rest = (c for c in _chunks(bytes(packets[0])) if c[4:8] in essential)
    metadata = [c for c in _chunks(shallow_png) if c[4:8] not in essential]
    return b"".join([shallow_png[:8], header, *metadata, *rest])


def _samples(frame: av.VideoFrame, kind: str, picture: Picture, lost: list[str]) -> av.VideoFrame:
    """The frame in the space and the samples that the file gets."""
    floats = picture.sample_bytes == 4 and kind in ("TIFF", "EXR")
    if (
        picture.converted_from
        and kind not in ("EXR", "BMP")
        and floats == (picture.sample_bytes == 4)
    ):
        frame = as_frame(icc.restore(frame.to_ndarray(), picture))
    elif not floats:
        if picture.sample_bytes == 4 and (cast(Array, frame.to_ndarray()) > 1).any():
            lost.append("light beyond white")
        frame = displayable(frame, picture)
    alpha = formats.has_alpha(frame.format)
    size = 2 if formats.depth(frame.format) > 8 else 1
    if alpha and kind in ("JPEG", "BMP"):
        alpha = False
        lost.append("alpha")
    if size > 1 and kind not in ("PNG", "TIFF", "EXR"):
        size = 1
        lost.append("16-bit depth")
    channels = 4 if alpha else 1 if formats.is_gray(frame.format) else 3
    return video.convert(frame, NAMES[channels][4 if floats else size])


def _png_chunks(
    frame: av.VideoFrame, picture: Picture, xmp: bytes | None
) -> PngImagePlugin.PngInfo:
    chunks = PngImagePlugin.PngInfo()
    texts = {"XML:com.adobe.xmp": xmp} if xmp else {}
    for key, text in {**texts, **getattr(picture.header, "text", {})}.items():
        chunks.add_itxt(key, text)
    for chunk in _chunks(picture.path.read_bytes()) if picture.kind == "PNG" else ():
        if chunk[4:8] in (b"gAMA", b"cHRM", b"sRGB", b"cICP"):
            chunks.add(chunk[4:8], chunk[8:-4])
    if picture.kind != "PNG" and frame.color_trc in (Curve.pq, Curve.hlg):
        chunks.add(b"cICP", bytes([frame.color_primaries, frame.color_trc, 0, 1]))
    return chunks


def _lossy_settings(kind: str, picture: Picture, quality: int | None) -> dict[str, object]:
    old = picture.header
    same = isinstance(old, JpegImagePlugin.JpegImageFile) and kind == "JPEG"
    iptc = [data for name, data in getattr(old, "applist", ()) if name == "APP13"]
    sampling = max(JpegImagePlugin.get_sampling(old), 0) if same else 0
    percent = 95 if quality is None else min(100, round(131 - 2 * quality))
    return {
        "quality": percent - 10 if kind == "AVIF" else percent,
        "extra": b"".join(b"\xff\xed" + struct.pack(">H", len(d) + 2) + d for d in iptc),
        "lossless": picture.kind == "WEBP" and b"VP8L" in picture.path.read_bytes()[:4096],
        "subsampling": "4:4:4" if kind == "AVIF" else sampling,
    }


def _encode(
    frame: av.VideoFrame, kind: str, picture: Picture, quality: int | None, lost: list[str]
) -> bytes:
    old = picture.header
    exif = picture.header.getexif()
    if any(word in old.info.get("xmp", b"") for word in (b"MotionPhoto", b"MicroVideo", b"hdrgm")):
        lost.append("the clip or gain map behind the picture")
    for tag in _LAYOUT_TAGS & set(exif):
        del exif[tag]
    info: dict[str, Any] = {
        k: old.info[k] for k in ("icc_profile", "dpi", "xmp", "comment") if k in old.info
    }
    if frame.color_trc == Curve.srgb and (picture.converted_from or picture.sample_bytes == 4):
        info.pop("icc_profile", None)  # it was brought to sRGB, and has stayed there
    if frame.color_trc in (Curve.pq, Curve.hlg):
        if kind != "PNG":
            lost.append("the tag of its HDR curve; write a PNG")
    elif frame.color_primaries in (Primaries.p3, Primaries.bt2020) and "icc_profile" not in info:
        linear = frame.color_trc == Curve.linear
        info["icc_profile"] = icc.profile_of(Primaries(frame.color_primaries).name, linear)
    exif.pop(_ICC, None)
    exif.bigtiff = False  # only a TIFF file can have that header
    if kind == "TIFF":
        return _tiff(frame.to_ndarray(), exif, info, picture.premultiplied)
    if exif:  # the original bytes keep the offsets within a maker's note right
        raw = old.info.get("exif")
        info["exif"] = (
            raw if raw and raw.startswith(b"Exif") and picture.kind != "AVIF" else exif.tobytes()
        )
    if kind == "BMP" and info.keys() - {"dpi"}:
        lost.append("metadata")
    if kind == "PNG":
        info["pnginfo"] = _png_chunks(frame, picture, info.get("xmp"))
    else:
        info |= _lossy_settings(kind, picture, quality)
    file = io.BytesIO()
    deep = formats.depth(frame.format) > 8
    image = Image.new("RGB", (1, 1)) if deep else Image.fromarray(frame.to_ndarray())
    try:
        image.save(file, kind, **info)
    except ValueError as error:
        raise StreamccError(f"cannot write this picture as {kind}: {reason(error)}") from None
    return _deep_png(frame, file.getvalue()) if deep else file.getvalue()


def _check_size(data: bytes, frame: av.VideoFrame) -> None:
    with without_warnings(), Image.open(io.BytesIO(data)) as written:
        if sorted(written.size) != sorted((frame.width, frame.height)):
            raise StreamccError(f"the picture came out as {written.size[0]}×{written.size[1]}")


def write(
    path: Path, suffix: str, frame: av.VideoFrame, original: Picture | None, quality: int | None
) -> list[str]:
    """Write a picture with the metadata of its `original`; return the names of what it lacks."""
    kind = PICTURE_SUFFIXES[suffix.lower()]
    picture = original or Picture(path, "")
    if not original and (orientation := _orientation(frame)) != 1:
        picture.header.getexif()[ORIENTATION] = orientation
    lost = list(picture.lost)
    frame = _samples(frame, kind, picture, lost)
    if kind == "EXR":
        pixels = cast(Array, frame.to_ndarray())
        if pixels.dtype.kind == "u":
            pixels = pixels / np.float32(np.iinfo(pixels.dtype).max)
            color = pixels[..., :3] if pixels.ndim == 3 else pixels
            color[:] = decode(color, video.view(video.readable(frame)).encoding.transfer)
        if pixels.shape[2:] == (4,) and not picture.premultiplied:
            pixels = np.dstack([pixels[..., :3] * pixels[..., 3:], pixels[..., 3]])
        exr.write(path, pixels, original)
        return (
            [*lost, "metadata"]
            if set(picture.header.getexif()) - _LAYOUT_TAGS - _TRIVIAL_TAGS
            else lost
        )
    if picture.kind == "EXR":
        lost.append("its attributes and any further channels")
    data = _encode(frame, kind, picture, quality, lost)
    if not formats.is_float(frame.format):
        _check_size(data, frame)
    path.write_bytes(data)
    return lost
