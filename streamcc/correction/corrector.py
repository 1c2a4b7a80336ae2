"""Sets the kernel up for a correction and runs it over a frame."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from streamcc.color.spaces import Array
from streamcc.correction import curves, kernel, tone
from streamcc.correction.profile import Linearised, Profile
from streamcc.frame.pixels import Encoding, Layout, Pixels, Plane

T = TypeVar("T")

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


def _kept(profile: Profile, key: object, make: Callable[[], T]) -> T:
    tables = _TABLES.setdefault(profile, {})
    if key not in tables:
        tables[key] = make()
    return tables[key]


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


def _cube(correction: Correction, encoding: Encoding) -> Array:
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
    Corrector(correction, encoding, "u2").apply(pixels, pixels)  # by the exact path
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
    last_row = [(whole, 1, 0)] if odd else []
    for first, height, apart in [(f, whole, fields) for f in range(fields)] + last_row:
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

    def __init__(self, correction: Correction, encoding: Encoding, dtype: str) -> None:
        matrix, profile, offsets, clipped = correction
        fixed, fitted = _fixed_parameters(encoding, profile.gamma if profile else 1.0)
        self._parameters, white = fixed.copy(), encoding.white_level
        self._tables = tables = {"decode": fitted.decode, "encode": fitted.encode}
        if profile:
            matrix, tables["chroma"], scale = _kept(
                profile, "chroma", lambda: _chroma_table(profile)
            )
            self._set(chroma_scale=scale, flare=profile.flare_rgb * fitted.linear_white)
        size = float(np.abs(matrix - np.eye(3)).max())
        if offsets is not None:
            size += float(np.abs(offsets).max()) / 255
            tables["tone"] = curves.tabulate(
                lambda codes: tone.offsets_at(offsets, codes * (255 / white)).T * (white / 255)
            )
        self.changes_nothing = size < 1e-9 and not profile
        # The knee closes as the correction vanishes, so that highlights never jump.
        knee = white * (1 - min(_KNEE_DEPTH, 0.1 * size))
        self._set(matrix=matrix.ravel(), onset=knee - white / kernel.HIGHLIGHT_SLOPE)
        if not clipped:
            self._set(white=_UNBOUNDED, linear_white=_UNBOUNDED, onset=_UNBOUNDED)
        short = self._short_cut(correction, encoding, dtype) if offsets is None else None
        forms = (
            (short, "none") if short else (curves.kind(fitted.decode), curves.kind(fitted.encode))
        )
        pedestal = bool(encoding.black_level) and not short
        self._steps = kernel.Steps(*forms, profile is not None, offsets is not None, pedestal)
        addresses = [tables[name].ctypes.data if name in tables else 0 for name in kernel.TABLES]
        self._addresses = np.array(addresses, np.int64)

    def _set(self, **values: Array | list[float] | float) -> None:
        for name, value in values.items():
            self._parameters[kernel.FIELDS[name]] = value

    def _short_cut(self, correction: Correction, encoding: Encoding, dtype: str) -> str | None:
        """Prepare and name a faster path, if there is one."""
        if (profile := correction.profile) and dtype == "u1":
            self._tables["cube"] = _kept(profile, encoding, lambda: _cube(correction, encoding))
            return "cube"
        gains, black = correction.matrix_rgb.diagonal().tolist(), encoding.black_level
        if profile or dtype == "f4" or np.count_nonzero(correction.matrix_rgb) != 3:
            return None
        if encoding.transfer == "linear" and not encoding.luma_weights:
            if dtype == "u1" and (max(gains) >= 4 or encoding.white_level < 200):
                return None  # beyond the range of `Fixed`
            self._set(lines=[term for gain in gains for term in (gain, black * (1 - gain), 0)])
            return "line"
        srgb = (dtype, encoding.transfer, encoding.white_level, black) == ("u1", "srgb", 255, 0)
        if srgb and (lines := curves.gain_lines(gains)):
            self._set(lines=lines)
            return "gains"
        return None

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
