"""Writes a still picture with the metadata of its original."""

import io
import struct
import zlib
from pathlib import Path
from typing import Any

import av
import numpy as np
from PIL import Image, JpegImagePlugin, PngImagePlugin, TiffImagePlugin

from streamcc.color.spaces import Array
from streamcc.errors import StreamccError, reason
from streamcc.frame import formats, video
from streamcc.sources.picture_file import NAMES, ORIENTATION, TURNS, open_picture

# TIFF tags that describe how the old pixels were stored.
_LAYOUT_TAGS = {*range(254, 260), 262, 266, 273, 277, 278, 279, 280, 281, 284, 317, 320, 330, 338}
_LAYOUT_TAGS |= {322, 323, 324, 325, 339, 347, 529, 530, 531, 532}
_EXIF, _GPS, _INTEROP, _ICC, _XMP = 34665, 34853, 40965, 34675, 700


def _orientation(frame: av.VideoFrame) -> int:
    matrix = video.side_data(frame).get("DISPLAYMATRIX", bytes(36))
    signs = tuple(np.sign(np.frombuffer(matrix, "i4")[[0, 1, 3, 4]]))
    return next((code for code, turn in TURNS.items() if turn == signs), 1)


def _chunks(png: bytes) -> list[bytes]:
    found, at = [], 8
    while at + 12 <= len(png):
        found.append(png[at : (at := at + 12 + struct.unpack_from(">I", png, at)[0])])
    return found


def _tiff(pixels: Array, exif: Image.Exif, info: dict[str, Any]) -> bytes:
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

    frame = video.convert(frame, frame.format.name.replace("le", "be"))
    encoder = av.CodecContext.create("png", "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.width, encoder.height, encoder.pix_fmt = frame.width, frame.height, frame.format.name
    packets = encoder.encode(video.share(frame)) + encoder.encode()
    essential = (b"IHDR", b"IDAT", b"IEND")
    header, *rest = (c for c in _chunks(bytes(packets[0])) if c[4:8] in essential)
    metadata = [c for c in _chunks(shallow_png) if c[4:8] not in essential]
    return b"".join([shallow_png[:8], header, *metadata, *rest])


def encode(
    frame: av.VideoFrame, suffix: str, original: Path | None, quality: int | None
) -> tuple[bytes, list[str]]:
    """A picture file with the metadata of `original`, and the names of what it cannot hold."""
    kind = Image.registered_extensions()[suffix.lower()]
    old = open_picture(original) if original else Image.new("RGB", (1, 1))
    alpha, deep = formats.has_alpha(frame.format), formats.depth(frame.format) > 8
    losses = {
        "16-bit depth": deep and kind not in ("PNG", "TIFF"),
        "alpha": alpha and kind in ("JPEG", "BMP"),
        "the pictures after the first": getattr(old, "n_frames", 1) > 1,
    }
    lost = [what for what, happens in losses.items() if happens]
    alpha, deep = alpha and "alpha" not in lost, deep and "16-bit depth" not in lost
    mode = "RGBA" if alpha else "L" if formats.is_gray(frame.format) else "RGB"
    exif = old.getexif()
    if (orientation := _orientation(frame)) != 1 and not original:
        exif[ORIENTATION] = orientation
    frame = video.convert(frame, NAMES[mode][deep])
    if any(word in old.info.get("xmp", b"") for word in (b"MotionPhoto", b"MicroVideo", b"hdrgm")):
        lost.append("the clip or gain map behind the picture")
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
    if kind == "BMP" and info.keys() - {"dpi"}:
        lost.append("metadata")
    if kind == "PNG":
        info["pnginfo"] = PngImagePlugin.PngInfo()
        texts = {"XML:com.adobe.xmp": info["xmp"]} if "xmp" in info else {}
        for key, text in {**texts, **getattr(old, "text", {})}.items():
            info["pnginfo"].add_itxt(key, text)
        for chunk in _chunks(original.read_bytes()) if original and old.format == "PNG" else ():
            if chunk[4:8] in (b"gAMA", b"cHRM", b"sRGB", b"cICP"):
                info["pnginfo"].add(chunk[4:8], chunk[8:-4])
    else:
        info["quality"] = 95 if quality is None else min(100, round(131 - 2 * quality))
        same = isinstance(old, JpegImagePlugin.JpegImageFile) and kind == "JPEG"
        iptc = [data for name, data in getattr(old, "applist", ()) if name == "APP13"]
        info["extra"] = b"".join(b"\xff\xed" + struct.pack(">H", len(d) + 2) + d for d in iptc)
        info["lossless"] = bool(original and b"VP8L" in original.read_bytes()[:4096])
        info["subsampling"] = max(JpegImagePlugin.get_sampling(old), 0) if same else 0
    file = io.BytesIO()
    image = Image.new("RGB", (1, 1)) if deep else Image.fromarray(frame.to_ndarray())
    try:
        image.save(file, kind, **info)
    except ValueError as error:
        raise StreamccError(f"cannot write this picture as {kind}: {reason(error)}") from None
    return (_deep_png(frame, file.getvalue()) if deep else file.getvalue()), lost
