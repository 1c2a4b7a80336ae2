"""A clip's correction as one fixed light for each shot, for an editor to apply."""

import csv
import io
import logging
import os
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamcc.apps.export import lut
from streamcc.balancer.white_balancer import WhiteBalancer
from streamcc.core.color.difference import angle_degrees
from streamcc.core.color.spaces import Array, within_gain_limit
from streamcc.core.frame.pixels import Encoding
from streamcc.core.frame.reader import Reader
from streamcc.core.settings.balancing import Balancing
from streamcc.formats.guard import Guard
from streamcc.formats.output import check_output, check_suffix, write_text
from streamcc.pipeline.pipeline import Supervised

log = logging.getLogger(__name__)

_SWITCH_DEGREES = 3.0  # from one frame to the next: a lamp, which needs a table of its own
_DRIFT_DEGREES = 2.0  # within a shot: more than this shows


class Shot(NamedTuple):
    """Times are seconds from the clip's start, and the end is that of the last frame."""

    start: float
    end: float
    light_rgb: Array
    contrast: float
    drift_degrees: float


def find(
    source: Path, balancer: WhiteBalancer, options: dict[str, Any]
) -> tuple[list[Shot], Encoding, list[str]]:
    """The shots, what the clip's numbers mean, and what could not be read of it."""
    pipeline = Supervised(source, balancer=balancer, two_pass=True, **options)
    rows: list[tuple[float, ...]] = []
    for frame, state in pipeline:
        if not rows:
            encoding = Reader(Balancing()).view(frame).encoding
        rows.append((state.time - pipeline.source().origin, balancer.contrast, *state.illuminant))
    times = np.array(rows)[:, 0]
    lights = np.array(rows)[:, 2:]
    contrasts = np.array(rows)[:, 1]
    held = getattr(frame, "duration", 0) * (getattr(frame, "time_base", None) or 0)
    times = np.append(times, times[-1] + float(held or 1 / pipeline.source().rate))
    jumps = np.flatnonzero(angle_degrees(lights[1:], lights[:-1]) > _SWITCH_DEGREES) + 1
    shots = []
    for first, last in pairwise(sorted({0, *pipeline.cuts, *jumps.tolist(), len(lights)})):
        light = np.median(lights[first:last], 0)
        contrast = float(np.median(contrasts[first:last]))
        drift = float(angle_degrees(lights[first:last], light).max())
        shots.append(Shot(times[first], times[last], light, contrast, drift))
    return shots, encoding, pipeline.losses


def list_path(output: Path) -> Path:
    """Where the list goes: beside NAME.cube, or in the folder that `output` names."""
    return output.with_suffix(".csv") if output.suffix.lower() == ".cube" else output / "shots.csv"


def export(
    source: Path,
    output: Path,
    points: int,
    settings: dict[str, Any],
    options: dict[str, Any],
    guard: Guard,
) -> tuple[int, list[str]]:
    """Write the tables and their list; return their count, and what could not be read."""
    listing = list_path(output)
    overwrite = options.get("overwrite", False)
    guard.read(source)
    guard.write(listing)
    guard.write_series(listing.with_name(f"{listing.stem}-%03d.cube"))
    if not output.is_dir():
        check_suffix(output, "a LUT", ".cube")
    if listing.parent == output and not os.path.lexists(output):
        output.mkdir()
    check_output(listing, overwrite)
    balancer = WhiteBalancer(**settings)
    shots, encoding, losses = find(source, balancer, options)
    paths = [listing.with_name(f"{listing.stem}-{k + 1:03d}.cube") for k in range(len(shots))]
    for path in paths:
        check_output(path, overwrite)
    balancer.configure(order="rgb", transfer=encoding.transfer, to_xyz=encoding.to_xyz)
    rows = [("start", "end", "lut", "kelvin", "tint", "drift_degrees")]
    for shot, path in zip(shots, paths, strict=True):
        balancer.hold(within_gain_limit(shot.light_rgb), shot.contrast)
        write_text(path, lut.cube(balancer, points), overwrite)
        # A spreadsheet would run a name that begins like a formula.
        name = path.name if path.name[0].isalnum() else f"./{path.name}"
        state = balancer.state
        light = f"{state.kelvin:.0f}", f"{state.tint:.1f}", f"{shot.drift_degrees:.1f}"
        rows.append((f"{shot.start:.3f}", f"{shot.end:.3f}", name, *light))
        if shot.drift_degrees > _DRIFT_DEGREES:
            log.warning(
                "the light drifts by %.0f° within %s, which is fixed", shot.drift_degrees, name
            )
    csv.writer(text := io.StringIO()).writerows(rows)
    write_text(listing, text.getvalue(), overwrite)
    return len(shots), losses
