"""The commands for working shot by shot."""

import contextlib
from pathlib import Path
from typing import Any

import click

from streamcc.apps.cli import flags
from streamcc.apps.cli.progress import Progress, plural, say
from streamcc.apps.cli.running import DAMAGED
from streamcc.formats.guard import Guard
from streamcc.formats.output import check_output, check_suffix, write_text


@flags.add("config", "estimating", "following", "fixed", "space", "yuv", "overwrite")
@click.command(no_args_is_help=True)
@click.argument("source", type=flags.PATH)
@click.option("-o", "--output", required=True, type=flags.PATH, metavar="SHOTS.csv")
def shots(source: Path, output: Path, **values: Any) -> int:
    """List a clip's shots, to edit in a spreadsheet and give to `run --shots`.

    Each row's mode is auto, to follow the light; hold, for its kelvin and tint; off, to leave the
    shot alone; or like, to match the shot named under like.
    """
    from streamcc.apps.cli import config
    from streamcc.balancer.shots import shot_list
    from streamcc.balancer.white_balancer import WhiteBalancer
    from streamcc.core.settings.options import Options
    from streamcc.pipeline.first_pass import Measured
    from streamcc.pipeline.pipeline import warn_of_unused
    from streamcc.sources.opening import claim_source, open_source, parse_source

    guard = Guard()
    balancing, keywords = flags.split(config.merged(values, guard))
    options = Options(**keywords)
    address = parse_source(source, options)
    claim_source(address, guard)
    guard.write(output)
    check_suffix(output, "a shot list", ".csv")
    check_output(output, options.overwrite)
    balancer = WhiteBalancer(**balancing)
    with contextlib.closing(open_source(address, options)) as opened, Progress(opened.count) as bar:
        clip = Measured(address, opened, options, balancer, advance=bar.advance)
    warn_of_unused(options, opened)
    listed = clip.director.suggested()
    write_text(output, shot_list.as_csv(listed, clip.timecode), options.overwrite)
    for loss in opened.losses:
        say(f"warning: {opened.name}: {loss}")
    doubtful = sum(bool(shot.note) for shot in listed.shots)
    noted = f"; {doubtful} with a note to look at" if doubtful else ""
    say(f"wrote {output}, with {plural(len(listed.shots), 'shot')}{noted}")
    return DAMAGED if opened.losses else 0


COMMANDS = (shots,)
