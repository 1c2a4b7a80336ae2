"""Finds each block of a view in a keyframe, and measures how its colour changed."""

import numpy as np
from numpy import float32 as f32

from streamcc.color.spaces import DEGREE, Array
from streamcc.frame.thumbnail import SIDE
from streamcc.kernels.jit import kernel
from streamcc.kernels.logs import take_logs

GRID, BLOCK = SIDE // 2, 4  # cells along a view, and along a block
LEVEL, WARM, GREEN, WEIGHT, MEAN, CONTRAST = range(6)  # the planes of a view
BLOCK_ERROR = 0.5 * DEGREE  # of the change that a perfect match shows
_ACROSS, _REACH = GRID // BLOCK, 6  # blocks along a view; cells that one may move up or down
_GRAIN = 0.04**2  # squared log brightness: a block with less contrast shows only noise


@kernel
def view(rgb: Array, valid: Array, black: float) -> Array:
    """Each cell's log brightness, chroma and weight; the mean and variance of its block."""
    planes, floor = np.zeros((6, GRID * GRID + BLOCK), np.float32), f32(4 * black)
    level, warm, green, weight, mean = planes[0], planes[1], planes[2], planes[3], planes[4]
    for i in range(GRID * GRID):
        r, g, b, usable = f32(1e-12), f32(1e-12), f32(1e-12), True
        for k in range(4):
            y, x = i // GRID * 2 + k // 2, i % GRID * 2 + k % 2
            r, g, b = r + rgb[y, x, 0], g + rgb[y, x, 1], b + rgb[y, x, 2]
            usable &= valid[y, x]
        least, total = min(r, g, b), r + g + b
        level[i], warm[i], green[i] = total + f32(6) * floor, r / b, g / r * (g / b)
        # A weak channel is noisy, and a camera's matrix moves it more than it moves gray.
        weight[i] = f32(3) * least * least / (total * (least + f32(8) * floor)) if usable else 0
    take_logs(planes[:WEIGHT].reshape(-1))
    for k in range(2 * BLOCK**2):
        moved, sums = level[k % 16 // BLOCK * GRID + k % BLOCK :], planes[MEAN + k // 16]
        for i in range(GRID * (GRID - BLOCK + 1)):
            sums[i] += (moved[i] if k < 16 else (moved[i] - mean[i]) ** 2) * f32(1 / 16)
    return planes


@kernel
def _search(key: Array, now: Array, at: int, costs: Array) -> tuple[int, float]:
    """Where a block's pattern of brightness, which no lamp changes, lies; and how well it fits."""
    top, left = at // GRID, at % GRID
    first = max(top - _REACH, 0) * GRID
    count = (min(top + _REACH, GRID - BLOCK) + 1) * GRID - first
    contrast, mean = key[CONTRAST, first:], now[MEAN, at]
    for i in range(count):  # of equal matches, the nearest wins
        down, across = f32((first + i) // GRID - top), f32(i % GRID - left)
        costs[i] = contrast[i] + f32(_GRAIN / 5) * (down * down + across * across)
        costs[i] += f32(1e3) if i % GRID > GRID - BLOCK else f32(0)
    for y in range(BLOCK):
        row, own = key[LEVEL, first + y * GRID :], now[LEVEL, at + y * GRID :]
        a, b, c, d = own[0] - mean, own[1] - mean, own[2] - mean, own[3] - mean
        for i in range(count):
            costs[i] -= (a * row[i] + b * row[i + 1] + c * row[i + 2] + d * row[i + 3]) * f32(1 / 8)
    best, own_contrast = int(costs[:count].argmin()), now[CONTRAST, at]
    misfit = (costs[best] + own_contrast) / (0.7 * own_contrast + _GRAIN)
    return first + best, min(max(2 - 2 * misfit, 0), 1)


@kernel
def blocks(key: Array, now: Array) -> tuple[Array, Array, float, float, float]:
    """Each block's change of chroma; its weight, variance, exposure and certainty of being found.

    Then, of the whole view: its detail, the share of that found, and how far it moved, in widths.
    """
    changes, table = np.zeros(_ACROSS**2, np.complex128), np.zeros((4, _ACROSS**2))
    costs, moves = np.empty(GRID**2, np.float32), np.full((_ACROSS + 2, _ACROSS + 2), 1e3 + 0j)
    for k in range(_ACROSS**2):
        y, x, at = k // _ACROSS, k % _ACROSS, (k // _ACROSS * GRID + k % _ACROSS) * BLOCK
        place, table[3, k] = _search(key, now, at, costs)
        moves[y + 1, x + 1] = complex(place % GRID - x * BLOCK, place // GRID - y * BLOCK)
        total, square, warm, green, level = 1e-9, 0.0, 0.0, 0.0, 0.0
        for cell in range(BLOCK**2):
            new = at + cell // BLOCK * GRID + cell % BLOCK
            old = new + place - at
            weight = min(key[WEIGHT, old], now[WEIGHT, new])
            u = (now[WARM, new] - key[WARM, old]) * 2**-0.5
            v = (now[GREEN, new] - key[GREEN, old]) * 6**-0.5
            total, square = total + weight, square + weight * (u * u + v * v)
            warm, green = warm + weight * u, green + weight * v
            level += weight * (now[LEVEL, new] - key[LEVEL, old])
        changes[k], table[0, k] = complex(warm / total, green / total), total / BLOCK**2
        table[1, k] = BLOCK_ERROR**2 + max(square / total - abs(changes[k]) ** 2, 0.0) / 4
        table[2, k] = level / total
    detail, shown, found, travel = 0.0, 1.0, 1.0, 0.0
    for k in range(_ACROSS**2):
        y, x, at = k // _ACROSS, k % _ACROSS, (k // _ACROSS * GRID + k % _ACROSS) * BLOCK
        move, company = moves[y + 1, x + 1], -1  # a match by chance moves unlike its neighbours
        for near in range(9):
            gap = moves[y + near // 3, x + near % 3] - move
            company += gap.real**2 + gap.imag**2 < 2.5
        same = table[3, k] * min(company / 3, 1.0)
        own = now[CONTRAST, at] / (now[CONTRAST, at] + 4 * _GRAIN)
        shown += max(own, key[CONTRAST, at] / (key[CONTRAST, at] + 4 * _GRAIN))
        detail, found, travel = detail + own, found + own * same, travel + own * same * abs(move)
        table[0, k], table[3, k] = table[0, k] * (0.1 + same) * (0.3 + own), (same * own) ** 2
    return changes, table, detail / _ACROSS**2, found / shown, travel / found / GRID
