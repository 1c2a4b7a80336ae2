"""The flags that several commands share. Their names are also the keys of a config file."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from streamcc import names

PATH = click.Path(path_type=Path, readable=False)


class Numbers(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    """Several numbers in one word, such as 1280x720, or a list in a config."""

    def __init__(self, pattern: str, kind: type = float) -> None:
        self.name, self._kind = pattern, kind
        self._count = None if pattern.endswith("...") else len(re.split("[,x]", pattern))

    def get_metavar(self, *args: Any, **kwargs: Any) -> str:
        return self.name

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[Any, ...]:
        parts = (
            value if isinstance(value, list | tuple) else re.split(r"[,x×;\s]+", str(value).strip())
        )
        try:
            numbers = tuple(self._kind(str(part)) for part in parts)
        except ValueError:
            numbers = ()
        if not numbers or self._count not in (None, len(numbers)):
            self.fail(f"{value!r} is not of the form {self.name}", param, ctx)
        return numbers


def _option(flag: str, kind: Any, text: str, metavar: str | None = None) -> click.Option:
    if kind is bool:
        return click.Option([f"--{flag}/--no-{flag}"], default=None, help=text)
    kind = click.Choice(kind, case_sensitive=False) if isinstance(kind, tuple) else kind
    return click.Option([f"--{flag}"], type=kind, default=None, help=text, metavar=metavar)


_BOX = Numbers("X,Y,W,H", int)
_ESTIMATOR_HELP = f"{', '.join(names.ESTIMATORS)}; parameters as in pca:percent=5. [default: auto]"

FIXED = [
    _option("strength", float, "How much of the cast to remove. [default: 1]", "0..1"),
    _option("profile", PATH, "A profile from `streamcc calibrate`.", "FILE"),
    _option("kelvin", float, "Remove a light of this temperature; 6504 is neutral.", "K"),
    _option("tint", float, "Remove this tint; positive is green.", "N"),
    _option("gains", Numbers("R,G,B"), "Fixed gains in linear light."),
    _option(
        "adaptation",
        names.ADAPTATIONS,
        "von-kries is truer for strong casts, and slower. [default: gains]",
    ),
]
ESTIMATING = [
    _option("estimator", str, _ESTIMATOR_HELP, "NAME"),
    _option("region", _BOX, "Estimate from this part of the frame only."),
]
BALANCING = [
    *ESTIMATING,
    _option("smoothing", float, "Time constant; 0 follows every frame. [default: 1]", "SECONDS"),
    _option("smoother", names.SMOOTHERS, "[default: adaptive]"),
    *FIXED,
    _option("gray-region", _BOX, "A part of the frame that should be gray."),
    _option("tone-balance", bool, "Remove casts that differ between shadows and highlights."),
    _option("once", bool, "Lock as soon as the estimate has settled."),
    _option("threads", int, "Threads that correct each frame. [default: 1]", "N"),
]
TAGS = [
    _option("transfer", names.TRANSFERS, "Override the input's transfer curve."),
    _option("primaries", names.PRIMARIES, "Override the input's primaries."),
    _option("matrix", names.MATRICES, "Override the input's YUV matrix."),
    _option("range", names.RANGES, "Override the input's range."),
]
DURATION = [_option("duration", float, "Stop after this long.", "SECONDS")]
CAPTURE = [
    _option("size", Numbers("WxH", int), "Ask the camera for this size. [default: 1280x720]"),
    _option("rate", float, "A camera's or a picture sequence's rate. [default: 30, 25]", "FPS"),
    _option("pixel-format", str, "Ask the camera for mjpeg, yuyv422, nv12...", "NAME"),
    _option("camera-awb", ("keep", "off"), "The camera's own white balance. [default: keep]"),
    _option("timeout", float, "How long a live source may be silent. [default: 5]", "SECONDS"),
]
OVERWRITE = [_option("overwrite", bool, "Replace an existing output, but never an input.")]
ENCODING = [
    _option("two-pass", bool, "Estimate each shot from all its frames. [default: for sequences]"),
    _option("codec", str, "h264, hevc, vp9, av1, prores, ffv1 or any FFmpeg encoder.", "NAME"),
    _option("quality", int, "On x264's CRF scale: lower is better. [default: 17]", "0..51"),
    _option(
        "preset", names.PRESETS, "ultrafast, veryfast, medium, slow... [default: medium]", "NAME"
    ),
    _option("compare", bool, "Write before and after side by side."),
    *OVERWRITE,
]
RUNNING = [
    _option("realtime", bool, "Play a file at its own pace, and drop frames if need be."),
    _option("log", PATH, "Write each frame's light as CSV; - for standard output.", "FILE.csv"),
]
RUN = [*BALANCING, *RUNNING, *DURATION, *ENCODING, *CAPTURE, *TAGS]
CONFIG = [
    _option("config", PATH, "Settings in TOML, named like the flags, which win.", "FILE.toml")
]


def add(*groups: list[click.Option]) -> Callable[[click.Command], click.Command]:
    """A decorator, placed above `click.command`, that appends shared flags."""

    def decorate(command: click.Command) -> click.Command:
        command.params.extend(option for group in groups for option in group)
        return command

    return decorate


def given(values: dict[str, Any]) -> dict[str, Any]:
    """The flags that were set."""
    return {name: value for name, value in values.items() if value is not None}


def split(values: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords for the balancer, and those for the pipeline."""
    balancing = {option.name for option in BALANCING}
    ours = {name: value for name, value in values.items() if name in balancing}
    rest = {name: value for name, value in values.items() if name not in balancing}
    if values.get("transfer") == "gamma24":  # the one curve that no tag can carry
        ours["transfer"] = "gamma24"
    return ours, rest
