"""Sets the kernel up for a correction and runs it over a frame."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from streamcc.color.spaces import Array
from streamcc.correction import curves, kernel, tone
from streamcc.correction.profile import Linearised, Profile
from streamcc.frame.pixels import Encoding, Pixels

_KNEE_DEPTH = 0.02  # of full scale: compression leaves blown highlights this far below white
_UNBOUNDED = 1e30


class Correction(NamedTuple):
    """What to do to each pixel."""

    matrix_rgb: Array  # linear; it comes after the profile's gamma and flare
    profile: Profile | None = None
    tone_offsets: Array | None = None
    clipped: bool = True  # False for float data that runs past white


@lru_cache(maxsize=16)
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
            base, tables["chroma"], parameters[fields["chroma_scale"]] = _chroma_table(profile)
            parameters[fields["flare"]] = profile.flare_rgb * fitted.linear_white
            matrix = base @ matrix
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
