"""Errors whose message is one line for the user: the cause, then the fix."""

import contextlib
import difflib
import math
import warnings
from collections.abc import Iterable, Iterator
from numbers import Real

from streamcc.core.redaction import redact


class StreamccError(Exception):
    """Anything that streamcc refuses or fails to do."""

    def __init__(self, message: object = "", *more: object) -> None:
        super().__init__(redact(message) if isinstance(message, str) else message, *more)


class UsageError(StreamccError, ValueError):
    """A setting is wrong, whatever the input."""


class KeywordError(UsageError, TypeError):
    """No setting has this name."""


class FrameError(StreamccError, ValueError, TypeError):
    """A frame has the wrong shape or type."""


def check_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Refuse an unknown name and offer the nearest valid one."""
    names = list(choices)
    if not isinstance(value, str) or value not in names:
        nearest = difflib.get_close_matches(str(value).lower(), names, n=1, cutoff=0.5)
        fix = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(names)}"
        raise UsageError(f"unknown {what} {value!r}; {fix}")


def check_range(what: str, value: object, low: float, high: float = math.inf) -> None:
    """Refuse anything but a finite number from `low` to `high`."""
    if not (isinstance(value, Real) and math.isfinite(value) and low <= float(value) <= high):
        span = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
        raise UsageError(f"{what} must be a number {span}, not {value!r}")


def missing_extra(what: str, extra: str) -> StreamccError:
    """The error that gives an extra's install line."""
    return StreamccError(f'{what} needs an extra: in the checkout, run pip install ".[{extra}]"')


@contextlib.contextmanager
def without_warnings() -> Iterator[None]:
    """For a library that warns of what we check ourselves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def reason(error: BaseException) -> str:
    """An operating-system or FFmpeg error without its number and file name."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(text.split())
