"""A balancer's state as plain data."""

from typing import Any, NamedTuple

from streamcc.balancer.gains.spots import Spots, stored_spots
from streamcc.core.color.spaces import Array
from streamcc.core.errors import UsageError
from streamcc.estimators.reading import confidence_of, variance_of
from streamcc.formats import documents
from streamcc.smoothing.filter import Filter
from streamcc.smoothing.smoothers import Memory

_FORMAT = "streamcc-state"
_VERSION = 1


class Saved(NamedTuple):
    """Everything but the remembered pictures, which the next frame replaces."""

    memory: Memory
    locked: bool
    clipped: bool
    tone_offsets: Array | None
    contrast: float
    spots: Spots


def dump(saved: Saved) -> dict[str, Any]:
    """A dict that `json.dumps` takes."""
    m = saved.memory
    lights = {"light": m.light, "target": m.belief.mean, "shifted": 0j}  # the last is unused
    memory = {name: [light.real, light.imag] for name, light in lights.items()}
    known = {"confidence": confidence_of(m.belief.variance), "trust": float(m.known), "age": m.age}
    tone = None if saved.tone_offsets is None else saved.tone_offsets.tolist()
    flags = {"settled": m.settled, "locked": saved.locked, "clipped": saved.clipped}
    return {
        "format": _FORMAT,
        "version": _VERSION,
        **memory,
        **known,
        **flags,
        "tone_offsets": tone,
        "contrast": saved.contrast,
        **({"spots": saved.spots.document()} if saved.spots.casts else {}),
    }


def load(document: dict[str, Any], intervals: int) -> Saved:
    """The inverse of `dump`, for tone curves of so many `intervals`."""
    try:
        documents.check_version(document, _FORMAT, _VERSION)
        light, mean = (
            complex(*documents.numbers(document, key, (2,), -50, 50)) for key in ("light", "target")
        )
        confidence, trust, age = (
            float(documents.numbers(document, key, (), 0, high))
            for key, high in (("confidence", 1), ("trust", 1), ("age", 1e18))
        )
        tone = document["tone_offsets"]
        if tone is not None:
            tone = documents.numbers(document, "tone_offsets", (intervals, 3), -255, 255)
        # Releases that stored no contrast removed the light by plain gains.
        contrast = float(documents.numbers({"contrast": 0} | document, "contrast", (), 0, 1))
        belief = Filter(mean, variance_of(confidence)) if confidence else Filter(mean)
        memory = Memory(light, belief, trust > 0, age, bool(document["settled"]))
        flags = bool(document["locked"]), bool(document["clipped"])
        spots = stored_spots(document["spots"]) if "spots" in document else Spots({})
        return Saved(memory, *flags, tone, contrast, spots)
    except KeyError as error:
        raise UsageError(f"cannot restore this state: {error} is missing") from None
    except ValueError as error:
        raise UsageError(f"cannot restore this state: {error}") from None
