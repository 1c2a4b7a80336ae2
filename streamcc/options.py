"""How to read a source and how to write a destination."""

import os
from dataclasses import dataclass, fields
from typing import Any, Self

from streamcc.errors import UsageError, check_choice, check_range
from streamcc.names import MATRICES, PRESETS, PRIMARIES, RANGES, TRANSFERS


@dataclass(frozen=True)
class Options:
    """Each is a flag of `streamcc run` and a keyword of `Pipeline`."""

    duration: float | None = None
    realtime: bool = False
    size: tuple[int, int] | None = None
    rate: float | None = None
    pixel_format: str | None = None
    camera_awb: str = "keep"
    timeout: float = 5.0
    transfer: str | None = None
    primaries: str | None = None
    matrix: str | None = None
    range: str | None = None
    two_pass: bool | None = None  # by default, for a sequence of pictures
    codec: str | None = None
    quality: int | None = None
    preset: str | None = None
    compare: bool = False
    log: str | os.PathLike[str] | None = None
    overwrite: bool = False

    @classmethod
    def named(cls, keywords: dict[str, Any]) -> Self:
        """From a caller's keywords, with a clear error for an unknown one."""
        for name in keywords:
            check_choice("option", name, (field.name for field in fields(cls)))
        return cls(**keywords)

    def __post_init__(self) -> None:
        limits = {
            "duration": (1e-3, 1e9),
            "rate": (1e-3, 1e4),
            "timeout": (0.1, 3600),
            "quality": (0, 51),
        }
        for name, (low, high) in limits.items():
            if getattr(self, name) is not None:
                check_range(name, getattr(self, name), low, high)
        choices = {
            "transfer": TRANSFERS,
            "primaries": PRIMARIES,
            "matrix": MATRICES,
            "range": RANGES,
        }
        for name, names in {**choices, "camera_awb": ("keep", "off"), "preset": PRESETS}.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), names)
        if self.size is not None and not (len(self.size) == 2 and min(self.size) > 0):
            raise UsageError(f"size is a width and a height, not {self.size!r}")
