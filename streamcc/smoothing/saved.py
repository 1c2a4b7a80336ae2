"""A balancer's state as plain data."""

from dataclasses import asdict
from typing import Any, NamedTuple

from streamcc.color.spaces import Array
from streamcc.errors import UsageError
from streamcc.smoothing.smoothers import Memory
from streamcc.storage import documents

_FORMAT, _VERSION = "streamcc-state", 1


class Saved(NamedTuple):
    """Everything but the remembered pictures, which the next frame replaces."""

    memory: Memory
    locked: bool
    clipped: bool
    tone_offsets: Array | None


def dump(saved: Saved) -> dict[str, Any]:
    """A dict that `json.dumps` takes."""
    memory = {
        name: [value.real, value.imag] if isinstance(value, complex) else value
        for name, value in asdict(saved.memory).items()
    }
    tone = None if saved.tone_offsets is None else saved.tone_offsets.tolist()
    flags = {"locked": saved.locked, "clipped": saved.clipped}
    return {"format": _FORMAT, "version": _VERSION, **memory, **flags, "tone_offsets": tone}


def load(document: dict[str, Any], intervals: int) -> Saved:
    """The inverse of `dump`, for tone curves of so many `intervals`."""
    try:
        documents.check_version(document, _FORMAT, _VERSION)
        light, target, shifted = (
            complex(*documents.numbers(document, key, (2,), -50, 50))
            for key in ("light", "target", "shifted")
        )
        confidence, trust, age = (
            float(documents.numbers(document, key, (), 0, high))
            for key, high in (("confidence", 1), ("trust", 1), ("age", 1e18))
        )
        tone = document["tone_offsets"]
        if tone is not None:
            tone = documents.numbers(document, "tone_offsets", (intervals, 3), -255, 255)
        memory = Memory(light, target, confidence, trust, age, shifted, bool(document["settled"]))
        return Saved(memory, bool(document["locked"]), bool(document["clipped"]), tone)
    except KeyError as error:
        raise UsageError(f"cannot restore this state: {error} is missing") from None
    except ValueError as error:
        raise UsageError(f"cannot restore this state: {error}") from None
