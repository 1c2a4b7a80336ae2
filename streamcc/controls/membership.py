"""A camera's place in a rig, as far as its controls must know it."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Membership(NamedTuple):
    """The defaults are those of a camera that runs alone."""

    name: str = ""
    leader: str | None = None  # the other camera whose light it takes
    has_tied_profile: bool = False  # a shared light or a match rests on its profile
    rig_config: Callable[[], dict[str, Any]] | None = None  # with every camera's present settings
    model: str | None = None  # the other camera whose pictures it matches
