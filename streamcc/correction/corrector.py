"""Sets the kernel up for a correction and runs it over a frame."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache, partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from streamcc.core.color.spaces import Array
from streamcc.core.frame.pixels import Encoding, Layout, Pixels, Plane
from streamcc.core.frame.reader import Change
from streamcc.correction import camera, curves, tone
from streamcc.correction.kernel import map_tables, packed
from streamcc.correction.kernel.parameters import (
    CHROMA_BITS,
    CHROMA_CELLS_PER_UNIT,
    CHROMA_ZERO,
    CUBES,
    FIELDS,
    LINES,
    PARAMETER_COUNT,
    SRGB_GAMMA,
    SRGB_OFFSET_CODES,
    TABLES,
    Steps,
    highlight_slope,
)
from streamcc.correction.kernel.rows import compile_for, row_tables
from streamcc.correction.maps.gain_map import GainMap
from streamcc.correction.profiles import roots
from streamcc.correction.profiles.camera_curve import CameraCurve
from streamcc.correction.profiles.n_color_profile import NColorProfile
from streamcc.correction.profiles.profile import Profile
from streamcc.correction.profiles.root_profile import RootProfile

T = TypeVar("T")

_UNBOUNDED = 1e30
_FIXED_LIMIT = 3.9  # of a factor, and of a result over white, in `Fixed`
_MAPPED_LINE_GAINS = (0.1, 16)  # beyond them, the two lines of a map miss the sRGB curve's bend
# A cube takes 16 or 64 MB, so tables live only as long as their profile or map.
_KEPT: WeakKeyDictionary[Profile | GainMap, dict[object, Any]] = WeakKeyDictionary()


class Correction(NamedTuple):
    """What to do to each pixel."""

    matrix_rgb: Array  # linear; the identity if there is a profile
    profile: Profile | None = None
    tone_offsets: Array | None = None
    clipped: bool = True  # False for float data that runs past white
    mapping: roots.Mapping | None = None  # after the matrix, in place of a profile
    quadratic: Array | None = None  # of `camera.fit`, in place of the matrix
    camera_curve: CameraCurve | None = None  # of that profile or mapping, in place of decoding
    gain_map: GainMap | None = None  # before the matrix; not with a quadratic or a profile


def _kept(owner: Profile | GainMap, key: object, make: Callable[[], T]) -> T:
    tables = _KEPT.setdefault(owner, {})
    if key not in tables:
        tables[key] = make()
    return tables[key]


def _chroma_table(profile: NColorProfile) -> tuple[Array, Array, float]:
    """The profile as one matrix, and what remains for each chromaticity in 3×10 bits."""
    shares = (np.arange(1 << CHROMA_BITS) - CHROMA_ZERO) / CHROMA_CELLS_PER_UNIT
    red, blue = np.meshgrid(shares, shares)
    colors = np.stack([red, 1 - red - blue, blue], -1).reshape(-1, 3)
    before = colors @ np.linalg.inv(profile.base).T
    residual = profile.blend(before) - colors
    possible = before.min(1) > -0.1 * before.sum(1)
    scale = max(float(np.abs(residual[possible]).max(initial=0)), 1e-6) / 511
    codes = (np.rint(residual / scale).clip(-511, 511) + 512).astype(np.int32)
    return profile.base, codes[:, 0] | codes[:, 1] << 10 | codes[:, 2] << 20, scale


@lru_cache(maxsize=32)
def _fixed_parameters(
    encoding: Encoding, gamma: float | CameraCurve
) -> tuple[Array, curves.Curves]:
    fitted = curves.prepare(encoding.transfer, encoding.white_level, gamma)
    values: dict[str, Any] = {
        "white": encoding.white_level,
        "linear_white": fitted.linear_white,
        "to_rgb": encoding.to_rgb.ravel(),
        "from_rgb": np.linalg.inv(encoding.to_rgb[:, :3]).ravel(),
        "decode": fitted.decode if curves.kind(fitted.decode) == "polynomial" else 0,
        "encode": fitted.encode if curves.kind(fitted.encode) == "polynomial" else 0,
    }
    parameters = np.zeros(PARAMETER_COUNT, np.float32)
    for name, value in values.items():
        parameters[FIELDS[name]] = value
    return parameters, fitted


def _cube(correction: Correction, encoding: Encoding, spare: tuple[int, int, int]) -> Array:
    """The results for 8-bit colours, in four bytes each: R, G, B, 0 or Y, Cb, 0, Cr.

    An entry serves all codes that differ in their `spare` bits, which the kernel adds back.
    """
    first, second, shade = (np.arange(0, 256, 1 << low).astype(np.uint8) for low in spare)
    cube = np.zeros((len(second), len(first), len(shade), 4), np.uint8)
    first = first[:, None]
    second = second[:, None, None]
    if encoding.luma_weights:
        layout = Layout("u1", (4,), ((0, 1), (0, 3)), ((0, 0),))
        lows = {0: spare[2]}
        cube[..., 0] = shade
        cube[..., 1] = first
        cube[..., 3] = second
    else:
        layout = Layout("u1", (4,), ((0, 0), (0, 1), (0, 2)))
        lows = dict(zip((0, 2, 1), spare, strict=True))
        cube[..., 0] = first + shade
        cube[..., 1] = shade
        cube[..., 2] = second + shade
    exact = Corrector(correction, encoding, "u2")
    for slab in cube.reshape(64, -1, 4):
        # The spare bits repeat the top ones, so that black and white are exact.
        raised = {byte: slab[:, byte] >> 8 - low for byte, low in lows.items() if low}
        for byte, bits in raised.items():
            slab[:, byte] |= bits
        plane = Plane(slab.ctypes.data, slab.size, slab.size, 1)
        pixels = Pixels(len(slab), 1, layout, encoding, (plane,), (), slab)
        exact.apply(pixels, pixels)
        for byte, bits in raised.items():
            lowered = np.maximum(slab[:, byte], bits) - bits
            slab[:, byte] = np.minimum(lowered, 256 - (1 << lows[byte]))
    return cube


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    # One for each process, because threads do not survive a fork.
    return ThreadPoolExecutor(threads, "streamcc-correct")


def in_bands(work: Callable[[int, int], None], height: int, threads: int) -> None:
    """Have each thread do its rows, from the first up to the last."""
    if threads == 1:
        return work(0, height)
    first_band, *bands = pairwise(height * k // threads for k in range(threads + 1))
    others = [_pool(os.getpid(), threads - 1).submit(work, *band) for band in bands]
    try:
        work(*first_band)
    finally:
        for other in others:
            other.result()


class Corrector:
    """One correction, made ready for one encoding."""

    def __init__(self, correction: Correction, encoding: Encoding, dtype: str) -> None:
        n_color = correction.profile if isinstance(correction.profile, NColorProfile) else None
        gamma = n_color.gamma if n_color else correction.camera_curve or 1.0
        parameters, fitted = _fixed_parameters(encoding, gamma)
        self._parameters = parameters.copy()
        self._tables = {"decode": fitted.decode, "encode": fitted.encode}
        white = encoding.white_level

        formula, size = self._set_formula(correction, fitted.linear_white)
        self._map = gain_map = correction.gain_map
        if gain_map:
            size += float(np.abs(gain_map.log_range).max())
        offsets = correction.tone_offsets
        if offsets is not None:
            size += float(np.abs(offsets).max()) / 255
            self._tables["tone"] = curves.tabulate(
                lambda codes: tone.offsets_at(offsets, codes * (255 / white)).T * (white / 255)
            )
        self.changes_nothing = size < 1e-9 and not formula
        # The knee closes as the correction vanishes, so that highlights never jump.
        knee = white * max(camera.BLOWN, 1 - 0.1 * size)
        self._set(onset=knee - white / highlight_slope(correction.quadratic is not None))
        if not correction.clipped:
            self._set(white=_UNBOUNDED, linear_white=_UNBOUNDED, onset=_UNBOUNDED)

        has_tone = offsets is not None
        has_pedestal = bool(encoding.black_level)
        if correction.quadratic is not None:
            is_plain_8_bit = (dtype, white, has_pedestal, has_tone) == ("u1", 255, False, False)
            form = self._set_quadratic(correction.quadratic, white, is_plain_8_bit)
            self._steps = Steps(form, "none", "", has_tone, has_pedestal)
        elif not has_tone and (short_cut := self._short_cut(correction, encoding, dtype)):
            self._steps = Steps(short_cut, "none", formula, False)
        else:
            forms = curves.kind(fitted.decode), curves.kind(fitted.encode)
            self._steps = Steps(*forms, formula, has_tone, has_pedestal)
        if gain_map:
            self._set_map(gain_map, encoding)
        tables = self._tables
        addresses = [tables[name].ctypes.data if name in tables else 0 for name in TABLES]
        self._addresses = np.array(addresses, np.int64)

    def _set_formula(self, correction: Correction, linear_white: float) -> tuple[str, float]:
        """Set the matrix and any profile. Returns the profile's formula, and the change's size."""
        profile = correction.profile
        matrix = correction.matrix_rgb
        mapping = profile.first if isinstance(profile, RootProfile) else correction.mapping
        if mapping:
            self._set(matrix=(mapping.gains_rgb[:, None] / linear_white * matrix).ravel())
            self._set(curve=mapping.curve, terms=mapping.terms.ravel() * linear_white)
            self._set(plain=mapping.terms.sum(1) * linear_white, reserve=mapping.reserve / 2)
            self._set(guard=roots.GUARD * linear_white, tiny=1e-12 * linear_white)
            return "roots", 1.0
        formula = ""
        if isinstance(profile, NColorProfile):
            formula = "n-color"
            matrix, table, scale = _kept(profile, "chroma", partial(_chroma_table, profile))
            self._tables["chroma"] = table
            self._set(chroma_scale=scale, flare=profile.flare_rgb * linear_white)
        self._set(matrix=matrix.ravel())
        factors = matrix if correction.quadratic is None else correction.quadratic
        return formula, float(np.abs(factors - np.eye(*factors.shape)).max())

    def _set_quadratic(self, factors: Array, white: float, is_plain_8_bit: bool) -> str:
        """Scale the factors from codes of 0..1 to the frame's; returns the kernel's form."""
        slopes = np.abs(factors[:, :9]).reshape(3, 3, 3).sum(1)  # the most that Horner's rule meets
        furthest = max(factors.clip(min=0).sum(1).max(), -factors.clip(max=0).sum(1).min())
        is_fixed = is_plain_8_bit and max(furthest, slopes.max()) < _FIXED_LIMIT
        self._set(is_mild=not factors[~camera.MILD_TERMS].any())
        if is_fixed and (numbers := packed.parameters_for(factors)) is not None:
            self._set(is_packed=True, packed=numbers)
        product_scale = (256 if is_fixed else 1) / white  # `Fixed` divides a product by 256
        whiteness_scale = 1 / (4 * (1 - camera.WHITE_ONSET)) ** 2  # the kernel doubles it twice
        scales = [1.0] * 3 + [product_scale] * 6 + [product_scale * whiteness_scale]
        self._set(quadratic=(factors * scales).ravel(), white_onset=camera.WHITE_ONSET * white)
        return "fixed quadratic" if is_fixed else "quadratic"

    @property
    def _map_power(self) -> float:
        """Of a gain, that gives the factor which the kernel applies."""
        return 1 / SRGB_GAMMA if self._steps.decode == "gains" else 1.0

    def _set_map(self, gain_map: GainMap, encoding: Encoding) -> None:
        least, greatest = gain_map.log_range
        peaks = np.exp(self._map_power * greatest)
        if self._steps.decode in LINES:  # the map and the balance are then one factor
            peaks *= self._parameters[FIELDS["lines"]][::3]
        black = encoding.black_level
        if encoding.luma_weights:  # sRGB's power law begins below black
            below_black = -SRGB_OFFSET_CODES / 255 * encoding.white_level
            black = np.linalg.solve(encoding.to_rgb[:, :3], below_black - encoding.to_rgb[:, 3])[0]
        self._set(map_peaks=peaks, black=black)
        # Only a few sets of channels are told apart, since each is a kernel to compile.
        self._steps = self._steps._replace(mapped=(0, 1, 2) if least[1] or greatest[1] else (0, 2))

    def _map_addresses(
        self, pixels: Pixels, block_width: int, count: int, top: float, pitch: int
    ) -> Array:
        """Those of the tables, for so many rows of blocks, as in `Part`."""
        if self._map is None:
            return self._addresses
        across = self._map_power, pixels.width, block_width
        table = _kept(self._map, across, partial(map_tables.spread, self._map, *across))

        def make_rows() -> Array:
            return map_tables.rows_of(table, (top + pitch * np.arange(count)) / pixels.height)

        rows = _kept(self._map, (across, pixels.height, count, top, pitch), make_rows)
        addresses = self._addresses.copy()
        addresses[TABLES.index("map")] = rows.ctypes.data
        return addresses

    def _set(self, **values: Array | list[float] | float) -> None:
        for name, value in values.items():
            self._parameters[FIELDS[name]] = value

    def _short_cut(self, correction: Correction, encoding: Encoding, dtype: str) -> str | None:
        """Prepare and name a faster path, if there is one."""
        if (profile := correction.profile) and dtype == "u1":
            name = "YUV cube" if encoding.luma_weights else "RGB cube"
            # Version 1 has promised each colour exactly, and a camera's own curve is steep.
            if isinstance(profile, NColorProfile) or correction.camera_curve:
                name = "whole cube"
            elif (encoding.transfer, encoding.white_level) != ("srgb", 255):
                return None  # other curves are too steep for a cube with gaps
            make = partial(_cube, correction, encoding, CUBES[name])
            self._tables["cube"] = _kept(profile, encoding, make)
            return name
        if profile or correction.mapping or dtype == "f4":
            return None
        gains = correction.matrix_rgb.diagonal().tolist()
        black = encoding.black_level
        if np.count_nonzero(correction.matrix_rgb) != 3:
            return None
        extremes = gains
        if correction.gain_map:
            extremes = (np.exp(correction.gain_map.log_range) * gains).ravel().tolist()
        if encoding.transfer == "linear" and not encoding.luma_weights:
            if dtype == "u1" and (max(extremes) >= 4 or encoding.white_level < 200):
                return None  # beyond the range of `Fixed`
            self._set(lines=[term for gain in gains for term in (gain, black * (1 - gain), 0)])
            return "line"
        srgb = (dtype, encoding.transfer, encoding.white_level, black) == ("u1", "srgb", 255, 0)
        is_in_reach = _MAPPED_LINE_GAINS[0] < min(extremes) <= max(extremes) < _MAPPED_LINE_GAINS[1]
        if srgb and is_in_reach and (lines := curves.gain_lines(gains)):
            self._set(lines=lines)
            return "gains"
        return None

    def apply(self, source: Pixels, target: Pixels, threads: int = 1) -> None:
        """Correct `source` into `target`, which is the same memory or does not overlap it."""
        correct = compile_for(source.layout, self._steps)
        shape = len(source.layout.counts), source.interlaced
        for part in row_tables(source.planes, target.planes, *shape):
            addresses = self._addresses
            if self._map:
                addresses = self._map_addresses(source, source.layout.block_size[0], *part[1:])
            in_bands(
                partial(correct, part.table, self._parameters, addresses), part.height, threads
            )


class Chain:
    """Correctors that run one after the other."""

    def __init__(self, correctors: Sequence[Change]) -> None:
        self._correctors = [corrector for corrector in correctors if not corrector.changes_nothing]
        self.changes_nothing = not self._correctors

    def apply(self, source: Pixels, target: Pixels, threads: int = 1) -> None:
        """As `Corrector.apply`."""
        for index, corrector in enumerate(self._correctors):
            corrector.apply(target if index else source, target, threads)
