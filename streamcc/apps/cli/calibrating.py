"""The commands for profiles: calibrate, export-lut and export-matrix."""

import copy
import io
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamcc.apps.cli import flags
from streamcc.apps.cli.progress import plural, say
from streamcc.core.errors import UsageError
from streamcc.core.settings import names
from streamcc.core.settings.balancing import has_spots
from streamcc.formats.guard import Guard
from streamcc.formats.output import check_output, check_suffix, write_bytes, write_text

if TYPE_CHECKING:
    from PIL.Image import Image

_FOR_CLIPS = ("estimator", "region", "like", "shots", "start", "duration", "matrix", "range")
_BY_PLACE = ("only", "gray_region")
_STAGES = {
    "before": "before",
    "white_balance": "white balance",
    "after": "after",
    "left_out": "after, left out",
}


def _write_picture(image: "Image", path: Path, overwrite: bool) -> None:
    encoded = io.BytesIO()
    image.save(encoded, "PNG" if path.suffix.lower() == ".png" else "JPEG")
    write_bytes(path, encoded.getvalue(), overwrite)


@flags.add("overwrite", "capture", "bag", *flags.DESCRIBING)
@click.command(no_args_is_help=True)
@click.argument("source", nargs=-1)
@click.option("-o", "--output", required=True, type=flags.PATH, metavar="PROFILE.json")
@click.option(
    "--flat",
    multiple=True,
    metavar="SOURCE",
    help="A plain surface, for the lens's shading. Give one for all lights, or one for each.",
)
@click.option(
    "--reference",
    metavar="NAME",
    help=f"{', '.join(names.CHARTS)}, a CSV of L*a*b* or sRGB, "
    "or another camera's profile or picture.",
)
@click.option("--method", type=click.Choice(names.METHODS), help="[default: cautious]")
@click.option(
    "--adaptation",
    type=click.Choice(names.CONE_SPACES),
    help="Of the n-colour step. [default: cat16]",
)
@click.option(
    "--targets", type=flags.Numbers("N,N,...", int), help="Patches to fit. [default: all]"
)
@click.option(
    "--gray-ramp/--no-gray-ramp", default=None, help="Allow for the tone curve. [default: on]"
)
@click.option(
    "--corners", type=flags.Numbers("X,Y,X,Y,X,Y,X,Y"), help="The corner patches' centres."
)
@click.option(
    "--grid",
    type=flags.Numbers("WxH", int),
    help="The reference's columns and rows. [default: the squarest]",
)
@click.option("--frames", type=int, help="Frames to average. [default: 10]")
@click.option(
    "--picture", type=flags.PATH, metavar="FILE.png", help="Draw the patches and swatches."
)
def calibrate(
    source: tuple[str, ...],
    output: Path,
    flat: tuple[str, ...],
    picture: Path | None,
    overwrite: bool | None,
    **values: Any,
) -> None:
    """Make a profile from a colour chart, a plain surface, or both.

    SOURCE is a picture, a clip, a camera, a bag, or a CSV of patches with the columns r, g, b.
    Give one for each light. To add a light to a profile, name that first.
    """
    from streamcc.calibration.calibrate import calibrate as fit
    from streamcc.calibration.capture import ChartError, claim_chart
    from streamcc.calibration.picture import draw, draw_refusal

    if picture and (picture.suffix.lower() not in (".png", ".jpg") or picture == output):
        raise UsageError("--picture takes a name of its own that ends in .png or .jpg")
    # A profile that is added to may be replaced: its lights are all in the new one.
    charts = [name for name in source if not name.lower().endswith(".json")]
    guard = Guard()
    for name in (*charts, *flat, values["reference"]):
        claim_chart(name, guard)
    guard.write(picture)
    added_to = [Path(name) for name in source if name not in charts]
    guard.read(*(path for path in added_to if path.resolve() != output.resolve()))
    guard.write(output)
    check_suffix(output, "a profile", ".json")
    for path in filter(None, (output, picture)):
        check_output(path, bool(overwrite))
    try:
        result = fit(*source or [None], flat=flat, **flags.given(values))
    except ChartError as error:
        if picture and (drawn := draw_refusal(error)):
            _write_picture(drawn, picture, bool(overwrite))
            say(f"wrote {picture}, which shows what was seen")
        raise
    result.profile.save(output, overwrite=bool(overwrite))
    if picture:
        _write_picture(draw(result), picture, bool(overwrite))
    for name, one in zip(charts, result.charts, strict=True):
        if len(source) > 1:
            say(name, sys.stdout)
        print(f"{'':18}{'ΔE2000':>7} {'angle':>7}")
        for stage, label in _STAGES.items():
            if not math.isnan(one.delta_e[stage]):
                print(f"{label:18}{one.delta_e[stage]:7.2f} {one.degrees[stage]:6.2f}°")
        print(one.verdict)
    for name, shown in zip(flat, result.flats, strict=True):
        before, after = shown.degrees.values()
        say(f"{name}: colour strays by {before:.1f}°, and {after:.1f}° corrected", sys.stdout)
    for warning in result.warnings:
        say(f"warning: {warning}")
    if not charts:
        about = "with the lens's shading"
    elif len(result.profile.lights) > 1 or added_to:
        about = f"for {plural(len(result.profile.lights), 'light')}"
    else:
        patches = result.profile.patches_rgb.any(1).sum()
        about = f"from {patches} patches in {plural(result.capture.frames, 'frame')}"
    say(f"wrote {output}, {about}")


def _refuse_what_varies(values: dict[str, Any]) -> None:
    """Take out the flags that depend on a pixel's place, and refuse them, also in a config."""
    from streamcc.apps.cli import config

    path = values["config"]
    stored = config.settings(config.read(path), path) if path else {}
    given = flags.given({name: values.pop(name) for name in _BY_PLACE})
    if given or "only" in stored or has_spots(stored):
        raise UsageError(
            "a LUT is the same at every pixel, so it cannot hold --only or gray regions; "
            "use streamcc run"
        )


def _with_flags_by_place(command: click.Command) -> click.Command:
    """They are taken only so that the refusal can say why."""
    for name in _BY_PLACE:
        option = copy.copy(flags.KEYS[name])
        option.hidden = True
        command.params.append(option)
    return command


@_with_flags_by_place
@flags.add("config", "fixed", "estimating", "shots", "span", "space", "yuv", "overwrite")
@click.command("export-lut", no_args_is_help=True)
@click.argument("source", required=False, type=flags.PATH, metavar="[PROFILE.json|CLIP]")
@click.option("-o", "--output", required=True, type=flags.PATH, metavar="FILE.cube")
@click.option(
    "--points", type=click.IntRange(2, 129), help="Along each axis. [default: 65; 33 for a clip]"
)
@click.option("--light", type=int, metavar="N", help="Which of a profile's lights. [default: 1]")
def export_lut(
    source: Path | None, output: Path, points: int | None, light: int | None, **values: Any
) -> int:
    """Write a profile or a fixed balance as a .cube for Resolve, OBS or FFmpeg.

    For a CLIP, write FILE-001.cube and so on, one for each shot; their frames in FILE.csv; an ASC
    CDL for each in FILE.edl; and a script for FFmpeg in FILE.filter.
    """
    from streamcc.apps.cli import config
    from streamcc.apps.cli.running import DAMAGED
    from streamcc.apps.export import clip, lut
    from streamcc.balancer.white_balancer import WhiteBalancer
    from streamcc.core.color.spaces import PRIMARIES_TO_XYZ
    from streamcc.core.settings.options import Options
    from streamcc.correction.profiles.profile import if_charted
    from streamcc.formats.content import kind_of

    guard = Guard()
    _refuse_what_varies(values)
    if source and kind_of(source):
        if light is not None:
            raise UsageError("--light is for a profile; a CLIP shows its own")
        balancing, options = flags.split(config.merged(values, guard))
        balancer = WhiteBalancer(**balancing)
        lut.warn_of_shading(balancer)
        errors, losses = clip.export(
            source, output, points or 33, balancer, Options(**options), guard
        )
        files = clip.Names.of(output)
        say(f"wrote {plural(len(errors), 'table')}, listed in {files.listing}")
        mean = sum(errors) / len(errors)
        say(
            f"wrote {files.filter_script}, and {files.edl}, whose CDLs are ΔE2000 {mean:.1f} from "
            f"the tables, and {max(errors):.1f} at most"
        )
        return DAMAGED if losses else 0
    for_clips = {name: values.pop(name) for name in _FOR_CLIPS}
    if given := flags.given(for_clips):
        raise UsageError(f"--{next(iter(given))} needs a CLIP to measure")
    settings = config.merged(values | {"profile": source or values["profile"]}, guard)
    overwrite = settings.pop("overwrite", False)
    primaries = settings.pop("primaries", None)
    primaries = primaries or names.LOGS.get(settings.get("transfer", ""), "bt709")
    if not settings.keys() & {"profile", "kelvin", "tint", "gains"}:
        raise UsageError(
            "a LUT holds a fixed correction; give a clip, a profile, --kelvin, --tint or --gains"
        )
    guard.write(output)
    check_suffix(output, "a LUT", ".cube")
    check_output(output, overwrite)
    balancer = WhiteBalancer(order="rgb", to_xyz=PRIMARIES_TO_XYZ[primaries], **settings)
    if not (settings.keys() - {"profile"} or if_charted(balancer.profile)):
        raise UsageError("this profile holds only a lens's shading, and a LUT cannot hold that")
    lut.warn_of_shading(balancer)
    if note := lut.fix_light(balancer, light):
        say(note)
    write_text(output, lut.cube(balancer, points or 65), overwrite)
    say(f"wrote {output}")
    return 0


@flags.add("overwrite")
@click.command("export-matrix", no_args_is_help=True)
@click.argument("source", type=flags.PATH, metavar="PROFILE.json")
@click.option("-o", "--output", type=flags.PATH, metavar="FILE.json", help="[default: print it]")
def export_matrix(source: Path, output: Path | None, overwrite: bool | None) -> None:
    """Write a profile as gains and a 3×3 matrix for each light, for an ISP or your own code."""
    from streamcc.apps.export import numbers
    from streamcc.correction.profiles.profile import Profile
    from streamcc.formats.documents import as_json

    guard = Guard()
    guard.read(source)
    if output:
        guard.write(output)
        check_suffix(output, "a file of numbers", ".json")
    else:
        guard.write_standard_output()
    document = numbers.document(Profile.load(source))
    if output:
        write_text(output, as_json(document), bool(overwrite))
    else:
        print(as_json(document), end="")
    for number, light in enumerate(document["lights"], 1):
        mean = light["mean_delta_e"]
        say(f"light {number}: ΔE2000 {mean} from the profile, and {light['max_delta_e']} at most")


COMMANDS = (calibrate, export_lut, export_matrix)
