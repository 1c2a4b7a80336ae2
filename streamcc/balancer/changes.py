"""Changing the settings of a balancer that is running."""

from dataclasses import replace
from typing import Any

from streamcc.balancer.gains.spots import Spots
from streamcc.balancer.parts import LightSource, Parts
from streamcc.balancer.tracker import Tracker
from streamcc.core.settings.balancing import BOXES, MANUAL, Balancing, overridden
from streamcc.core.settings.declaration import check_names
from streamcc.correction.profiles.profile import if_charted
from streamcc.smoothing.filter import Filter
from streamcc.smoothing.smoothers import Memory

_FINDING = MANUAL | {"estimator", "like", "smoother", "region", "mask", "only", "gray_colors"}


def rebuilt(old: Parts, changes: dict[str, Any]) -> Parts:
    """New parts, with these settings changed."""
    check_names(vars(old.settings), changes)
    values = overridden(vars(old.settings), changes)
    new = Parts(Balancing(**values), old)
    sets_light = new.estimator or if_charted(new.recipe.whole_profile)
    if old.estimator and not (sets_light or "estimator" in changes):
        return Parts(replace(new.settings, estimator="auto"), old)  # tone balance was added
    return new


def carry_over(tracker: Tracker, old: Parts, new: Parts, changes: dict[str, Any]) -> None:
    """Keep what the tracker knows, as far as it holds under the new parts."""
    spot_lights = tracker.spot_lights(old)
    names_light = any(changes.get(name) is not None for name in (*MANUAL, "like"))
    if names_light:  # the last one named wins
        tracker.unlock(new)
    if changes.keys() & {*BOXES, "mask"}:
        tracker.first_size = None
    if "once" in changes:
        tracker.locks_when_settled = new.settings.once and not tracker.locked
    if not new.settings.tone_balance and "tone_balance" in changes:
        tracker.tone_offsets = None
    resting = new.recipe.resting
    if new.estimator is None and not tracker.locked and (old.estimator or "profile" in changes):
        tracker.resume(new, Memory(resting))  # or a light would be removed twice
    elif changes.keys() & _FINDING:
        if old.light_source is LightSource.STATED:
            tracker.smoother.memory.belief = Filter()  # it was the user's word, and no evidence
        tracker.resume(new, tracker.smoother.memory)
    if changes.get("gray_colors") is not None:
        tracker.spots = Spots(new.spot_lights, is_relative=True)
    elif new.spot_boxes != old.spot_boxes:  # those that stay are not measured again
        tracker.pick(new, spot_lights)
    elif "gray_region" in changes:  # the same ones, named again
        tracker.spots = Spots({})
    tracker.smoother.seconds = new.seconds
