"""The camera model for a mild cast, on 8-bit RGB as it lies in memory.

Taking pixels apart and packing them again costs more than that model's arithmetic. So each byte
stays in its place, and is changed by its own value x and the two others of its pixel:

    x · (slope + square · x / 256) + first · y + second · z

One instruction does both of the last products, if their factors fit in a byte each.
"""

from typing import Any

from streamcc.core.color.spaces import Array
from streamcc.core.frame.pixels import Layout
from streamcc.core.kernels.simd import BYTE_ORDER, Address
from streamcc.core.kernels.vectors import LANES, Bits, Vector
from streamcc.correction import camera
from streamcc.correction.kernel.color import Program

_LIMIT = 0.49  # of each factor, and of the change over white, in 16 bits
_GREEN = 1


def parameters_for(factors: Array) -> list[float] | None:
    """Each channel's slope, square and pair of bytes, for those of `camera.fit`, if they fit."""
    if factors[~camera.MILD_TERMS].any():
        return None
    parameters = []
    for channel, terms in enumerate(factors.tolist()):
        exact = terms[(channel + 1) % 3], terms[(channel + 2) % 3]
        first, second = (round(256 * factor) for factor in exact)
        # What rounding takes from those two goes to the slope, so that a gray loses nothing.
        slope = terms[channel] - 1 + sum(exact) - (first + second) / 256
        square = terms[3 + channel] * 256 / 255
        own_reach = max(abs(slope + square), abs(slope) / 2)
        reach = own_reach + (abs(first) + abs(second)) / 256
        if max(abs(slope), abs(square), reach) > _LIMIT:
            return None
        parameters += [slope * 2**16, square * 2**16, first % 256 + 256 * second]
    return parameters


def serves(program: Program, layout: Layout) -> bool:
    """Whether this form is of use to that kernel."""
    return program.steps.decode == "fixed quadratic" and layout.counts == (3,) and not layout.luma


def _channels(layout: Layout) -> list[int]:
    """Of each byte of a pixel."""
    return [layout.color.index((0, place)) for place in range(3)]


def is_bright(program: Program, layout: Layout, source: Address) -> Any:
    """Whether some pixel may be a highlight, which this form knows nothing of."""
    onsets = [program.value("white_onset" if c == _GREEN else "onset") for c in _channels(layout)]
    excess = []
    for start in range(0, 3 * LANES, LANES):
        limits = Vector.picked([onsets[(start + lane) % 3] for lane in range(LANES)])
        codes = (source + start).octets()
        excess.append(codes.apply("usub.sat", (limits - 0.5).rounded()))
    return excess[0].apply("or_", excess[1]).apply("or_", excess[2]).any_set()


def correct(program: Program, layout: Layout, source: Address, target: Address) -> None:
    """One vector of pixels."""
    channels = _channels(layout)
    results: list[Bits] = []
    for start in range(0, 3 * LANES, LANES):
        places = [start + k for k in BYTE_ORDER]
        own = [channels[place % 3] for place in places]
        first, second = (
            [place - place % 3 + channels.index((channels[place % 3] + k) % 3) for place in places]
            for k in (1, 2)
        )
        slope, square, pair = (
            Vector.picked([program.values["packed"][3 * c + k] for c in own]).rounded()
            for k in range(3)
        )
        x = source.near_bytes(start, places)
        fine_x = x.apply("shl", 7)
        own_change = fine_x.high_product(fine_x.high_product(square) + slope)
        change = own_change + source.near_bytes(start, first, second).pair_product(pair)
        results.append(x + change.high_product(1 << 7))
    for start, result in zip(range(0, 3 * LANES, LANES), results, strict=True):
        (target + start).store_near_bytes(result)
