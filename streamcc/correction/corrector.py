"""Sets the kernel up for a correction and runs it over a frame."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from streamcc.color.spaces import Array
from streamcc.correction import curves, kernel, tone
from streamcc.correction.profile import Linearised, Profile
from streamcc.frame.pixels import Encoding, Layout, Pixels, Plane

_KNEE_DEPTH = 0.02  # of full scale: compression leaves blown highlights this far below white
_UNBOUNDED = 1e30
# A cube takes 64 MB, so tables live only as long as their profile.
_TABLES: WeakKeyDictionary[Profile, dict[object, Any]] = WeakKeyDictionary()


class Correction(NamedTuple):
    """What to do to each pixel."""

    matrix_rgb: Array  # linear; the identity if there is a profile
    profile: Profile | None = None
    tone_offsets: Array | None = None
    clipped: bool = True  # False for float data that runs past white


def _chroma_table(profile: Profile) -> tuple[Array, Array, float]:
    """The profile as one matrix, and what remains for each chromaticity in 3×10 bits."""
    whole = Linearised(profile)
    shares = (
        np.arange(1 << kernel.CHROMA_BITS) - kernel.CHROMA_ZERO
    ) / kernel.CHROMA_CELLS_PER_UNIT
    red, blue = np.meshgrid(shares, shares)
    colors = np.stack([red, 1 - red - blue, blue], -1).reshape(-1, 3)
    before = colors @ np.linalg.inv(whole.base).T
    residual = whole.blend(before) - colors
    possible = before.min(1) > -0.1 * before.sum(1)
    scale = max(float(np.abs(residual[possible]).max(initial=0)), 1e-6) / 511
    codes = (np.rint(residual / scale).clip(-511, 511) + 512).astype(np.int32)
    return whole.base, codes[:, 0] | codes[:, 1] << 10 | codes[:, 2] << 20, scale


@lru_cache(maxsize=32)
def _fixed_parameters(encoding: Encoding, gamma: float) -> tuple[Array, curves.Curves]:
    fitted = curves.prepare(encoding.transfer, encoding.white_level, gamma)
    values: dict[str, Any] = {
        "white": encoding.white_level,
        "linear_white": fitted.linear_white,
        "to_rgb": encoding.to_rgb.ravel(),
        "from_rgb": np.linalg.inv(encoding.to_rgb[:, :3]).ravel(),
        "decode": fitted.decode if curves.kind(fitted.decode) == "polynomial" else 0,
        "encode": fitted.encode if curves.kind(fitted.encode) == "polynomial" else 0,
    }
    parameters = np.zeros(kernel.PARAMETER_COUNT, np.float32)
    for name, value in values.items():
        parameters[kernel.FIELDS[name]] = value
    return parameters, fitted


def _cube(exact: "Corrector", encoding: Encoding) -> Array:
    """The result for every 8-bit colour, in four bytes each: R, G, B, 0 or Y, Cb, 0, Cr."""
    shade, first = np.arange(256, dtype=np.uint8), np.arange(256, dtype=np.uint8)[:, None]
    cube = np.zeros((256, 256, 256, 4), np.uint8)
    second = first[..., None]
    if encoding.luma_weights:
        layout = Layout("u1", (4,), ((0, 1), (0, 3)), ((0, 0),))
        cube[..., 0], cube[..., 1], cube[..., 3] = shade, first, second
    else:
        layout = Layout("u1", (4,), ((0, 0), (0, 1), (0, 2)))
        cube[..., 0], cube[..., 1], cube[..., 2] = first + shade, shade, second + shade
    plane = Plane(cube.ctypes.data, 4 << 16, 4 << 16, 256)
    pixels = Pixels(1 << 16, 256, layout, encoding, (plane,), (), cube)
    exact.apply(pixels, pixels)
    return cube


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    # One for each process, because threads do not survive a fork.
    return ThreadPoolExecutor(threads, "streamcc-correct")


def _row_tables(source: Pixels, target: Pixels) -> list[tuple[Array, int]]:
    """The kernel's rows, and how many blocks high they are, for each part of the frame."""
    tall = len(source.layout.counts) - len(source.planes) + 1  # luma rows in a block
    # Interlaced 4:2:0 shares colour between rows of the same field.
    fields = 2 if source.interlaced and tall == 2 and source.height % 4 == 0 else 1
    whole, odd = divmod(source.height // fields, tall)
    parts = []
    for first, height, apart in [(f, whole, fields) for f in range(fields)] + [(whole, 1, 0)] * odd:
        rows = []
        for index, (old, new) in enumerate(zip(source.planes, target.planes, strict=True)):
            count = 1 if index else tall
            for k in range(count):
                y, step = (first if apart else first * count) + k * apart, count * fields
                ends = [(p.address + y * p.stride, step * p.stride) for p in (old, new)]
                rows.append((*ends[0], *ends[1], old.row_size))
        parts.append((np.array(rows, np.int64), height))
    return parts


class Corrector:
    """One correction, made ready for one encoding."""

    def __init__(self, correction: Correction, encoding: Encoding, eight_bit: bool) -> None:
        matrix, profile, offsets, clipped = correction
        fixed, fitted = _fixed_parameters(encoding, profile.gamma if profile else 1.0)
        parameters, fields, white = fixed.copy(), kernel.FIELDS, encoding.white_level
        tables = {"decode": fitted.decode, "encode": fitted.encode}
        if profile:
            kept = _TABLES.setdefault(profile, {})
            if "chroma" not in kept:
                kept["chroma"] = _chroma_table(profile)
            matrix, tables["chroma"], parameters[fields["chroma_scale"]] = kept["chroma"]
            parameters[fields["flare"]] = profile.flare_rgb * fitted.linear_white
        size = float(np.abs(matrix - np.eye(3)).max())
        if offsets is not None:
            size += float(np.abs(offsets).max()) / 255
            tables["tone"] = curves.tabulate(
                lambda codes: tone.offsets_at(offsets, codes * (255 / white)).T * (white / 255)
            )
        self.changes_nothing = size < 1e-9 and not profile
        parameters[fields["matrix"]] = matrix.ravel()
        # The knee closes as the correction vanishes, so that highlights never jump.
        knee = white * (1 - min(_KNEE_DEPTH, 0.1 * size))
        parameters[fields["onset"]] = knee - white / kernel.HIGHLIGHT_SLOPE
        if not clipped:
            for name in ("white", "linear_white", "onset"):
                parameters[fields[name]] = _UNBOUNDED
        forms = curves.kind(fitted.decode), curves.kind(fitted.encode)
        plain = (encoding.transfer, white) == ("srgb", 255) and not profile and offsets is None
        diagonal = plain and np.count_nonzero(matrix) == 3
        if eight_bit and diagonal and (lines := curves.gain_lines(matrix.diagonal().tolist())):
            parameters[fields["lines"]], forms = lines, ("gains", "none")
        if profile and eight_bit and offsets is None:
            if encoding not in kept:
                kept[encoding] = _cube(Corrector(correction, encoding, False), encoding)
            tables["cube"], forms = kept[encoding], ("cube", "none")
        self._steps = kernel.Steps(*forms, profile is not None, offsets is not None)
        self._parameters, self._tables = parameters, tables
        self._addresses = np.array(
            [tables[name].ctypes.data if name in tables else 0 for name in kernel.TABLES], np.int64
        )

    def apply(self, source: Pixels, target: Pixels, threads: int = 1) -> None:
        """Correct `source` into `target`, which is the same memory or does not overlap it."""
        correct = kernel.compile_for(source.layout, self._steps)
        for rows, height in _row_tables(source, target):
            cuts = [height * k // threads for k in range(threads + 1)]
            bands = [
                (rows, *cuts[k : k + 2], self._parameters, self._addresses) for k in range(threads)
            ]
            others = [_pool(os.getpid(), threads - 1).submit(correct, *band) for band in bands[1:]]
            try:
                correct(*bands[0])
            finally:
                for other in others:
                    other.result()


class Chain:
    """Correctors that run one after the other."""

    def __init__(self, correctors: list[Corrector]) -> None:
        self._correctors = [corrector for corrector in correctors if not corrector.changes_nothing]
        self.changes_nothing = not self._correctors

    def apply(self, source: Pixels, target: Pixels, threads: int = 1) -> None:
        """As `Corrector.apply`."""
        for index, corrector in enumerate(self._correctors):
            corrector.apply(target if index else source, target, threads)
