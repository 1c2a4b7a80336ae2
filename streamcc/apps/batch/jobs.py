"""Many files, on this machine's cores or on a Dask cluster."""

import contextlib
import json
import logging
from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from streamcc.apps.batch import cluster, inputs, local
from streamcc.balancer.white_balancer import WhiteBalancer
from streamcc.core.errors import StreamccError, UsageError, reason
from streamcc.core.settings.options import Options
from streamcc.correction.profiles.profile import Profile
from streamcc.formats import content, paths
from streamcc.formats.output import Output, unfinished_name
from streamcc.pipeline.pipeline import Supervised
from streamcc.sinks.video.clip import MUXERS

_FOR_VIDEO = ("codec", "bitrate", "preset", "matrix", "range", "start")
_LEDGER = ".streamcc-batch"  # one JSON line for each output


class Job(NamedTuple):
    """One file. Its paths are absolute, since a worker starts in another folder."""

    source: Path
    target: Path
    size: int  # of the source, in bytes
    balancing: dict[str, Any]
    options: dict[str, Any]


class Outcome(NamedTuple):
    """`status` is corrected, already done, damaged or failed."""

    source: Path
    status: str
    messages: list[str]


class Plan(NamedTuple):
    """What is left to do, what needs no doing, and the files that are not media."""

    jobs: list[Job]
    done: list[Outcome]
    ignored: list[Path]


def _read_ledger(output_dir: Path) -> dict[str, Any]:
    """For each output made so far, its input's size and what was lost of it."""
    entries = {}
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        for line in (output_dir / _LEDGER).read_bytes().splitlines():
            with contextlib.suppress(ValueError, TypeError):  # a kill can leave half a line
                name, size, losses = json.loads(line)
                entries[name] = size, losses
    return entries


def _output_name(path: Path, kind: str | None) -> str:
    if kind not in (None, "clip") and path.suffix.lower() != ".gif":
        return content.written_name(path)
    return path.name if path.suffix.lower() in MUXERS else path.name + ".mkv"


def _sources(
    names: Sequence[Path], output_dir: Path, done: list[Outcome], ignored: list[Path]
) -> dict[Path, Path]:
    """Each input's output."""

    def failed(error: OSError) -> None:
        done.append(Outcome(Path(error.filename), "failed", [reason(error)]))

    sources = {}
    roots = inputs.expanded(names)
    folders = list({root if root.is_dir() else root.parent for root in roots})
    for root in roots:
        if not root.exists():
            done.append(Outcome(root, "failed", ["there is no such file or folder"]))
            continue
        for path in inputs.walk(root, output_dir, failed) if root.is_dir() else [root]:
            kind = content.kind_of(path)
            if (kind or path == root) and not (path.exists() and not path.is_file()):
                target = output_dir / inputs.mirrored(path, folders)
                sources[path] = target.with_name(_output_name(path, kind))
            else:
                ignored.append(path)
    return sources


def plan(
    names: Sequence[Path], output_dir: Path, balancing: dict[str, Any], options: dict[str, Any]
) -> Plan:
    """An output that exists is finished, because none gets its name before it is whole."""
    if "profile" in balancing:
        balancing = {**balancing, "profile": Profile.load(balancing["profile"])}
    WhiteBalancer(**balancing)  # a bad setting should fail once, and not for every file
    overwrite = Options(**options).overwrite
    output_dir = output_dir.resolve()
    done: list[Outcome] = []
    ignored: list[Path] = []
    sources = _sources(names, output_dir, done, ignored)
    if not sources and not done:
        raise StreamccError(f"there is no clip or picture in {', '.join(map(str, names))}")
    # Flags for video are no mistake in a mixed archive, and no picture should warn of them.
    stills = set(filter(content.is_still, sources))
    for_stills = (
        options
        if len(stills) == len(sources)
        else {k: v for k, v in options.items() if k not in _FOR_VIDEO}
    )
    originals = {path.resolve() for path in sources}
    jobs = []
    ledger = _read_ledger(output_dir)
    owners = dict[Path, Path]()
    for path in sorted(sources, key=paths.natural_order):
        target = sources[path]
        if target.resolve() in originals:
            raise UsageError(
                f"{target} is an input, which is never replaced; choose another --output-dir"
            )
        size = path.stat().st_size if path.exists() else 0
        old_size, losses = ledger.get(target.relative_to(output_dir).as_posix(), (size, []))
        if owners.setdefault(target, path) != path:
            done.append(
                Outcome(path, "failed", [f"{owners[target]} has the same output; rename one"])
            )
        elif overwrite or not target.exists():
            jobs.append(
                Job(path, target, size, balancing, for_stills if path in stills else options)
            )
        elif old_size != size:
            done.append(
                Outcome(path, "failed", [f"{target} was made from another file; see --overwrite"])
            )
        else:
            done.append(Outcome(path, "damaged" if losses else "already done", losses))
    return Plan(jobs, done, ignored)


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append(record.getMessage())


def run_job(job: Job, is_cancelled: Callable[[], bool] = bool) -> Outcome:
    """Correct one file. A cluster may run a job twice, so a finished one is left alone."""
    if job.target.exists() and not job.options.get("overwrite"):
        return Outcome(job.source, "corrected", [])
    warnings = _Warnings()
    logging.getLogger("streamcc").addHandler(warnings)
    try:
        job.target.parent.mkdir(parents=True, exist_ok=True)
        pipeline = Supervised(
            job.source, job.target, balancer=WhiteBalancer(**job.balancing), **job.options
        )
        for _ in (frames := iter(pipeline)):
            if is_cancelled():
                pipeline.abandon(frames)
                return Outcome(job.source, "failed", ["it was cancelled"])
        return Outcome(job.source, "damaged" if pipeline.losses else "corrected", warnings.lines)
    except Exception as error:  # whatever one file does, the others go on
        return Outcome(job.source, "failed", [reason(error)])
    finally:
        logging.getLogger("streamcc").removeHandler(warnings)


def _remove_leftovers(targets: list[Path]) -> None:
    """Delete what killed runs left of outputs that are now whole."""
    names = defaultdict(set)
    for target in filter(Path.exists, targets):
        names[target.parent].add(target.name[: Output.NAME_LENGTH])
    for folder, finished in names.items():
        for path in folder.iterdir():
            if unfinished_name(path.name) in finished:
                path.unlink(missing_ok=True)


def execute(
    jobs: list[Job], output_dir: Path, count: int | None, scheduler: str | None
) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job with its outcome, as they finish. The largest start first."""
    jobs = sorted(jobs, key=lambda job: -job.size)
    results = (
        cluster.run(run_job, jobs, scheduler) if scheduler else local.run(run_job, jobs, count)
    )
    for job, outcome in results:
        if outcome and outcome.status != "failed":
            name = job.target.relative_to(output_dir.resolve()).as_posix()
            losses = outcome.messages if outcome.status == "damaged" else []
            with (output_dir / _LEDGER).open("a") as ledger:
                print(json.dumps([name, job.size, losses]), file=ledger)
        yield job, outcome or Outcome(job.source, "failed", ["its worker died; out of memory?"])
    _remove_leftovers([job.target for job in jobs])
