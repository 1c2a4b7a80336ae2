"""How fast the correction may move toward its target, so that it adds no flicker."""

import math

from streamcc.smoothing.plane import approach, within
from streamcc.smoothing.step import Step
from streamcc.smoothing.tuning import TUNING

_SLIDES_SECONDS = 0.5  # frames further apart than this are not seen as motion


def hidden_move(light: complex, target: complex, shared: complex) -> complex:
    """The nearest light to the target that leaves the output no less steady than the input.

    If the frames changed by r and the correction moves by m, the output changes by r − m. That is
    no more than r while m lies in the disc about r that touches zero.
    """
    return within(target, light + shared, abs(shared))


def of_last_frame(shared: complex, share_of_time: float) -> complex:
    """The part of a change over several frames that surely came with the last of them."""
    sudden = abs(shared) - TUNING.unwatched_change
    return within(shared, 0j, max(sudden, share_of_time * abs(shared)))


def slew_limit(elapsed: float, seconds: float) -> float:
    """The largest move in one frame that nobody notices, for a time constant of `seconds`."""
    in_one_frame = TUNING.step * max(elapsed / _SLIDES_SECONDS, 1.0)
    return min(TUNING.slew * elapsed, in_one_frame) / seconds


def arrears(light: complex, target: complex, variance: float, estimate: complex | None) -> float:
    """By how much the correction trails both the belief and the latest estimate, beyond doubt.

    It may make that much haste. Either alone may be wandering with the camera.
    """
    gap = abs(target - light)
    if gap and estimate is not None:
        direction = (target - light) / gap
        gap = min(gap, ((estimate - light) / direction).real)
    return max(gap - TUNING.behind_sigmas * math.sqrt(variance), 0.0)


def follow(
    light: complex, target: complex, variance: float, step: Step, elapsed: float, seconds: float
) -> complex:
    """The light to remove from this frame, after `light` was removed from the last."""
    sigma = math.sqrt(variance)
    fastest = TUNING.slew * elapsed / seconds + step.haste
    unseen = min(TUNING.unseen, sigma) if target else 0.0  # white is reached exactly
    is_worth_moving = step.haste or abs(target - light) > unseen
    hidden = hidden_move(light, target, step.shared) if is_worth_moving else light
    gap = max(abs(target - hidden) - unseen, 0.0)
    if gap < TUNING.arrived and target:
        gap = 0.0
    wanted = gap if gap < TUNING.arrived else gap * approach(elapsed, seconds / 2)
    moved = within(target, hidden, min(wanted, slew_limit(elapsed, seconds)))
    return within(moved, light, fastest)


def hurry(light: complex, target: complex, near: float, elapsed: float, seconds: float) -> complex:
    """Close a gap at the full rate, as far as it is more than `near`."""
    excess = max(abs(target - light) - near, 0.0)
    return within(target, light, excess * approach(elapsed, seconds))
