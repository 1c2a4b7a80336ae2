"""An edit decision list in the CMX 3600 format, with an ASC CDL for each event."""

from collections.abc import Iterable
from typing import NamedTuple

from streamcc.apps.export.cdl import Cdl


class Event(NamedTuple):
    """Timecodes of its first frame, and of the one after its last."""

    first: str
    end: str
    cdl: Cdl


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else "_" for letter in text)


def as_edl(clip_name: str, events: Iterable[Event]) -> str:
    """The events lie on the timeline where they lie in the clip."""
    events = list(events)
    name = _one_line(clip_name)
    counting = "DROP FRAME" if ";" in events[0].first else "NON-DROP FRAME"
    lines = [f"TITLE: {name}", f"FCM: {counting}"]
    for number, (first, end, cdl) in enumerate(events, 1):
        triples = "".join(f"({r:.4f} {g:.4f} {b:.4f})" for r, g, b in cdl)
        lines += [
            "",
            f"{number:03}  AX       V     C        {first} {end} {first} {end}",
            f"* FROM CLIP NAME: {name}",
            f"*ASC_SOP {triples}",
            "*ASC_SAT 1.0000",
        ]
    return "\n".join(lines) + "\n"
